"""The statistics of the packets' delays."""

import dataclasses
from typing import Any

import numpy as np

from relay_gym.core.delays import delay_of
from relay_gym.core.jit import Ints
from relay_gym.evaluation.statistics import Estimate, estimate


@dataclasses.dataclass(frozen=True)
class PacketDelay:
    """Slots from arrival to delivery, for one node or flow. Percentiles pool all runs."""

    node: int
    packets: int
    mean: Estimate
    median: float
    p95: float
    p99: float

    @property
    def flow(self) -> int:
        """On a mesh, `node` holds the flow's index."""
        return self.node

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
