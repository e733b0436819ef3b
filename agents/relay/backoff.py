"""A trained network that each node runs on its own view, to pick a back-off or silence.

It picks one of a few levels. A level has a mini-slot for each node, in the order of their
indices, so INTENT messages never collide.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym.agents.mlp import Layer, Mlp, best_action, new_mlp
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Flags, Ints, Words, entry, inlined
from relay_gym.relay.contention import listen
from relay_gym.relay.description import Scenario
from relay_gym.relay.local import Medium, clear_medium, fill_local, new_medium, resolve
from relay_gym.relay.rules import can_move
from relay_gym.relay.state import View


class Nodes(NamedTuple):
    medium: Medium
    network: Mlp
    allowed: Flags  # every level, then silence


def window_for(levels: int, nodes: int) -> int:
    return max(WINDOW, levels * nodes)


@inlined
def backoff_of(level: int, levels: int, node: int, nodes: int) -> int:
    return level * nodes + node if level < levels else SILENT


@entry
def backoff_rule(view: View, memory: Nodes, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    mac, levels = memory.medium.mac, len(memory.allowed) - 1
    listen(view, mac, random)
    for run in range(runs):
        for node in range(nodes):
            level = levels
            if can_move(view, node, run):
                fill_local(view, memory.medium, node, run, memory.network.signals[0])
                level = best_action(memory.network, memory.allowed)
            mac.backoffs[node, run] = backoff_of(level, levels, node, nodes)
    resolve(view, memory.medium, actions)


class BackoffAgent(Distributed):
    rule = staticmethod(backoff_rule)

    def __init__(self, scenario: Scenario, layers: Sequence[Layer], activation: str) -> None:
        self.layers, self.activation, self.levels = layers, activation, len(layers[-1][1]) - 1
        super().__init__(scenario, window_for(self.levels, scenario.nodes))

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "levels": self.levels}

    def new_memory(self, scenario: Scenario, runs: int) -> Nodes:
        network = new_mlp(self.layers, self.activation)
        medium = new_medium(scenario, self.window, runs)
        return Nodes(medium, network, np.ones(self.levels + 1, bool))

    def clear(self, memory: Nodes, runs: Ints) -> None:
        clear_medium(memory.medium, runs)

    def counters(self, memory: Nodes) -> dict[str, Ints]:
        return super().counters(memory.medium)
