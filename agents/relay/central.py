"""A central agent: a neural network that sees the whole observation and picks the action."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mlp import Mlp, best_action, layers_of, new_mlp
from relay_gym.core.jit import Flags, Ints, Singles, Words, entry
from relay_gym.files import Document
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.actions import action_count, fill_mask, relay_choice
from relay_gym.relay.description import Scenario
from relay_gym.relay.observation import fill_runs
from relay_gym.relay.state import RelayView


class CentralMemory(NamedTuple):
    """The neural network, and room for one run's mask."""

    network: Mlp
    masked: bool  # whether it chooses only among the actions that the mask allows
    allowed: Flags  # (action,)


@entry
def central_rule(view: RelayView, memory: CentralMemory, random: Words, actions: Ints) -> None:
    """Write for each run the allowed action to which the network gives the greatest output."""
    for run in range(len(actions)):
        if memory.masked:
            fill_mask(view, run, memory.allowed)
        fill_runs(view, run, memory.network.signals[:1])
        actions[run] = best_action(memory.network, memory.allowed)


class CentralAgent(Scheduler[Scenario, RelayView, CentralMemory]):
    """A central policy, such as `ppo`, made from trained layers with an output for each action."""

    rule = staticmethod(central_rule)
    default_guard = True

    def __init__(self, scenario: Scenario, facts: Document, arrays: Mapping[str, Singles]) -> None:
        super().__init__(scenario)
        self.layers = layers_of(arrays)
        self.activation, self.masked = facts["activation"], facts["masked"]
        _, output_biases = self.layers[-1]
        self.outputs = len(output_biases)
        names_relays = self.outputs == action_count(scenario.nodes, choose_relay=True)
        self.action_options = relay_choice(names_relays)

    def new_memory(self, scenario: Scenario, runs: int) -> CentralMemory:
        """Return the neural network, which serves the runs one after another."""
        network = new_mlp(self.layers, self.activation)
        return CentralMemory(network, self.masked, np.ones(self.outputs, bool))
