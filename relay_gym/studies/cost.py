"""What studies compare policies by: the mean backlog, or on a lossy network the loss."""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.network import Network
from relay_gym.evaluation.result import LOSS_DECIMALS
from relay_gym.evaluation.statistics import Estimate, estimate, paired_ratio
from relay_gym.reports.text import interval

KEPT_FILLING = "queues kept filling"
"""What marks a policy whose loss is too low, as it leaves out the packets that piled up."""


class Cost(NamedTuple):
    """How a study names and shows `Result.cost`."""

    figure: str  # its name in a result, a record and a CSV file
    words: str
    unit: str
    most_decimals: int

    @property
    def heading(self) -> str:
        """The heading of its column."""
        return f"{self.words}\n({self.unit})"

    def text(self, value: Estimate | None) -> str:
        """Return a value with its interval, for a table."""
        return interval(value, most_decimals=self.most_decimals)


BACKLOG = Cost("mean_backlog", "mean backlog", "packets", 4)
LOSS = Cost("loss", "loss", "of arrivals", LOSS_DECIMALS)


def cost_on(network: Network) -> Cost:
    """Return what policies are compared by on this network."""
    return LOSS if network.is_lossy else BACKLOG


def loss_ratio(loss: Estimate, reference: Estimate) -> Estimate | None:
    """Return the paired ratio of two losses, which is 1 if neither lost a packet.

    It is None if only the reference lost nothing, or if no packet arrived.
    """
    if loss.mean == reference.mean == 0:
        return estimate(np.ones(len(loss.per_run)))
    return None if math.isnan(reference.mean) else paired_ratio(loss, reference)
