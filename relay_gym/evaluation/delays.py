"""The delay of each packet, from its arrival to its delivery. Every queue is first in, first out.

Delays go into a histogram that is exact below `EXACT` slots, and above that has `STEPS` classes
for each doubling, so that its size does not depend on the length of the run.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, inlined, kernel
from relay_gym.core.state import DELIVERED, FROM_RELAYED, RECEIVER, Networks
from relay_gym.core.traffic import MOST_ARRIVALS
from relay_gym.evaluation.statistics import Estimate, estimate

STEPS = 256
EXACT = 2 * STEPS
MAX_BYTES = 2**31


class Delays(NamedTuple):
    """Queue i is Q_i, and queue N + 1 + j is R_j. With no runs, nothing is tracked."""

    stamps: Ints  # (run, queue, cell): rings of arrival slots
    heads: Ints  # (run, queue): packets that have left
    tails: Ints  # (run, queue): packets that have joined
    histogram: Ints  # (node, class): all runs together
    sums: Ints  # (node, run)
    counts: Ints  # (node, run)
    start: int  # deliveries before this slot are not counted


@inlined
def class_of(delay: int) -> int:
    shift = 0
    while delay >> shift >= EXACT:
        shift += 1
    return shift * STEPS + (delay >> shift)


def delay_of(index: int) -> float:
    """The middle of a class."""
    shift = max(index // STEPS - 1, 0)
    return ((index - shift * STEPS) << shift) + ((1 << shift) - 1) / 2


def new_delays(nodes: int, runs: int, slots: int, start: int | None) -> Delays:
    runs, classes = (0, 0) if start is None else (runs, (slots.bit_length() + 1) * STEPS)
    heads, tails = np.zeros((2, runs, 2 * nodes), np.int64)
    sums, counts = np.zeros((2, nodes, runs), np.int64)
    stamps = np.zeros((runs, 2 * nodes, 1), np.int64)
    histogram = np.zeros((nodes, classes), np.int64)
    return Delays(stamps, heads, tails, histogram, sums, counts, start or 0)


@inlined
def _push(delays: Delays, run: int, queue: int, stamp: int) -> None:
    delays.stamps[run, queue, delays.tails[run, queue] & (delays.stamps.shape[2] - 1)] = stamp
    delays.tails[run, queue] += 1


@inlined
def _pop(delays: Delays, run: int, queue: int) -> int:
    delays.heads[run, queue] += 1
    return delays.stamps[run, queue, (delays.heads[run, queue] - 1) & (delays.stamps.shape[2] - 1)]


@kernel
def follow(delays: Delays, networks: Networks, actions: Ints, slot: int) -> None:
    """Move the stamps as the slot just played moved the packets."""
    nodes, outcome = len(networks.queues), networks.outcome
    for run in range(len(delays.heads)):
        if outcome[RECEIVER, run]:
            _push(delays, run, nodes + outcome[RECEIVER, run], _pop(delays, run, 0))
        elif outcome[DELIVERED, run]:
            sender = actions[run] if actions[run] < nodes else 0
            relayed = outcome[FROM_RELAYED, run]
            delay = slot - _pop(delays, run, sender + nodes * relayed)
            owner = 0 if relayed else sender
            if slot >= delays.start:
                delays.histogram[owner, class_of(delay)] += 1
                delays.sums[owner, run] += delay
                delays.counts[owner, run] += 1
        for node in range(nodes):
            for _ in range(networks.arrivals[node, run]):
                _push(delays, run, node, slot)


def with_room(delays: Delays, slots: int) -> Delays:
    """Rings that cannot overflow in this many slots."""
    runs, queues, cells = delays.stamps.shape
    needed = int((delays.tails - delays.heads).max(initial=0)) + MOST_ARRIVALS * slots
    if runs == 0 or needed <= cells:
        return delays
    grown = 1 << (needed - 1).bit_length()
    if runs * queues * grown * delays.stamps.itemsize > MAX_BYTES:
        raise InputError(
            f"following every packet would take over {MAX_BYTES >> 30} GiB, as the queues keep "
            "growing. Use fewer slots or runs, or leave out per-packet delays"
        )
    # Sizes are powers of two, so in copies laid end to end every stamp is where it is sought.
    return delays._replace(stamps=np.tile(delays.stamps, grown // cells))


@dataclasses.dataclass(frozen=True)
class PacketDelay:
    """Slots from arrival to delivery, for one node's traffic. Percentiles pool all runs."""

    node: int
    packets: int
    mean: Estimate
    median: float
    p95: float
    p99: float

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "mean": self.mean.to_dict()}


def summarise(histograms: Ints, sums: Ints, counts: Ints) -> tuple[PacketDelay, ...]:
    """`histograms` is shaped (node, class, block of runs)."""
    found = []
    for node, below in enumerate(histograms.sum(axis=-1).cumsum(axis=1)):
        packets = int(below[-1])
        median, p95, p99 = (
            delay_of(int(np.searchsorted(100 * below, percent * packets))) if packets else np.nan
            for percent in (50, 95, 99)
        )
        with np.errstate(invalid="ignore"):
            mean = estimate(sums[node] / counts[node])
        found.append(PacketDelay(node, packets, mean, median, p95, p99))
    return tuple(found)
