"""What one node of a mesh knows and does, in the multi-agent environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.core.contending import SILENT, check_window
from relay_gym.core.interface import Access
from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.core.observing import space_of
from relay_gym.mesh.contention import WON, contend, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.observation import MeshInterface
from relay_gym.mesh.state import View

FATES = 4


class MeshAccess(Access[Mesh, View]):
    """A node has *ports*, which are its outgoing links in order. All nodes have as many as the one
    with most, so that their spaces are the same. Action (mini-slot × ports + port) × flows + flow
    contends to send that flow on that port, and the last action is silence."""

    OPTIONS = {"resolve": "greedy"}  # noqa: RUF012

    def __init__(self, network: Mesh, runs: int, window: int | None, observation: str) -> None:
        self.window, self.is_log = check_window(window), observation == "log"
        self.contest = new_contest(network, self.window, runs)
        self.whole = MeshInterface(network)
        own = [np.flatnonzero(network.graph.senders == node) for node in range(network.nodes)]
        ports, nodes, self.flows = max(map(len, own)), network.nodes, len(network.flows)
        self.links = np.array([np.pad(each, (0, ports - len(each))) for each in own])
        self.exists = np.arange(ports) < np.array([[len(each)] for each in own])
        self.heard = np.zeros((nodes, runs), np.int64)
        self.silence = self.window * ports * self.flows
        others = [self.whole.tops.max()] * ports + [1] * (ports + nodes + FATES)
        shape = observation, (1 + ports) * self.flows, others, network.sees_all
        self.observation_spaces = [space_of(*shape) for _ in range(nodes)]
        self.action_spaces = [spaces.Discrete(self.silence + 1) for _ in range(nodes)]

    def restart(self, view: View, keys: Words) -> None:
        self.heard[:] = 0

    def contend(self, view: View, choices: Ints, raw_actions: Floats) -> None:
        nodes, runs = np.nonzero(choices != self.silence)
        slots, ports, flows = np.unravel_index(
            choices[nodes, runs], (self.window, self.links.shape[1], self.flows)
        )
        real = self.exists[nodes, ports]
        nodes, runs, links, flows = (
            a[real] for a in (nodes, runs, self.links[nodes, ports], flows)
        )
        self.contest.backoffs[:], self.heard[:], raw_actions[:] = SILENT, 0, 0
        self.contest.backoffs[links, runs] = slots[real]
        contend(self.contest)
        self.heard[nodes, runs] = self.contest.fates[links, runs]
        raw_actions[links, flows, runs] = self.heard[nodes, runs] == WON

    def listen(self, view: View) -> None:
        """A node is told its neighbours' queues in every slot."""

    def observe(self, view: View) -> NDArray[Any]:
        """Its queues; those of each port's receiver; each port's channel; which ports exist; then
        its index and what became of its last INTENT, each one-hot."""
        (nodes, runs), exists = self.heard.shape, self.exists[..., None]
        beyond = view.queues[view.graph.receivers[self.links]] * exists[..., None]
        queues = np.hstack([view.queues, beyond.reshape(nodes, -1, runs)])
        parts = [
            np.log1p(queues) if self.is_log else queues,
            view.channels[self.links] * exists,
            np.hstack([self.exists, np.eye(nodes)])[..., None].repeat(runs, axis=-1),
            self.heard[:, None] == np.arange(FATES)[:, None],
        ]
        return np.hstack(parts).transpose(2, 0, 1).astype(self.observation_spaces[0].dtype)

    def masks(self, view: View) -> NDArray[np.int8]:
        runs = self.heard.shape[1]
        ready = self.whole.masks(view).reshape(runs, -1, self.flows)[:, self.links]
        ready = (ready & self.exists[..., None]).reshape(runs, len(self.links), -1)
        return np.pad(
            np.tile(ready, self.window), ((0, 0), (0, 0), (0, 1)), constant_values=1
        ).astype(np.int8)

    def counters(self) -> dict[str, Ints]:
        return {"ties": self.contest.ties}

    def overhead(self, network: Mesh) -> float:
        return 0
