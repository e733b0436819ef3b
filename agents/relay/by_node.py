"""A trained back-off agent, at the nodes of `parallel_env`."""

import numpy as np

from relay_gym.agents.mlp import new_mlp, outputs_for
from relay_gym.agents.relay import backoff
from relay_gym.baselines.relay.by_node import has_packet, own_channels
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, Words
from relay_gym.core.protocols import Numbers
from relay_gym.policies.contending import NodeRule


class BackoffAgent(NodeRule[backoff.BackoffAgent]):
    """Every node runs the same MLP, which picks one of its back-off levels or silence."""

    def __init__(self, compiled_form: backoff.BackoffAgent, window: int, observation: str) -> None:
        super().__init__(compiled_form, window, observation)
        if window < (least := compiled_form.levels * self.nodes):
            raise InputError(f"{self.name} needs a window of {least} or more, got {window}")
        self.mlp = new_mlp(compiled_form.layers, compiled_form.activation)

    def rule(self, observations: Numbers, random: Words) -> Ints:
        """Return each node's own mini-slot within the level that it picks, if it can send."""
        inputs, nodes = observations.astype(float), np.arange(self.nodes)[:, None]
        if self.observation == "counts":
            inputs[..., : self.nodes + 1] = np.log1p(inputs[..., : self.nodes + 1])
        values = outputs_for(self.mlp, inputs.reshape(-1, inputs.shape[-1]))
        levels = values.argmax(axis=1).reshape(-1, self.nodes).T
        can_move = has_packet(observations) & ((nodes == 0) | (own_channels(observations) > 0))
        contends = can_move & (levels < self.compiled_form.levels)
        return np.where(contends, levels * self.nodes + nodes, self.window)
