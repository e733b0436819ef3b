"""`sp-bp`: back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

A node's *height* for a flow is

    H = Q^power + lookahead × (the least Q^power one hop on) + bias × d

Q counts all flows that share the flow's destination, and d is the distance to there. One hop on
lie the node's neighbours that have a route there; the destination's own height is 0. The weight of
the link from u to v is its expected rate times

    (H_u − H_v − toll × the link's length + last_hop if v is the destination)^sharpness

where the bracket is positive. By default that is Q_u − Q_v + bias × (d_u − d_v). `pressure.py` has
the kernel.

On a lossy mesh it makes only the moves that `safe_moves` allows, and has three more settings.
"""

from collections.abc import Sequence

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.pressure import BackPressure, PressureState, new_pressure_state
from relay_gym.baselines.mesh.safe_moves import NO_DEADLINE
from relay_gym.baselines.relay.sp_bp import MAX_BIAS
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.graph import routes
from relay_gym.mesh.load import solution
from relay_gym.mesh.solvers import resolve_used

PLAIN = {"power": 1, "lookahead": 0, "toll": 0, "price_share": 0.5, "sharpness": 1, "last_hop": 0}
PLAIN |= {"ingress": 0, "urgency": 0, "margin": 0}
"""The settings that make variants of the rule, with the values that leave it plain."""
MIN_EXPONENT, MAX_EXPONENT = 0.01, 4
"""These keep every weight finite."""
MAX_URGENCY_OVER_SHARPNESS = 40
"""So does this."""


