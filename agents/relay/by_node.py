"""A trained back-off agent, at the nodes of `parallel_env`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.agents.mlp import new_mlp
from relay_gym.agents.outputs import outputs_for
from relay_gym.baselines.relay.by_node import has_packet, own_channels
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, Words
from relay_gym.policies.contending import NodeRule


class BackoffAgent(NodeRule):
    def __init__(self, whole: Any, window: int, observation: str) -> None:
        super().__init__(whole, window, observation)
        if window < (least := whole.levels * self.nodes):
            raise InputError(f"{self.name} needs a window of {least} or more, got {window}")
        self.network = new_mlp(whole.layers, whole.activation)

    def rule(self, observations: NDArray[Any], random: Words) -> Ints:
        seen, nodes = observations.astype(float), np.arange(self.nodes)[:, None]
        if self.observation == "counts":
            seen[..., : self.nodes + 1] = np.log1p(seen[..., : self.nodes + 1])
        values = outputs_for(self.network, seen.reshape(-1, seen.shape[-1]))
        levels = values.argmax(axis=1).reshape(-1, self.nodes).T
        can_move = has_packet(observations) & ((nodes == 0) | (own_channels(observations) > 0))
        contends = can_move & (levels < self.whole.levels)
        return np.where(contends, levels * self.nodes + nodes, self.window)
