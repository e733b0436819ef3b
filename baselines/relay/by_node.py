"""The rules that need no more than a node's observation in `parallel_env`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.core.contending import draw_backoffs
from relay_gym.core.jit import Ints, Words
from relay_gym.policies.contending import NodeRule


def has_packet(observations: NDArray[Any]) -> NDArray[np.bool_]:
    """Shaped (node, run), as are the channels below."""
    return (observations[..., 0] + observations[..., 1] > 0).T


def own_channels(observations: NDArray[Any]) -> NDArray[Any]:
    nodes = np.arange(observations.shape[1])
    return observations[:, nodes, len(nodes) + 1 + nodes].T


class UniformBackoff(NodeRule):
    def rule(self, observations: NDArray[Any], random: Words) -> Ints:
        backoffs, coins = np.zeros((2, self.nodes, len(observations)), np.int64)
        draw_backoffs(self.window, backoffs, coins, random)
        return np.where(has_packet(observations), backoffs, self.window)


class PriorityBackoff(NodeRule):
    def __init__(self, whole: Any, window: int, observation: str) -> None:
        super().__init__(whole, window, observation)
        self.rungs = whole.new_memory(whole.scenario, 1).rungs

    def rule(self, observations: NDArray[Any], random: Words) -> Ints:
        counts, on = self.counts(observations[..., : self.nodes + 1]).T, own_channels(observations)
        pressures = on * counts[:2].max(axis=0)
        pressures[0] = np.maximum(counts[0, 0] - (1 - on[0]) * counts[2:, 0].min(axis=0), 0)
        groups = (np.ceil(pressures)[..., None] < self.rungs).sum(axis=-1)
        backoffs = groups * self.nodes + np.arange(self.nodes)[:, None]
        return np.where(pressures > 0, backoffs, self.window)
