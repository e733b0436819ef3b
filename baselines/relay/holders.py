"""Hash tables from a channel vector to its holder. A vector with no holder takes no room.

A vector has up to 65 bits. The relays' bits are the key, and the source's goes into a tag byte
with the holder. Tables use linear probing, and are grown from Python before they fill.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Bytes, Ints, inlined, kernel
from relay_gym.relay.contention import NOBODY

MAX_BYTES = 2**31
MAX_DIRECT_VECTORS = 256
"""Up to this many channel vectors, each has a cell of its own."""
CELL_BYTES = 9  # a key and a tag
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hashing


class Holders(NamedTuple):
    """A batch of hash tables, all with the same number of cells, which is a power of two."""

    keys: Ints  # (table, cell)
    tags: Bytes  # (table, cell): 0 when free, else 2 * (holder + 1) + the source's channel
    counts: Ints  # (table,): the cells in use, unless `direct`
    direct: bool = False  # each vector has a cell of its own, so nothing is searched for


def new_holders(tables: int, cells: int = 4, direct: bool = False) -> Holders:
    """Return empty tables."""
    keys, tags = np.zeros((tables, cells), np.int64), np.zeros((tables, cells), np.uint8)
    return Holders(keys, tags, np.zeros(tables, np.int64), direct)


@inlined
def _hashed_cell(holders: Holders, key: int, source_on: int) -> int:
    mixed = np.uint64(key) * _GOLDEN
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN
    return (np.int64(mixed >> np.uint64(32)) + source_on) & (holders.keys.shape[1] - 1)


@inlined
def find(holders: Holders, table: int, key: int, source_on: int) -> int:
    """Return the cell that has this vector, or the free one where it would go."""
    if holders.direct:
        return 2 * key + source_on
    cell = _hashed_cell(holders, key, source_on)
    while holders.tags[table, cell] and (
        holders.keys[table, cell] != key or holders.tags[table, cell] & 1 != source_on
    ):
        cell = (cell + 1) & (holders.keys.shape[1] - 1)
    return cell


@inlined
def holder_at(holders: Holders, table: int, cell: int) -> int:
    """Return the holder in this cell, or NOBODY if the cell is free."""
    return int(np.int64(holders.tags[np.uint64(table), np.uint64(cell)]) >> 1) - 1


@inlined
def _remove(holders: Holders, table: int, gap: int) -> None:
    """Free a cell, and move up the later entries that a search would no longer reach."""
    last = holders.keys.shape[1] - 1
    cell = (gap + 1) & last
    while holders.tags[table, cell]:
        home = _hashed_cell(holders, holders.keys[table, cell], holders.tags[table, cell] & 1)
        if (cell - home) & last >= (cell - gap) & last:
            holders.keys[table, gap] = holders.keys[table, cell]
            holders.tags[table, gap] = holders.tags[table, cell]
            gap = cell
        cell = (cell + 1) & last
    holders.tags[table, gap] = 0
    holders.counts[table] -= 1


@inlined
def store(holders: Holders, table: int, cell: int, key: int, source_on: int, holder: int) -> None:
    """Set the holder of the vector for which `find` gave this cell. NOBODY frees the cell."""
    if holders.direct:
        holders.tags[table, cell] = 2 * (holder + 1)
    elif holder != NOBODY:
        holders.counts[table] += holders.tags[table, cell] == 0
        holders.keys[table, cell] = key
        holders.tags[table, cell] = 2 * (holder + 1) + source_on
    elif holders.tags[table, cell]:
        _remove(holders, table, cell)


@kernel
def _rehash(old: Holders, new: Holders) -> None:
    for table in range(len(old.keys)):
        for cell in range(old.keys.shape[1]):
            if old.tags[table, cell]:
                key, source_on = old.keys[table, cell], old.tags[table, cell] & 1
                place = find(new, table, key, source_on)
                store(new, table, place, key, source_on, holder_at(old, table, cell))


def with_room(holders: Holders, slots: int, vectors: int) -> Holders:
    """Return the tables, grown if need be to stay at most half full for this many slots.

    A slot adds at most one entry to a table, and no more than `vectors` exist.
    """
    tables, cells = holders.keys.shape
    if holders.direct or 2 * vectors <= cells:
        return holders
    needed = 2 * min(int(holders.counts.max()) + slots, vectors)
    if needed <= cells:
        return holders
    cells = 1 << (needed - 1).bit_length()
    if tables * cells * CELL_BYTES > MAX_BYTES:
        raise InputError(
            f"RQ-CSMA's tables of holders would pass {MAX_BYTES >> 30} GiB, with "
            f"{holders.counts.max():,} channel vectors in one. Use fewer slots, runs or relays"
        )
    grown = new_holders(tables, cells)
    _rehash(holders, grown)
    return grown
