"""The delay of each packet, from its arrival to its delivery. Every queue is first in, first out.

Delays go into a histogram that is exact below `EXACT` slots, and above that has `STEPS` classes
for each doubling, so that its size does not depend on the length of the run.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, inlined

STEPS = 256
EXACT = 2 * STEPS
MAX_BYTES = 2**31
STAMP, NEXT = 0, 1  # the two numbers of a cell
HEAD, TAIL = 0, 1  # the two ends of a queue


class Delays(NamedTuple):
    """The slot of arrival of each waiting packet, and the delays of those delivered.

    A run's queues are linked lists in one pool of cells, where cell 0 stands for none. A packet's
    *owner* is the stream of arrivals that it came from.
    """

    cells: Ints  # (run, cell, 2): a packet's slot of arrival, and the cell behind it
    ends: Ints  # (run, queue, 2): its first cell and its last
    free: Ints  # (run,): the first of the cells that were given back
    used: Ints  # (run,): the last cell that was ever taken
    histogram: Ints  # (owner, class): all runs together
    sums: Ints  # (owner, run): of the delays
    counts: Ints  # (owner, run): of the packets delivered
    start: int  # deliveries before this slot are not counted


def new_delays(queues: int, owners: int, runs: int, slots: int, start: int) -> Delays:
    """Return empty queues for runs of `slots` slots, whose deliveries count from slot `start`."""
    cells, ends = (np.zeros((runs, size, 2), np.int64) for size in (1, queues))
    histogram = np.zeros((owners, (slots.bit_length() + 1) * STEPS), np.int64)
    free, used = np.zeros((2, runs), np.int64)
    sums, counts = np.zeros((2, owners, runs), np.int64)
    return Delays(cells, ends, free, used, histogram, sums, counts, start)


def with_room(delays: Delays, packets: int) -> Delays:
    """Return `delays`, grown if need be so that each run has room for this many more packets."""
    needed, size = int(delays.used.max()) + packets + 1, delays.cells.shape[1]
    if needed <= size:
        return delays
    more = (1 << needed.bit_length()) - size
    if delays.cells.nbytes // size * (size + more) > MAX_BYTES:
        raise InputError(
            f"following every packet would take over {MAX_BYTES >> 30} GiB, as the queues keep "
            "growing. Use fewer slots or runs, or leave out per-packet delays"
        )
    return delays._replace(cells=np.pad(delays.cells, ((0, 0), (0, more), (0, 0))))


@inlined
def push(delays: Delays, run: int, queue: int, stamp: int) -> None:
    """Add a packet that arrived in slot `stamp` to the tail of a queue."""
    cell = delays.free[run] or delays.used[run] + 1
    delays.free[run], delays.used[run] = delays.cells[run, cell, NEXT], max(cell, delays.used[run])
    delays.cells[run, cell, STAMP], delays.cells[run, cell, NEXT] = stamp, 0
    if delays.ends[run, queue, HEAD]:
        delays.cells[run, delays.ends[run, queue, TAIL], NEXT] = cell
    else:
        delays.ends[run, queue, HEAD] = cell
    delays.ends[run, queue, TAIL] = cell


@inlined
def pop(delays: Delays, run: int, queue: int) -> int:
    """Remove the packet at the head of a queue, and return its slot of arrival."""
    cell = delays.ends[run, queue, HEAD]
    delays.ends[run, queue, HEAD] = delays.cells[run, cell, NEXT]
    delays.cells[run, cell, NEXT], delays.free[run] = delays.free[run], cell
    return delays.cells[run, cell, STAMP]


@inlined
def deliver(delays: Delays, run: int, queue: int, owner: int, slot: int) -> None:
    """Remove the packet at the head of a queue, and count its delay for its owner."""
    count_delay(delays, run, owner, slot - pop(delays, run, queue), slot)


@inlined
def count_delay(delays: Delays, run: int, owner: int, delay: int, slot: int) -> None:
    """Count the delay of a packet that was delivered in this slot."""
    if slot >= delays.start:
        shift = 0
        while delay >> shift >= EXACT:
            shift += 1
        delays.histogram[owner, shift * STEPS + (delay >> shift)] += 1
        delays.sums[owner, run] += delay
        delays.counts[owner, run] += 1


def delay_of(index: int) -> float:
    """Return the delay at the middle of a class of the histogram."""
    shift = max(index // STEPS - 1, 0)
    return ((index - shift * STEPS) << shift) + ((1 << shift) - 1) / 2
