"""Back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

The pressure is Q_u − Q_v + bias × (d_u − d_v), where Q counts all flows of one destination, and d
is the distance to it.
"""

from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.pressure import BackPressure
from relay_gym.baselines.relay.sp_bp import MAX_BIAS
from relay_gym.core.jit import Floats, Ints
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.graph import routes
from relay_gym.mesh.load import solution

METRICS = ("hops", "time", "price")


def lengths(mesh: Mesh, metric: str) -> Floats:
    """A link that can carry nothing is infinitely long."""
    rates = mesh.mean_rates()
    alive, found = rates > 0, np.full(len(rates), np.inf)
    found[alive] = 1 if metric == "hops" else 1 / rates[alive]
    return priced(found, np.array(solution(mesh).prices)) if metric == "price" else found


def priced(times: Floats, prices: Floats) -> Floats:
    """The mean of both, with the prices scaled to the same average."""
    alive = np.isfinite(times)
    # Rounded, so that the solver's last digits break no ties.
    return (times + times[alive].mean() * (prices / prices[alive].mean()).round(3)) / 2


def distances(mesh: Mesh, lengths: Floats) -> Floats:
    """Shaped (node, flow), and 0 where there is no way."""
    return np.nan_to_num(routes(mesh.graph, lengths)[0], posinf=0)


class ShortestPathBackPressure(BackPressure):
    """Settings: `bias`, the `metric` of a link's length, and `resolve`."""

    metrics = METRICS

    def __init__(
        self, scenario: Mesh, bias: float = 2, metric: str = "hops", resolve: str = "exact"
    ) -> None:
        self.remarks: dict[str, Any] = {}  # of the tuning that chose these settings
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, METRICS)
        super().__init__(scenario, resolve)
        self.uses_rates = metric != "hops"
        self._distances = distances(scenario, lengths(scenario, metric))

    def settings(self) -> dict[str, Any]:
        return {"bias": self.bias, "metric": self.metric, "resolve": self.resolve, **self.remarks}

    def slope(self, mesh: Mesh) -> tuple[Ints, Floats]:
        graph = mesh.graph
        far = (
            self._distances
            if mesh == self.scenario
            else distances(mesh, lengths(mesh, self.metric))
        )
        groups = np.unique(graph.destinations, return_inverse=True)[1]
        return groups, np.ascontiguousarray(self.bias * (far[graph.senders] - far[graph.receivers]))
