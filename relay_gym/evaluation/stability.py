"""A verdict on stability from the backlog over time. A finite run is evidence, never proof.

A backlog that grows in proportion to time is unstable, and one that has levelled off is stable.
Between them lies growth like the square root of time, which a stable network shows on its way up
from empty queues. The thresholds lie on either side of that, and it gets "unclear".

- "unstable": the backlog is still rising significantly, has passed the threshold below, and its
  late rate is at least 0.7 of its mean rate. Above load 1, a significant rise is enough.
- "stable": with 95% confidence the last half's backlog is at most 1.3 times the second quarter's
  (1.05 times, if it is still rising), the run has 100 slots or more for each packet queued, and the
  load is not known to be 1 or more.
- "unclear": anything else, and any run under 2,000 slots.

The threshold is what a stable network may gather while it fills at a steady rate. It is 1,000 times
the mean `batch`, or more on a large network: for each queue, 10 packets or twice the mean hops
between nodes, whichever is more, times the greater of that batch and any link's mean capacity. On a
mesh of over 100 links the verdict rests on a quick lower bound on the load, so a slight overload
may be "unclear" for longer.
"""

import math
from typing import Literal

import numpy as np
import scipy

from relay_gym.core.jit import Floats, Ints
from relay_gym.core.network import Network
from relay_gym.core.traffic import AT_LEAST_TWO
from relay_gym.evaluation.statistics import Estimate, estimate, half_width
from relay_gym.scenarios.kinds import kind_of, least_load

Verdict = Literal["stable", "unstable", "unclear", "bounded"]
"""Where losses bound every queue, there is nothing to judge, and the verdict is "bounded"."""

BLOCKS = 16
"""Each run is cut into this many stretches of time, and the tests work on their means."""
MIN_SLOTS = 2000
"""A shorter run gets no verdict."""
MIN_SLOTS_PER_PACKET = 100
"""A run is called stable only if it has this many slots for each packet of its final backlog."""
MIN_UNSTABLE_BACKLOG = 1000
"""Stable CSMA networks fill almost linearly to some hundreds of packets."""
PACKETS_PER_QUEUE, PACKETS_PER_HOP = 10, 2
"""Back-pressure delivers little until each queue is longer than the next one on the way."""
GROWTH_CONFIDENCE = 0.98
"""The two-sided level of the test for growth, which makes it a one-sided test at 1%."""
SUSTAINED_GROWTH = 0.7
"""The late rate of growth over the mean rate: 1 for a line, 0.59 for a square root."""
LEVEL_RATIO, LEVEL_RATIO_IF_GROWING = 1.3, 1.05
"""The last half's backlog over the second quarter's: 2 for a line, 1.41 for a square root."""
MAX_LEVEL_RISE = 0.2
"""The rise over a run's second half, as a share of the mean backlog, that still counts as level.
A backlog that grows like time has 0.83, and one that grows like its square root 0.38."""
MAX_HELD_SHARE = 0.05
"""Packets that pile up in bounded queues matter if they are over this share of those lost."""
MIN_HELD_SHARE = 0.001
"""They must also be over this share of the arrivals, which decides where next to none is lost."""


def _ratio_is_at_most(ratio: float, early: Floats, late: Floats) -> bool:
    """Return whether the mean of `late` is at most `ratio` times that of `early`.

    The two means' one-sided 95% t margins are added in quadrature, as for independent samples.
    """
    margin = math.hypot(half_width(late.ravel()), ratio * half_width(early.ravel()))
    return bool(late.mean() + margin <= ratio * early.mean())


def _mean_batch(network: Network) -> float:
    """Return the packets that one arrival event brings, averaged over the streams."""
    several = network.chances()[1][AT_LEAST_TWO:]
    most_events = np.where(several.any(axis=0), len(several) + 1, 1)
    return max(1, network.most_arrivals() / most_events.sum())


def _mean_hops(network: Network) -> float:
    """Return the mean length of a shortest path, over the pairs of nodes that have one."""
    wiring = kind_of(network).wiring(network)
    nodes = len(wiring.queues)
    adjacency = np.zeros((nodes, nodes), bool)
    adjacency[tuple(wiring.ends)] = True
    hops = scipy.sparse.csgraph.shortest_path(scipy.sparse.csr_matrix(adjacency), unweighted=True)
    return float(hops[np.isfinite(hops) & (hops > 0)].mean())


