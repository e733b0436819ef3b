"""Back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

A move from u to v has the pressure Q_u − Q_v + bias × (d_u − d_v), where Q counts all of a node's
packets and d is its distance from the destination. The greatest positive one is made. On a tie a
delivery comes before a forward, and then the lowest index. Under partial sensing each pressure is
weighed by the belief in it, and the source has those of both its moves.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Floats, Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest
from relay_gym.relay.state import View

METRICS = ("hops", "time")
MAX_BIAS = 10**9


class PressureState(NamedTuple):
    distance_bias: Floats  # (node,): bias times distance; infinite where there is no way
    choose_relay: bool
    shortest: Ints  # (2, run): R* and its relay
    forward: Floats  # (run,): scratch, for the pressure of the best forward
    forwarding: Ints  # (run,): scratch, for its action
    greatest: Floats  # (run,): scratch


@entry
def shortest_path_back_pressure(
    view: View, state: PressureState, random: Words, actions: Ints
) -> None:
    (nodes, runs), greatest, forward = view.queues.shape, state.greatest, state.forward
    if not state.choose_relay:
        find_shortest(view.relayed, state.shortest[0], state.shortest[1])
    for run in range(runs):
        forward[run], state.forwarding[run] = -np.inf, 0
    for relay in range(1, nodes):
        lift = state.distance_bias[0] - state.distance_bias[relay]
        action = nodes + relay if state.choose_relay else 0
        for run in range(runs):
            own, theirs = view.queues[0, run], view.queues[relay, run] + view.relayed[relay, run]
            weight, best, leader = own - theirs + lift, forward[run], state.forwarding[run]
            wins = (state.choose_relay | (state.shortest[1, run] == relay)) & (weight > best)
            state.forwarding[run], forward[run] = (
                action if wins else leader,
                weight if wins else best,
            )
    for run in range(runs):
        own, on = view.queues[0, run], view.channels[0, run]
        weight = on * (own + state.distance_bias[0]) + ((1 - on) * forward[run] if on < 1 else 0.0)
        wins = (own > 0) & (on > 0) & (weight > 0)
        action = state.forwarding[run] if on < 1 else 0
        actions[run], greatest[run] = action if wins else nodes, weight if wins else 0.0
    for relay in range(1, nodes):
        lift = state.distance_bias[relay]
        for run in range(runs):
            packets, on = (
                view.queues[relay, run] + view.relayed[relay, run],
                view.channels[relay, run],
            )
            weight, best, leader = on * (packets + lift), greatest[run], actions[run]
            wins = (packets > 0) & (weight > best)
            actions[run], greatest[run] = relay if wins else leader, weight if wins else best
    for run in range(runs):
        wins = (
            (view.queues[0, run] > 0)
            & (view.channels[0, run] == 0)
            & (forward[run] > greatest[run])
        )
        actions[run] = state.forwarding[run] if wins else actions[run]


def distances(scenario: Scenario, metric: str) -> Floats:
    """The source's link to a relay is always ON, so its length is 1 by either metric."""
    on_probs = np.array(scenario.on_probs)
    with np.errstate(divide="ignore"):
        lengths = 1 / (on_probs if metric == "time" else np.ceil(on_probs))
    return np.array([min(lengths[0], 1 + lengths[1:].min()), *lengths[1:]])


class ShortestPathBackPressure(Scheduler):
    """Settings: `bias`, and the `metric` of a link's length: 1 for "hops", 1 / ρ for "time"."""

    metrics = METRICS
    rule = staticmethod(shortest_path_back_pressure)

    def __init__(
        self, scenario: Scenario, bias: float = 2, metric: str = "hops", resolve: str = "exact"
    ) -> None:
        super().__init__(scenario)
        self.remarks: dict[str, Any] = {}  # of the tuning that chose these settings
        checks.choice("resolve", resolve, ("exact", "greedy"))  # the same, as one link sends
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, METRICS)
        self.action_options = {"choose_relay": scenario.relays > 1}
        self.uses_rates = metric != "hops"

    def settings(self) -> dict[str, Any]:
        return {"bias": self.bias, "metric": self.metric, **self.remarks}

    def keep_to_basic_actions(self) -> None:
        warnings.warn(
            f"{self.name} cannot pick the relay in this environment, which may weaken it. "
            "For the rule itself, make the environment with choose_relay=True",
            stacklevel=4,
        )
        self.action_options = {"choose_relay": False}

    def new_memory(self, scenario: Scenario, runs: int) -> PressureState:
        distance_bias = distances(scenario, self.metric)
        distance_bias[np.isfinite(distance_bias)] *= self.bias
        whole = np.zeros((3, runs), np.int64)
        return PressureState(
            distance_bias,
            self.action_options["choose_relay"],
            whole[:2],
            np.zeros(runs),
            whole[2],
            np.zeros(runs),
        )
