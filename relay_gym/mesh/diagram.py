"""All schedules of a mesh, folded into a decision diagram (Minato's ZDD).

Links are decided in a fixed order. A node of the diagram is a set of links that are still free:
its first is skipped, or is taken and rules out its conflicts. One pass over the nodes then finds
the best schedule for any weights, without a branch. Meshes in a plane fold very well.
"""

import numpy as np

from relay_gym.core.jit import Flags, Ints

MAX_NODES = 40_000
LINK, SKIP, TAKE = range(3)
STARTS = 6


def _as_bits(conflicts: Flags) -> list[int]:
    return [int.from_bytes(np.packbits(row, bitorder="little"), "little") for row in conflicts]


def _order(conflicts: list[int], link: int) -> list[int]:
    """From this link on, always the one that brings fewest new links into play."""
    order, left, touched = [], set(range(len(conflicts))), 0
    while True:
        order.append(link)
        left.remove(link)
        touched |= conflicts[link]
        if not left:
            return order
        link = min((not touched >> n & 1, (conflicts[n] & ~touched).bit_count(), n) for n in left)[
            2
        ]


def _fold(conflicts: Flags, order: list[int], most: int) -> Ints | None:
    bits = _as_bits(conflicts[np.ix_(order, order)])
    # The sets by their first link. The empty set has the place -1.
    levels: list[set[int]] = [set() for _ in range(len(order) + 1)]
    levels[0].add(2 ** len(order) - 1)
    found = []
    for place in range(len(order)):
        for free in sorted(levels[place]):
            skip, take = free & (free - 1), free & ~bits[place]
            found.append((free, order[place], skip, take))
            for rest in (skip, take):
                levels[(rest & -rest).bit_length() - 1].add(rest)
        if len(found) > most:
            return None
    found.reverse()
    numbers = {0: 0} | {free: number for number, (free, *_) in enumerate(found, 1)}
    rows = [(link, numbers[skip], numbers[take]) for _, link, skip, take in found]
    return np.array([(0, 0, 0), *rows], np.int64)


def diagram_of(conflicts: Flags) -> Ints | None:
    """A row for each node, with the end first and the root last. None if it would be too large."""
    bits, best = _as_bits(conflicts), None
    for start in np.argsort(conflicts.sum(axis=1), kind="stable")[:STARTS].tolist():
        folded = _fold(conflicts, _order(bits, start), MAX_NODES if best is None else len(best) - 2)
        best = best if folded is None else folded
    return best
