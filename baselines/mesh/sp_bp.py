"""`sp-bp`: back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

A flow's pressure on the link from u to v is Q_u − Q_v + bias × (d_u − d_v). Q counts all flows that
share its destination, and d is the distance to there. `pressure.py` has the kernel.
"""

from collections.abc import Sequence

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.pressure import BackPressure, PressureState
from relay_gym.baselines.relay.sp_bp import MAX_BIAS
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.graph import routes
from relay_gym.mesh.load import solution
from relay_gym.mesh.solvers import resolve_used


def lengths(mesh: Mesh, metric: str) -> Floats:
    """Return each link's length by a metric. A link that can carry nothing is infinitely long.

    By "hops" a length is 1, and by "time" it is 1 over the link's mean rate. By "price" it is the
    average of that time and the link's price in the load's linear program.
    """
    rates = mesh.mean_rates()
    usable, result = rates > 0, np.full(len(rates), np.inf)
    result[usable] = 1 if metric == "hops" else 1 / rates[usable]
    if metric != "price":
        return result
    prices = np.array(solution(mesh).prices)
    # Rounded, so that the last digits of the linear program's solution break no ties.
    relative_prices = (prices / prices[usable].mean()).round(3)
    return (result + result[usable].mean() * relative_prices) / 2


def distances(mesh: Mesh, lengths: Floats) -> Floats:
    """Return the distances to the destinations, shaped (node, flow), with 0 where no route is."""
    return np.nan_to_num(routes(mesh.graph, lengths)[0], posinf=0)


def _check_lengths(mesh: Mesh, lengths: object) -> tuple[float, ...]:
    listed = checks.listed("lengths", lengths)
    if len(listed) != len(mesh.links):
        raise InputError(
            f"lengths must have one for each of {len(mesh.links)} links, got {len(listed)}"
        )
    return tuple(checks.positive(f"lengths[{link}]", each) for link, each in enumerate(listed))


class ShortestPathBackPressure(BackPressure):
    """Back-pressure that prefers links which bring a packet nearer to its destination.

    Args:
        scenario: The mesh.
        bias: The packets of pressure that one unit of distance is worth.
        metric: How a link's length is measured: "hops", "time" or "price".
        resolve: Whether schedules are "exact", "greedy" or "auto". By default they are exact
            wherever that is possible.
        lengths: Each link's length, in place of a metric.
    """

    metrics = ("hops", "time", "price")

    def __init__(
        self,
        scenario: Mesh,
        bias: float = 2,
        metric: str = "hops",
        resolve: str | None = None,
        lengths: Sequence[float] | None = None,
    ) -> None:
        self.remarks: dict[str, object] = {}  # on the tuning that chose these settings
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, self.metrics)
        self.lengths = None if lengths is None else _check_lengths(scenario, lengths)
        super().__init__(scenario, resolve)
        self.uses_rates = metric != "hops" and lengths is None
        self._distances = self._distances_on(scenario)

    def _distances_on(self, mesh: Mesh) -> Floats:
        if self.lengths is None:
            return distances(mesh, lengths(mesh, self.metric))
        # The lengths in hops are 1, or infinite for a link that can carry nothing.
        return distances(mesh, lengths(mesh, "hops") * self.lengths)

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        measure = {"metric": self.metric} if self.lengths is None else {"lengths": self.lengths}
        resolve = resolve_used(self.scenario, self.resolve)
        return {"bias": self.bias, **measure, "resolve": resolve, **self.remarks}

    def frozen(self) -> dict[str, object]:
        """Return settings that give this very rule, whatever prices a later solver finds."""
        fixed = self.lengths
        if fixed is None:
            fixed = np.nan_to_num(lengths(self.scenario, self.metric), posinf=1).tolist()
        resolve = self.resolve or resolve_used(self.scenario, None)
        return {"bias": self.bias, "lengths": fixed, "resolve": resolve}

    def new_memory(self, scenario: Mesh, runs: int) -> PressureState:
        """Return the state for a batch, in which the flows of one destination form a group."""
        graph = scenario.graph
        distance = self._distances if scenario == self.scenario else self._distances_on(scenario)
        bias = np.ascontiguousarray(
            self.bias * (distance[graph.senders] - distance[graph.receivers])
        )
        groups = np.unique(graph.destinations, return_inverse=True)[1]
        backlogs = np.zeros((scenario.nodes, groups.max() + 1, runs))
        plain = super().new_memory(scenario, runs)
        return plain._replace(groups=groups, distance_bias=bias, backlogs=backlogs)
