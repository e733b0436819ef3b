"""A trained network that sees the whole state and picks the action."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.agents.network import Layer, Network, best_action, new_network
from relay_gym.baselines.guard import THRESHOLD
from relay_gym.core.dynamics import action_count, fill_mask
from relay_gym.core.jit import Flags, Ints, Words, entry
from relay_gym.core.state import View
from relay_gym.envs.observations import fill_observation
from relay_gym.policies.compiled import Scheduler
from relay_gym.scenarios.scenario import Scenario


class Brain(NamedTuple):
    network: Network
    masked: bool
    allowed: Flags  # (action,)


@entry
def central_rule(view: View, brain: Brain, random: Words, actions: Ints) -> None:
    for run in range(len(actions)):
        if brain.masked:
            fill_mask(view, run, brain.allowed)
        fill_observation(view, run, brain.network.signals[0])
        actions[run] = best_action(brain.network, brain.allowed)


class CentralAgent(Scheduler):
    rule = staticmethod(central_rule)
    default_guard = THRESHOLD

    def __init__(
        self, scenario: Scenario, layers: Sequence[Layer], activation: str, masked: bool
    ) -> None:
        super().__init__(scenario)
        self.layers, self.activation, self.masked = layers, activation, masked
        self.actions = len(layers[-1][1])
        self.choose_relay = self.actions == action_count(scenario.nodes, choose_relay=True)

    def new_memory(self, scenario: Scenario, runs: int) -> Brain:
        network = new_network(self.layers, self.activation)
        return Brain(network, self.masked, np.ones(self.actions, bool))