def max_transient_backlog(network: Network) -> float:
    """Return the backlog up to which a stable network of this size may fill at a steady rate."""
    batch = _mean_batch(network)
    packets_at_once = max(batch, *network.mean_capacities())
    per_queue = max(PACKETS_PER_QUEUE, PACKETS_PER_HOP * _mean_hops(network))
    return max(MIN_UNSTABLE_BACKLOG * batch, network.queue_count * per_queue * packets_at_once)


def verdict_on(network: Network, curves: Floats, slots: int) -> Verdict:
    """Return the verdict of `judge`, given this network's load and size."""
    if network.is_bounded:
        return "bounded"
    if slots < MIN_SLOTS:
        return "unclear"
    if curves.max() < MIN_UNSTABLE_BACKLOG:  # which spares a large mesh the search for its paths
        return judge(curves, slots, least_load(network))
    return judge(curves, slots, least_load(network), max_transient_backlog(network))


def judge(
    curves: Floats, slots: int, load: float | None, transient_backlog: float = MIN_UNSTABLE_BACKLOG
) -> Verdict:
    """Return a verdict on stability, by the method of batch means.

    The backlog counts as growing if a one-sided t test finds that the means of successive blocks
    rise over the second half of the runs. It is unstable if that growth keeps its pace beyond
    `transient_backlog`, and stable if the second half is level with the second quarter.

    Args:
        curves: The mean backlog in equal parts of each run, shaped (part, run).
        slots: The length of a run, with its warm-up.
        load: A lower bound on the load, if one is known. From 1 up, nothing is called stable.
        transient_backlog: The backlog that a stable network may reach at a steady rate.
    """
    blocks = np.array([part.mean(axis=0) for part in np.array_split(curves, BLOCKS)])
    second_quarter, second_half = blocks[BLOCKS // 4 : BLOCKS // 2], blocks[BLOCKS // 2 :]
    rises = np.diff(blocks[BLOCKS // 2 - 1 :], axis=0).ravel()
    growing = rises.mean() > half_width(rises, GROWTH_CONFIDENCE)
    final = blocks[-1].mean()
    if load is not None and load >= 1:
        return "unstable" if growing and load > 1 else "unclear"
    sustained = growing and rises.mean() >= SUSTAINED_GROWTH * final / BLOCKS
    if sustained and final >= MIN_UNSTABLE_BACKLOG:
        return "unstable" if final >= transient_backlog else "unclear"
    ratio = LEVEL_RATIO_IF_GROWING if growing else LEVEL_RATIO
    long_enough = slots >= MIN_SLOTS_PER_PACKET * final
    is_level = long_enough and _ratio_is_at_most(ratio, second_quarter, second_half)
    return "stable" if is_level else "unclear"


def held_packets(arrived: Ints, delivered: Ints, lost: Ints) -> float:
    """Return the packets that a run left in its queues, or 0 if too few to understate its loss.

    The arguments are each run's counts in the measured slots. One-sided 95% confidence is needed.
    """
    held = estimate(arrived - delivered - lost)
    least = held.mean if math.isnan(held.low) else held.low
    matters = least > max(MAX_HELD_SHARE * lost.mean(), MIN_HELD_SHARE * arrived.mean())
    return held.mean if matters else 0.0


def keeps_filling(
    network: Network, growth: Estimate, backlog: float, lost_a_slot: float, slots: int
) -> bool:
    """Return whether a lossy network's queues keep filling, so that its loss is understated.

    A policy can lose little by starving a flow without a deadline, or by filling a deep buffer.

    Args:
        network: The network.
        growth: The backlog's rise in packets a slot, over the second half of the runs.
        backlog: The mean backlog.
        lost_a_slot: The packets that were lost in a slot, on average.
        slots: The length of a run, with its warm-up.
    """
    least_growth = growth.mean if math.isnan(growth.low) else growth.low
    matters = not network.is_bounded or least_growth > MAX_HELD_SHARE * lost_a_slot
    return bool(matters and least_growth * slots / 2 > max(1, MAX_LEVEL_RISE * backlog))


def growth_rates(curves: Floats, times: Floats) -> Floats:
    """Return each run's growth in packets a slot: the least-squares slope over its second half."""
    half = len(times) // 2
    if len(times) - half < 2:
        return np.full(curves.shape[1], np.nan)
    centred = times[half:] - times[half:].mean()
    return (centred[:, None] * curves[half:]).sum(axis=0) / (centred**2).sum()
