"""The rules that need no more than a node's observation in `parallel_env`.

A node's observation begins with its queues, in nodes + 1 entries: its own packets, the source's
packets that it holds as a relay, and, for the source alone, each relay's acknowledged count of
those. The channels follow. An action is a back-off mini-slot, or `window` for silence.
"""

import numpy as np

from relay_gym.baselines.relay import priority_backoff
from relay_gym.checks import InputError
from relay_gym.core.contending import draw_backoffs
from relay_gym.core.jit import Flags, Ints, Words
from relay_gym.core.protocols import Numbers
from relay_gym.policies.contending import NodeRule
from relay_gym.policies.policy import Policy
from relay_gym.relay.description import Scenario


def has_packet(observations: Numbers) -> Flags:
    """Return whether each node holds a packet, shaped (node, run)."""
    return (observations[..., 0] + observations[..., 1] > 0).T


def own_channels(observations: Numbers) -> Numbers:
    """Return each node's own channel, shaped (node, run)."""
    nodes = np.arange(observations.shape[1])
    return observations[:, nodes, len(nodes) + 1 + nodes].T


class UniformBackoff(NodeRule[Policy]):
    """The scheduler `ub`: every node that has a packet draws a uniform back-off."""

    def rule(self, observations: Numbers, random: Words) -> Ints:
        """Return a uniform mini-slot for each node that has a packet."""
        backoffs, coins = np.zeros((2, self.nodes, len(observations)), np.int64)
        draw_backoffs(self.window, backoffs, coins, random)
        return np.where(has_packet(observations), backoffs, self.window)


class PriorityBackoff(NodeRule[priority_backoff.PriorityBackoff]):
    """The scheduler `priority-backoff`: the greater a node's pressure, the earlier its back-off."""

    scenario: Scenario

    def __init__(
        self, compiled_form: priority_backoff.PriorityBackoff, window: int, observation: str
    ) -> None:
        super().__init__(compiled_form, window, observation)
        if compiled_form.weights:
            raise InputError("in parallel_env, priority-backoff takes no bias")
        self.thresholds = compiled_form.new_memory(self.scenario, 1).thresholds

    def rule(self, observations: Numbers, random: Words) -> Ints:
        """Return each node's own mini-slot within the group that its pressure falls into."""
        queues = self.counts(observations[..., : self.nodes + 1]).T  # (entry, node, run)
        on = own_channels(observations)
        pressures = on * queues[:2].max(axis=0)
        # While its channel is OFF, the source's pressure is towards the shortest relay queue.
        pressures[0] = np.maximum(queues[0, 0] - (1 - on[0]) * queues[2:, 0].min(axis=0), 0)
        groups = (np.ceil(pressures)[..., None] < self.thresholds).sum(axis=-1)
        backoffs = groups * self.nodes + np.arange(self.nodes)[:, None]
        return np.where(pressures > 0, backoffs, self.window)
