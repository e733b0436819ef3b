"""A trained network that sees the whole state and picks the action."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mlp import Layer, Mlp, best_action, new_mlp
from relay_gym.core.jit import Flags, Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.observation import fill_runs
from relay_gym.relay.rules import action_count, fill_mask
from relay_gym.relay.state import View


class Brain(NamedTuple):
    network: Mlp
    masked: bool
    allowed: Flags  # (action,)


@entry
def central_rule(view: View, brain: Brain, random: Words, actions: Ints) -> None:
    for run in range(len(actions)):
        if brain.masked:
            fill_mask(view, run, brain.allowed)
        fill_runs(view, run, brain.network.signals[:1])
        actions[run] = best_action(brain.network, brain.allowed)


class CentralAgent(Scheduler):
    rule = staticmethod(central_rule)
    default_guard = True

    def __init__(
        self, scenario: Scenario, layers: Sequence[Layer], activation: str, masked: bool
    ) -> None:
        super().__init__(scenario)
        self.layers, self.activation, self.masked = layers, activation, masked
        self.actions = len(layers[-1][1])
        self.action_options = {
            "choose_relay": self.actions == action_count(scenario.nodes, choose_relay=True)
        }

    def new_memory(self, scenario: Scenario, runs: int) -> Brain:
        network = new_mlp(self.layers, self.activation)
        return Brain(network, self.masked, np.ones(self.actions, bool))
