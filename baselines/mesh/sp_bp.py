"""Back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

The pressure is Q_u − Q_v + bias × (d_u − d_v), where Q counts all flows of one destination, and d
is the distance to it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.pressure import BackPressure
from relay_gym.baselines.relay.sp_bp import MAX_BIAS
from relay_gym.checks import InputError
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


def _checked_lengths(mesh: Mesh, given: Any) -> tuple[float, ...]:
    listed = checks.listed("lengths", given)
    if len(listed) != len(mesh.links):
        raise InputError(
            f"lengths must have one for each of {len(mesh.links)} links, got {len(listed)}"
        )
    return tuple(checks.positive(f"lengths[{link}]", each) for link, each in enumerate(listed))


class ShortestPathBackPressure(BackPressure):
    """Settings: `bias`, `resolve`, and the `metric` of a link's length or all `lengths`."""

    metrics = METRICS

    def __init__(
        self,
        scenario: Mesh,
        bias: float = 2,
        metric: str = "hops",
        resolve: str = "exact",
        lengths: Sequence[float] | None = None,
    ) -> None:
        self.remarks: dict[str, Any] = {}  # of the tuning that chose these settings
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, METRICS)
        self.lengths = None if lengths is None else _checked_lengths(scenario, lengths)
        super().__init__(scenario, resolve)
        self.uses_rates = metric != "hops" and lengths is None
        self._distances = self._far(scenario)

    def _far(self, mesh: Mesh) -> Floats:
        if self.lengths is None:
            return distances(mesh, lengths(mesh, self.metric))
        return distances(mesh, lengths(mesh, "hops") * self.lengths)

    def settings(self) -> dict[str, Any]:
        measure = {"metric": self.metric} if self.lengths is None else {"lengths": self.lengths}
        return {"bias": self.bias, **measure, "resolve": self.resolve, **self.remarks}

    def frozen(self) -> dict[str, Any]:
        """Settings that give this very rule, whatever a later solver makes of the prices."""
        found = (
            self.lengths or np.nan_to_num(lengths(self.scenario, self.metric), posinf=1).tolist()
        )
        return {"bias": self.bias, "lengths": found, "resolve": self.resolve}

    def slope(self, mesh: Mesh) -> tuple[Ints, Floats]:
        graph, far = mesh.graph, self._distances if mesh == self.scenario else self._far(mesh)
        groups = np.unique(graph.destinations, return_inverse=True)[1]
        return groups, np.ascontiguousarray(self.bias * (far[graph.senders] - far[graph.receivers]))
