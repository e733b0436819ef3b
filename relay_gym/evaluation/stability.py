"""A verdict on stability from the backlog's course. A finite run is evidence, never proof.

A backlog that grows in proportion to time is unstable, and one that has levelled off is stable.
Between them lies growth like the square root of time, which a stable network shows on its way up
from empty queues. The thresholds lie on either side of that, and it gets "unclear".
"""

import math
from typing import Literal

import numpy as np
import scipy

from relay_gym.core.jit import Floats
from relay_gym.core.network import Network
from relay_gym.core.traffic import AT_LEAST_TWO
from relay_gym.evaluation.statistics import half_width
from relay_gym.scenarios.kinds import kind_of, least_load

Verdict = Literal["stable", "unstable", "unclear"]

BLOCKS = 16
MIN_SLOTS = 2000
MIN_UNSTABLE_BACKLOG = 1000
"""Stable CSMA networks fill almost linearly to some hundreds of packets."""
PACKETS_A_QUEUE, PACKETS_A_HOP = 10, 2
"""Back-pressure delivers little until each queue is longer than the next one on the way."""
MIN_SLOTS_A_PACKET = 100
SUSTAINED = 0.7
"""The late rate of growth over the mean rate: 1 for a line, 0.59 for a square root."""
LEVEL, FLAT = 1.3, 1.05
"""The last half's backlog over the second quarter's: 2 for a line, 1.41 for a square root."""


def _below(ratio: float, early: Floats, late: Floats) -> bool:
    """Whether late / early is at most `ratio`, with 95% confidence."""
    margin = math.hypot(half_width(late.ravel()), ratio * half_width(early.ravel()))
    return bool(late.mean() + margin <= ratio * early.mean())


def _mean_batch(network: Network) -> float:
    """The packets that an event of arrival brings."""
    several = network.chances()[1][AT_LEAST_TWO:]
    most_events = np.where(several.any(axis=0), len(several) + 1, 1)
    return max(1, network.most_arrivals() / most_events.sum())


def _mean_hops(network: Network) -> float:
    """Between two nodes of which one can reach the other."""
    wiring = kind_of(network).wiring(network)
    joined = np.zeros((len(wiring.queues),) * 2, bool)
    joined[tuple(wiring.ends)] = True
    hops = scipy.sparse.csgraph.shortest_path(scipy.sparse.csr_matrix(joined), unweighted=True)
    return float(hops[np.isfinite(hops) & (hops > 0)].mean())


def filling_backlog(network: Network) -> float:
    """The backlog up to which a stable network of this size may fill at a steady rate."""
    batch = _mean_batch(network)
    lump = max(batch, *network.mean_capacities())
    each = max(PACKETS_A_QUEUE, PACKETS_A_HOP * _mean_hops(network))
    return max(MIN_UNSTABLE_BACKLOG * batch, network.queue_count * each * lump)


def verdict_on(network: Network, curves: Floats, slots: int) -> Verdict:
    """`judge`, with the network's load and size. A run too short to judge waits for neither."""
    if slots < MIN_SLOTS:
        return "unclear"
    return judge(curves, slots, least_load(network), filling_backlog(network))


def judge(
    curves: Floats, slots: int, load: float | None, filling: float = MIN_UNSTABLE_BACKLOG
) -> Verdict:
    """`curves` is the mean backlog in equal parts of each run, shaped (part, run)."""
    blocks = np.array([part.mean(axis=0) for part in np.array_split(curves, BLOCKS)])
    early, late = blocks[BLOCKS // 4 : BLOCKS // 2], blocks[BLOCKS // 2 :]
    rises = np.diff(blocks[BLOCKS // 2 - 1 :], axis=0).ravel()
    growing = rises.mean() > half_width(rises, confidence=0.98)
    final = blocks[-1].mean()
    if load is not None and load >= 1:
        return "unstable" if growing and load > 1 else "unclear"
    if growing and final >= MIN_UNSTABLE_BACKLOG and rises.mean() >= SUSTAINED * final / BLOCKS:
        return "unstable" if final >= filling else "unclear"
    if slots >= MIN_SLOTS_A_PACKET * final and _below(FLAT if growing else LEVEL, early, late):
        return "stable"
    return "unclear"


def growth(curves: Floats, times: Floats) -> Floats:
    """Each run's rise in backlog a slot, fitted over its second half."""
    half = len(times) // 2
    if len(times) - half < 2:
        return np.full(curves.shape[1], np.nan)
    centred = times[half:] - times[half:].mean()
    return (centred[:, None] * curves[half:]).sum(axis=0) / (centred**2).sum()
