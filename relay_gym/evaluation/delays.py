"""The statistics of the packets' delays."""

import dataclasses

import numpy as np

from relay_gym.core.delays import delay_of
from relay_gym.core.jit import Ints
from relay_gym.evaluation.statistics import Estimate, estimate, estimates_as_dicts
from relay_gym.files import Document


@dataclasses.dataclass(frozen=True)
class PacketDelay:
    """The slots from arrival to delivery, for the packets of one node or flow.

    Percentiles pool the packets of all runs, and are NaN if none was delivered. They come from a
    histogram that is exact below 512 slots, and within 0.2% above that.

    Queues are first in, first out, except that a packet with fewer slots left to its deadline goes
    first. The least delay is one slot, and a relayed packet counts as the source's.

    Attributes:
        node: The node at which the packets arrived. On a mesh, the index of their flow.
        packets: The packets that were delivered and counted, in all runs together.
        mean: The mean delay, with its interval across runs.
        median: The 50th percentile.
        p95: The 95th percentile.
        p99: The 99th percentile.
    """

    node: int
    packets: int
    mean: Estimate
    median: float
    p95: float
    p99: float

    @property
    def flow(self) -> int:
        """The index of the flow on a mesh, which is another name for `node`."""
        return self.node

    def to_dict(self) -> Document:
        """Return the attributes by name."""
        return estimates_as_dicts(vars(self))


def summarise_delays(histograms: Ints, sums: Ints, counts: Ints) -> tuple[PacketDelay, ...]:
    """Return the delays of each node's packets, with percentiles by the nearest-rank method.

    Args:
        histograms: The packets in each bin of delay, shaped (node, bin, block of runs).
        sums: The total delay of the delivered packets, shaped (node, run).
        counts: The number of those packets, shaped (node, run).
    """
    delays = []
    for node, cumulative in enumerate(histograms.sum(axis=-1).cumsum(axis=1)):
        packets = int(cumulative[-1])
        bins = np.searchsorted(100 * cumulative, [percent * packets for percent in (50, 95, 99)])
        median, p95, p99 = (delay_of(int(index)) if packets else np.nan for index in bins)
        with np.errstate(invalid="ignore"):
            mean = estimate(sums[node] / counts[node])
        delays.append(PacketDelay(node, packets, mean, median, p95, p99))
    return tuple(delays)
