"""Back-pressure with a bias towards short paths (Neely, Modiano and Rohrs, 2005).

A move from u to v has the pressure Q_u − Q_v + bias × (d_u − d_v), where Q counts all of a node's
packets and d is its distance from the destination. The greatest positive one is made. On a tie a
delivery comes before a forward, and then the lowest index. Under partial sensing each pressure is
weighed by the belief in it, and the source has those of both its moves.
"""

import warnings
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core.interface import RESOLVES
from relay_gym.core.jit import Floats, Ints, Words, entry, inlined
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.actions import chooses_relay, forward_action, idle_action, relay_choice
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest
from relay_gym.relay.state import RelayView

MAX_BIAS = 10**9


class PressureState(NamedTuple):
    """The biases, and working space with an entry for each run."""

    distance_bias: Floats  # (node,): bias times distance; infinite where there is no way
    choose_relay: bool
    shortest: Ints  # R*
    shortest_relay: Ints  # the relay that has it
    forward_pressure: Floats  # of the best forward
    forward_action: Ints
    delivery_pressure: Floats  # of the best delivery


@inlined
def _find_best_forward(view: RelayView, state: PressureState) -> None:
    """Write into `state` the forward of greatest pressure, among those that may be made."""
    nodes, runs = view.queues.shape
    pressures, actions = state.forward_pressure, state.forward_action
    if not state.choose_relay:
        find_shortest(view.relayed, state.shortest, state.shortest_relay)
    for run in range(runs):
        pressures[run], actions[run] = -np.inf, 0
    for relay in range(1, nodes):
        bias = state.distance_bias[0] - state.distance_bias[relay]
        action = forward_action(nodes, relay, state.choose_relay)
        for run in range(runs):
            packets = view.queues[relay, run] + view.relayed[relay, run]
            pressure, best, leader = (
                view.queues[0, run] - packets + bias,
                pressures[run],
                actions[run],
            )
            wins = (state.choose_relay | (state.shortest_relay[run] == relay)) & (pressure > best)
            actions[run] = action if wins else leader
            pressures[run] = pressure if wins else best


@inlined
def _find_best_delivery(view: RelayView, state: PressureState, actions: Ints) -> None:
    """Write the delivery of greatest positive pressure into `actions`, or idle if there is none."""
    (nodes, runs), pressures = view.queues.shape, state.delivery_pressure
    for run in range(runs):
        packets, on = view.queues[0, run], view.channels[0, run]
        # A source that is only believed to be ON forwards if it turns out OFF.
        if_off = (1 - on) * state.forward_pressure[run] if on < 1 else 0.0
        pressure = on * (packets + state.distance_bias[0]) + if_off
        wins = (packets > 0) & (on > 0) & (pressure > 0)
        action = state.forward_action[run] if on < 1 else 0
        actions[run] = action if wins else idle_action(nodes)
        pressures[run] = pressure if wins else 0.0
    for relay in range(1, nodes):
        bias = state.distance_bias[relay]
        for run in range(runs):
            packets = view.queues[relay, run] + view.relayed[relay, run]
            pressure = view.channels[relay, run] * (packets + bias)
            best, leader = pressures[run], actions[run]
            wins = (packets > 0) & (pressure > best)
            actions[run] = relay if wins else leader
            pressures[run] = pressure if wins else best


@entry
def shortest_path_back_pressure(
    view: RelayView, state: PressureState, random: Words, actions: Ints
) -> None:
    """Write the best delivery into `actions`, or the best forward where its pressure is greater."""
    _find_best_forward(view, state)
    _find_best_delivery(view, state, actions)
    for run in range(len(actions)):
        can_forward = (view.queues[0, run] > 0) & (view.channels[0, run] == 0)
        wins = can_forward & (state.forward_pressure[run] > state.delivery_pressure[run])
        actions[run] = state.forward_action[run] if wins else actions[run]


def distances(scenario: Scenario, metric: str) -> Floats:
    """Return each node's distance from the destination, which is infinite if it has no way there.

    The source's link to a relay is always ON, so its length is 1 by either metric.
    """
    on_probs = np.array(scenario.on_probs)
    with np.errstate(divide="ignore"):
        lengths = 1 / (on_probs if metric == "time" else np.ceil(on_probs))
    return np.array([min(lengths[0], 1 + lengths[1:].min()), *lengths[1:]])


class ShortestPathBackPressure(Scheduler[Scenario, RelayView, PressureState]):
    """The policy `sp-bp`.

    Args:
        scenario: The network.
        bias: The packets that one unit of distance counts for.
        metric: A link's length: 1 for "hops", and 1 / ρ for "time".
        resolve: "exact" or "greedy", as on a mesh. Here they are the same, as one link sends.
    """

    metrics = ("hops", "time")
    rule = staticmethod(shortest_path_back_pressure)

    def __init__(
        self, scenario: Scenario, bias: float = 2, metric: str = "hops", resolve: str = "exact"
    ) -> None:
        super().__init__(scenario)
        self.remarks: dict[str, object] = {}  # of the tuning that chose these settings
        checks.choice("resolve", resolve, RESOLVES)
        self.bias = checks.number("bias", bias, 0, MAX_BIAS)
        self.metric = checks.choice("metric", metric, self.metrics)
        self.action_options = relay_choice(scenario.relays > 1)
        self.uses_rates = metric != "hops"

    def settings(self) -> dict[str, object]:
        """Return the bias and the metric, with any remarks of the tuning that chose them."""
        return {"bias": self.bias, "metric": self.metric, **self.remarks}

    def keep_to_basic_actions(self) -> None:
        """Forward only to the relay that has R* from now on, and warn that this may be weaker."""
        warnings.warn(
            f"{self.name} cannot pick the relay in this environment, which may weaken it. "
            "For the rule itself, make the environment with choose_relay=True",
            stacklevel=4,
        )
        self.action_options = relay_choice(False)

    def new_memory(self, scenario: Scenario, runs: int) -> PressureState:
        """Return each node's bias, and working space for `runs` runs."""
        distance_bias = distances(scenario, self.metric)
        distance_bias[np.isfinite(distance_bias)] *= self.bias
        return PressureState(
            distance_bias=distance_bias,
            choose_relay=chooses_relay(self.action_options),
            shortest=np.zeros(runs, np.int64),
            shortest_relay=np.zeros(runs, np.int64),
            forward_pressure=np.zeros(runs),
            forward_action=np.zeros(runs, np.int64),
            delivery_pressure=np.zeros(runs),
        )
