"""The observation as a graph."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.core import ActType
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.observing import MAX_QUEUE
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import batch_of

MAX_CONFLICTS = 10**8


class GraphObservation(
    gymnasium.ObservationWrapper[dict[str, Any], ActType, Numbers], RecordConstructorArgs
):
    """Show the observation as a graph, in the form that PyTorch Geometric takes.

    The observation becomes a dictionary. It rearranges the flat one, so it shows no more of the
    channels than that does. Features are float32, and indices are int64.

    - `x`, shaped (node, feature): on a mesh, four blocks with a column for each flow. They hold the
      node's queue, 1 at the source, 1 at the destination, and the hops to go (-1 for no way). With
      deadlines, a fifth has the slots left. On a relay network, the columns are the source's
      packets, a relay's own, 1 at the source, and 1 at the destination.
    - `edge_index`, shaped (2, link): the senders and the receivers.
    - `edge_attr`, shaped (link, feature): the channel, its age with `channels="seen"`, and the
      chance that sending succeeds.
    - `conflict_index`, shaped (2, pair): the links that conflict, both ways round. It is the
      `edge_index` of a graph of links.

    A mesh's nodes and links are in the order of `scenario.labels` and `scenario.links`. Among N
    relays the destination is node N + 1, link i leads from node i to it, and link N + j from the
    source to relay j.

    The wrapper follows a change of network. If the number of conflicts changes, so does the
    observation space, unless `max_conflicts` is given.

    Args:
        env: A single environment, whose observation no other wrapper has changed.
        max_conflicts: If given, `conflict_index` is padded with -1 to this many pairs, so that its
            shape is the same on every network.

    Raises:
        InputError: If `env` is not such an environment, or it has more than `max_conflicts` pairs.

    Example:
        >>> env = GraphObservation(gymnasium.make("RelayNetwork-v0", scenario="one-relay-a"))
        >>> graph, info = env.reset(seed=0)
        >>> graph["edge_index"].tolist()
        [[0, 1, 0], [2, 2, 1]]
    """

    def __init__(
        self, env: gymnasium.Env[Numbers, ActType], max_conflicts: int | None = None
    ) -> None:
        if max_conflicts is not None:
            max_conflicts = checks.whole("max_conflicts", max_conflicts, 0, MAX_CONFLICTS)
        RecordConstructorArgs.__init__(self, max_conflicts=max_conflicts)
        self._batch, self.max_conflicts = batch_of(env, "GraphObservation"), max_conflicts
        gymnasium.ObservationWrapper.__init__(self, env)
        if env.observation_space != self._batch.observation_space:
            raise InputError("put GraphObservation beneath wrappers that change the observation")
        self._read_network()

    def _read_network(self) -> None:
        """Set the graph and the observation space from the network in play."""
        network = self._batch.scenarios[0]
        wiring = self._batch.kind.wiring(network)
        nodes, links = len(wiring.queues), len(wiring.conflicts)
        pairs = np.array(np.nonzero(wiring.conflicts & ~np.eye(links, dtype=bool)), np.int64)
        if self.max_conflicts is not None:
            if (room := self.max_conflicts - pairs.shape[1]) < 0:
                raise InputError(f"max_conflicts must be at least {pairs.shape[1]} on this network")
            pairs = np.pad(pairs, ((0, 0), (0, room)), constant_values=-1)
        self._network, self._wiring, self._conflict_index = network, wiring, pairs
        example = self.observation(self._batch.observation_space.low)
        bounds = {
            "x": (-1, MAX_QUEUE),
            "edge_index": (0, nodes - 1),
            "edge_attr": (0, MAX_QUEUE),
            "conflict_index": (-1, links - 1),
        }
        self.observation_space = spaces.Dict(
            {key: spaces.Box(*bounds[key], x.shape, x.dtype.type) for key, x in example.items()}
        )

    def observation(self, observation: Numbers) -> dict[str, NDArray[Any]]:
        """Return a flat observation as a graph."""
        if self._network is not self._batch.scenarios[0]:
            self._read_network()
        wiring, interface = self._wiring, self._batch.interface
        queues = np.where(wiring.queues < 0, 0, observation[wiring.queues])
        slots_left = observation[interface.channel_columns.stop :].reshape(len(queues), -1)
        features = 2 if interface.shows_reports else 1  # a report comes with its age
        channels = observation[interface.channel_columns].reshape(features, -1).T
        links = np.zeros((len(wiring.conflicts), channels.shape[1] + 1), np.float32)
        links[:, 0] = 1  # a link without a channel is always ON
        links[: len(channels), :-1] = channels
        links[:, -1] = wiring.success_probs
        return {
            "x": np.hstack([queues, wiring.node_facts, slots_left]).astype(np.float32),
            "edge_index": wiring.ends.astype(np.int64),
            "edge_attr": links,
            "conflict_index": self._conflict_index.copy(),
        }
