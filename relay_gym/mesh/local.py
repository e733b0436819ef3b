"""What one node of a mesh knows and does, in the multi-agent environment."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.core.contending import SILENT, check_window
from relay_gym.core.interface import Access
from relay_gym.core.jit import Ints, Words
from relay_gym.core.observing import space_of
from relay_gym.core.protocols import Numbers
from relay_gym.mesh.contention import FATES, WON, contend, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.links_and_flows import MAX_DEADLINE
from relay_gym.mesh.observation import MeshInterface
from relay_gym.mesh.state import View


class MeshAccess(Access[Mesh, View]):
    """The nodes of a mesh as agents, which contend for their outgoing links.

    A node's *ports* are its outgoing links in order. All nodes have as many as the one with most,
    so that their spaces are the same. Action (mini-slot × ports + port) × flows + flow contends to
    send that flow on that port, and the last action is silence.

    Attributes:
        links: (node, port). The port's link, or 0 where the node has no such port.
        exists: (node, port). Whether the node has this port.
        heard: (node, run). The fate of the node's last INTENT, as `contention` numbers them.
        silence: The action that does not contend.
        whole: The interface of a central agent, whose masks are split among the nodes.
    """

    OPTIONS = {"resolve": "greedy"}  # noqa: RUF012

    def __init__(self, network: Mesh, runs: int, window: int | None, observation: str) -> None:
        self.window, self.is_log = check_window(window), observation == "log"
        self.contest = new_contest(network, self.window, runs)
        self.whole = MeshInterface(network)
        outgoing = [np.flatnonzero(network.graph.senders == node) for node in range(network.nodes)]
        ports, nodes, self.flows = max(map(len, outgoing)), network.nodes, len(network.flows)
        self.links = np.array([np.pad(each, (0, ports - len(each))) for each in outgoing])
        self.exists = np.arange(ports) < np.array([[len(each)] for each in outgoing])
        self.heard = np.zeros((nodes, runs), np.int64)
        self.silence = self.window * ports * self.flows
        highs = [self.whole.tops.max()] * ports + [1] * (ports + nodes + FATES)
        if self.whole.timers:
            highs += [np.log1p(MAX_DEADLINE) if self.is_log else MAX_DEADLINE] * self.flows
        shape = observation, (1 + ports) * self.flows, highs, network.sees_all
        self.observation_spaces = [space_of(*shape) for _ in range(nodes)]
        self.action_spaces = [spaces.Discrete(self.silence + 1) for _ in range(nodes)]

    def restart(self, view: View, keys: Words) -> None:
        """Make all nodes forget their last INTENT."""
        self.heard[:] = 0

    def contend(self, view: View, choices: Ints, raw_actions: Numbers) -> None:
        """Play the nodes' actions, and write scores into `raw_actions`: 1 for a winner, else 0."""
        nodes, runs = np.nonzero(choices != self.silence)
        shape = self.window, self.links.shape[1], self.flows
        mini_slots, ports, flows = np.unravel_index(choices[nodes, runs], shape)
        is_link = self.exists[nodes, ports]
        nodes, runs, flows = nodes[is_link], runs[is_link], flows[is_link]
        links = self.links[nodes, ports[is_link]]
        self.contest.backoffs[:], self.heard[:], raw_actions[:] = SILENT, 0, 0
        self.contest.backoffs[links, runs] = mini_slots[is_link]
        contend(self.contest)
        self.heard[nodes, runs] = self.contest.fates[links, runs]
        raw_actions[links, flows, runs] = self.heard[nodes, runs] == WON

    def listen(self, view: View) -> None:
        """Do nothing, as a node is told its neighbours' queues in every slot."""

    def observe(self, view: View) -> Numbers:
        """Return the nodes' observations, shaped (run, node, feature).

        A node sees its queues, those of each port's receiver, each port's channel, and which ports
        exist. Then come its index and the fate of its last INTENT, each one-hot. With
        deadlines, the slots left of its own queues come last, scaled as the queues are.
        """
        (nodes, runs), exists = self.heard.shape, self.exists[..., None]
        next_queues = view.queues[view.graph.receivers[self.links]] * exists[..., None]
        queues = np.hstack([view.queues, next_queues.reshape(nodes, -1, runs)])
        parts = [
            np.log1p(queues) if self.is_log else queues,
            view.channels[self.links] * exists,
            np.hstack([self.exists, np.eye(nodes)])[..., None].repeat(runs, axis=-1),
            self.heard[:, None] == np.arange(FATES)[:, None],
        ]
        if self.whole.timers:
            parts.append(np.log1p(view.slots_left) if self.is_log else view.slots_left)
        return np.hstack(parts).transpose(2, 0, 1).astype(self.observation_spaces[0].dtype)

    def masks(self, view: View) -> NDArray[np.int8]:
        """Return, shaped (run, node, action), 1 for silence and for each ready port and flow."""
        runs = self.heard.shape[1]
        ready = self.whole.masks(view).reshape(runs, -1, self.flows)[:, self.links]
        ready = (ready & self.exists[..., None]).reshape(runs, len(self.links), -1)
        contending = np.tile(ready, self.window)
        return np.pad(contending, ((0, 0), (0, 0), (0, 1)), constant_values=1).astype(np.int8)

    def counters(self) -> dict[str, Ints]:
        """Return each run's number of slots so far in which INTENT messages collided."""
        return {"ties": self.contest.ties}

    def overhead(self, network: Mesh) -> float:
        """Return the share of a slot that contention takes, which on a mesh counts as 0."""
        return 0
