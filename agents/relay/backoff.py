"""A learned back-off: each node runs the same neural network on its own observation.

The network picks silence or one of a few *levels*. A level has a mini-slot for each node, in the
order of their indices, so INTENT messages never collide. A node that can move no packet is silent.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mlp import Mlp, best_action, layers_of, new_mlp
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Flags, Ints, Singles, Words, entry, inlined
from relay_gym.files import Document
from relay_gym.relay.actions import can_move
from relay_gym.relay.contention import MacState, listen
from relay_gym.relay.description import Scenario
from relay_gym.relay.local import Medium, clear_medium, fill_local, new_medium, resolve
from relay_gym.relay.state import RelayView


class BackoffMemory(NamedTuple):
    """The medium, and the neural network that all nodes share."""

    medium: Medium
    network: Mlp
    allowed: Flags  # every level, then silence

    @property
    def mac(self) -> MacState:
        """The state of the contention protocol."""
        return self.medium.mac


def window_for(levels: int, nodes: int) -> int:
    """Return the window W: the usual one, or more if the levels need more."""
    return max(WINDOW, levels * nodes)


@inlined
def backoff_of(level: int, levels: int, node: int, nodes: int) -> int:
    """Return a node's mini-slot at this level, or SILENT for the level after the last."""
    return level * nodes + node if level < levels else SILENT


@entry
def backoff_rule(view: RelayView, memory: BackoffMemory, random: Words, actions: Ints) -> None:
    """Let each node pick its level, play the contention, and write the actions."""
    nodes, runs = view.queues.shape
    mac, levels = memory.medium.mac, len(memory.allowed) - 1
    listen(view, mac, random)
    for run in range(runs):
        for node in range(nodes):
            level = levels  # silence
            if can_move(view, node, run):
                fill_local(view, memory.medium, node, run, memory.network.signals[0])
                level = best_action(memory.network, memory.allowed)
            mac.backoffs[node, run] = backoff_of(level, levels, node, nodes)
    resolve(view, memory.medium, actions)


class BackoffAgent(Distributed[BackoffMemory]):
    """A distributed policy made from trained layers, such as `learned-backoff`."""

    rule = staticmethod(backoff_rule)

    def __init__(self, scenario: Scenario, facts: Document, arrays: Mapping[str, Singles]) -> None:
        self.layers, self.activation = layers_of(arrays), facts["activation"]
        _, output_biases = self.layers[-1]
        self.levels = len(output_biases) - 1  # the last output is silence
        super().__init__(scenario, window_for(self.levels, scenario.nodes))

    def settings(self) -> dict[str, object]:
        """Return the window and the number of levels."""
        return {**super().settings(), "levels": self.levels}

    def new_memory(self, scenario: Scenario, runs: int) -> BackoffMemory:
        """Return the neural network, and the medium of `runs` new runs."""
        network = new_mlp(self.layers, self.activation)
        medium = new_medium(scenario, self.window, runs)
        return BackoffMemory(medium, network, np.ones(self.levels + 1, bool))

    def clear(self, memory: BackoffMemory, runs: Ints) -> None:
        """Make these runs forget what their nodes have heard."""
        clear_medium(memory.medium, runs)
