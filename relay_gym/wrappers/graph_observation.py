"""The observation as a graph."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.observing import MAX_QUEUE
from relay_gym.envs.batch import batch_of


class GraphObservation(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """`x`, `edge_index` and `edge_attr` as PyTorch Geometric takes them, and `conflict_index`,
    which is the `edge_index` of the graph whose nodes are the links.

    It rearranges the observation, so it shows no more of the channels than that does.
    `max_conflicts` pads `conflict_index` with -1, so that its shape is the same on every network.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], max_conflicts: int | None = None) -> None:
        if max_conflicts is not None:
            max_conflicts = checks.whole("max_conflicts", max_conflicts, 0, 10**8)
        RecordConstructorArgs.__init__(self, max_conflicts=max_conflicts)
        self._batch, self.max_conflicts = batch_of(env, "GraphObservation"), max_conflicts
        gymnasium.ObservationWrapper.__init__(self, env)
        if env.observation_space != self._batch.observation_space:
            raise InputError("put GraphObservation beneath wrappers that change the observation")
        self._lay_out()

    def _lay_out(self) -> None:
        network = self._batch.scenarios[0]
        wiring = self._batch.kind.wiring(network)
        nodes, links = len(wiring.queues), len(wiring.conflicts)
        pairs = np.array(np.nonzero(wiring.conflicts & ~np.eye(links, dtype=bool)), np.int64)
        if self.max_conflicts is not None:
            if (room := self.max_conflicts - pairs.shape[1]) < 0:
                raise InputError(f"max_conflicts must be at least {pairs.shape[1]} on this network")
            pairs = np.pad(pairs, ((0, 0), (0, room)), constant_values=-1)
        self._network, self._wiring, self._pairs = network, wiring, pairs
        shown = self.observation(self._batch.observation_space.low)
        bounds = {
            "x": (-1, MAX_QUEUE),
            "edge_index": (0, nodes - 1),
            "edge_attr": (0, MAX_QUEUE),
            "conflict_index": (-1, links - 1),
        }
        self.observation_space = spaces.Dict(
            {key: spaces.Box(*bounds[key], x.shape, x.dtype.type) for key, x in shown.items()}
        )

    def observation(self, observation: NDArray[Any]) -> dict[str, NDArray[Any]]:
        if self._network is not self._batch.scenarios[0]:
            self._lay_out()
        wiring, interface = self._wiring, self._batch.interface
        queues = np.where(wiring.queues < 0, 0, observation[wiring.queues])
        channels = observation[interface.queues :].reshape(1 + interface.shows_reports, -1).T
        links = np.zeros((len(wiring.conflicts), channels.shape[1] + 1), np.float32)
        links[:, 0], links[:, -1] = 1, wiring.success_probs
        links[: len(channels), :-1] = channels
        return {
            "x": np.hstack([queues, wiring.node_facts]).astype(np.float32),
            "edge_index": wiring.ends.astype(np.int64),
            "edge_attr": links,
            "conflict_index": self._pairs.copy(),
        }