def lengths(mesh: Mesh, metric: str, price_share: float = 0.5) -> Floats:
    """Return each link's length by a metric. A link that can carry nothing is infinitely long.

    By "hops" a length is 1, and by "time" it is 1 over the link's mean rate. By "price" it is a
    mix of that time and, with this share, the link's price in the load's linear program.
    """
    rates = mesh.mean_rates()
    usable, result = rates > 0, np.full(len(rates), np.inf)
    result[usable] = 1 if metric == "hops" else 1 / rates[usable]
    if metric != "price":
        return result
    prices = np.array(solution(mesh).prices)
    # Rounded, so that the last digits of the linear program's solution break no ties.
    relative_prices = (prices / prices[usable].mean()).round(3)
    return (1 - price_share) * result + price_share * (result[usable].mean() * relative_prices)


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
        metric: How a link's length is measured. It is 1 by "hops", and 1 over the link's mean rate
            by "time". By "price" it is a mix of that time and the link's price in the load, which
            is scaled to the same mean.
        resolve: Whether schedules are "exact", "greedy" or "auto". By default they are exact
            wherever that is possible.
        lengths: Each link's length, in place of a metric.
        power: The exponent of the queues, as in α-weighted MaxWeight (see Shah, Tsitsiklis and
            Zhong, 2010), from 0.01 to 4.
        lookahead: How much the shortest queue one hop on adds to a node's height, from 0 to 1,
            after Cui, Yeh and Liu (2016).
        toll: What a transmission costs for each unit of the link's length, after Bui, Srikant and
            Stolyar (2009). It cannot be negative.
        price_share: In the metric "price", the price's share of a length. It is at most 0.99.
        sharpness: The exponent of the pressure, from 0.01 to 4.
        last_hop: What a link into the destination adds to the pressure. It cannot be negative.
        ingress: On a lossy mesh, the source's Q^power is multiplied by 1 + this, which makes room
            for arrivals.
        urgency: With deadlines, the weight is divided by the slots to spare to this power. They
            are the most urgent packet's slots left, less the receiver's hops to go.
        margin: With deadlines, a packet is left unless its slots left exceed the receiver's hops
            times 1 + this, which spends no slot on a packet that is likely to be late.
    """

    metrics = ("hops", "time", "price")

    def __init__(
        self,
        scenario: Mesh,
        bias: float = 2,
        metric: str = "hops",
        resolve: str | None = None,
        lengths: Sequence[float] | None = None,
        power: float = 1,
        lookahead: float = 0,
        toll: float = 0,
        price_share: float = 0.5,
        sharpness: float = 1,
        last_hop: float = 0,
        ingress: float = 0,
        urgency: float = 0,
        margin: float = 0,
    ) -> None:
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, self.metrics)
        self.lengths = None if lengths is None else _check_lengths(scenario, lengths)
        self.power = checks.number("power", power, MIN_EXPONENT, MAX_EXPONENT)
        self.lookahead = checks.number("lookahead", lookahead, 0, 1)
        self.toll = checks.number("toll", toll, 0, MAX_BIAS)
        self.price_share = checks.number("price_share", price_share, 0, 0.99)
        self.sharpness = checks.number("sharpness", sharpness, MIN_EXPONENT, MAX_EXPONENT)
        self.last_hop = checks.number("last_hop", last_hop, 0, MAX_BIAS)
        self.ingress = checks.number("ingress", ingress, 0, MAX_BIAS)
        most_urgency = min(MAX_EXPONENT, MAX_URGENCY_OVER_SHARPNESS * self.sharpness)
        self.urgency = checks.number("urgency", urgency, -most_urgency, most_urgency)
        self.margin = checks.number("margin", margin, 0, 100)
        for name, needed in self.unused_on(scenario).items():
            if getattr(self, name):
                checks.warn(f"{name} is unused, as the mesh has no {needed}")
        if self.price_share != PLAIN["price_share"] and (self.metric != "price" or self.lengths):
            checks.warn('price_share is unused, as it belongs to metric="price"')
        super().__init__(scenario, resolve)
        self.uses_rates = self.metric != "hops" and lengths is None
        self._lengths = self._lengths_on(scenario)

    @staticmethod
    def unused_on(mesh: Mesh) -> dict[str, str]:
        """Return the settings that can have no effect on this mesh, each with what it needs."""
        unused = {} if mesh.has_deadlines else {"urgency": "deadline", "margin": "deadline"}
        return unused if mesh.is_lossy else unused | {"ingress": "buffer or deadline"}

    def _urgency_factors(self, mesh: Mesh) -> Floats:
        """Return the table for `PressureState`, whose pressures are raised to `sharpness` later."""
        if not (self.urgency and mesh.has_deadlines):
            return np.ones(1)
        longest = max(flow.deadline or 0 for flow in mesh.flows)
        slots_to_spare = np.array([1, *range(1, longest + 1), NO_DEADLINE], float)
        return slots_to_spare ** (-self.urgency / self.sharpness)

    def _lengths_on(self, mesh: Mesh) -> Floats:
        if self.lengths is None:
            return lengths(mesh, self.metric, self.price_share)
        # The lengths in hops are 1, or infinite for a link that can carry nothing.
        return lengths(mesh, "hops") * self.lengths

    def _variant(self) -> dict[str, object]:
        """Return those of the settings in `PLAIN` that have another value."""
        return {name: getattr(self, name) for name in PLAIN if getattr(self, name) != PLAIN[name]}

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        measure = {"metric": self.metric} if self.lengths is None else {"lengths": self.lengths}
        resolve = resolve_used(self.scenario, self.resolve)
        return {"bias": self.bias, **measure, **self._variant(), "resolve": resolve, **self.remarks}

    def frozen(self) -> dict[str, object]:
        """Return settings that give this very rule, whatever prices a later solver finds."""
        fixed = self.lengths or np.nan_to_num(self._lengths, posinf=1).tolist()
        variant = {name: value for name, value in self._variant().items() if name != "price_share"}
        resolve = self.resolve or resolve_used(self.scenario, None)
        return {"bias": self.bias, "lengths": fixed, **variant, "resolve": resolve}

    def new_memory(self, scenario: Mesh, runs: int) -> PressureState:
        """Return the state for a batch, in which the flows of one destination form a group."""
        graph = scenario.graph
        length = self._lengths if scenario == self.scenario else self._lengths_on(scenario)
        distance = distances(scenario, length)
        progress = distance[graph.senders] - distance[graph.receivers]
        tolls = self.toll * np.nan_to_num(length, posinf=0)[:, None]
        last_hops = self.last_hop * (graph.hops[graph.receivers] == 0)
        destinations, groups = np.unique(graph.destinations, return_inverse=True)
        return new_pressure_state(scenario, self.resolve, runs)._replace(
            groups=groups,
            distance_bias=np.ascontiguousarray(self.bias * progress - tolls + last_hops),
            backlogs=np.zeros((scenario.nodes, len(destinations), runs)),
            power=float(self.power),
            lookahead=float(self.lookahead),
            sharpness=float(self.sharpness),
            safe_moves=True,
            ingress=float(self.ingress * scenario.is_lossy),
            margin=float(self.margin),
            urgency_factors=self._urgency_factors(scenario),
        )
