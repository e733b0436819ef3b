"""What one node knows. The multi-agent environment and learned back-off rules share it.

A node's observation has, in order:

- its own Q_i and R_i;
- R_1..R_N as last acknowledged, which are 0 for every node but the source;
- the channel vector as it heard it;
- its own index, one-hot;
- its feedback from the last slot, one-hot.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.core.contending import SILENT, check_window
from relay_gym.core.interface import Access
from relay_gym.core.jit import Ints, Words, inlined, kernel
from relay_gym.core.observing import put_count, space_of
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import new_streams, rekey
from relay_gym.relay import contention
from relay_gym.relay.actions import relay_choice
from relay_gym.relay.contention import MacState, contend, hears, senses_another, transmit
from relay_gym.relay.description import Scenario
from relay_gym.relay.observation import RelayInterface
from relay_gym.relay.state import RelayView

# A node's feedback: what it heard of the last slot.
QUIET, WON, ANOTHER_WON, COLLISION = range(4)
FEEDBACK_KINDS = 4


class Medium(NamedTuple):
    """The shared medium: the protocol's state, and each node's feedback from the last slot."""

    mac: MacState
    feedback: Ints  # (node, run)


def new_medium(scenario: Scenario, window: int, runs: int) -> Medium:
    """Return the medium of `runs` runs in which nothing has been heard yet."""
    mac = contention.new_mac_state(scenario, window, runs)
    return Medium(mac, np.zeros((scenario.nodes, runs), np.int64))


def clear_medium(medium: Medium, runs: Ints) -> None:
    """Make these runs forget their last slot, and have an acknowledgement due at once."""
    medium.mac.until_ack[runs] = 0
    medium.feedback[:, runs] = QUIET


def local_size(nodes: int) -> int:
    """Return the length of a node's observation."""
    return 3 * nodes + 1 + FEEDBACK_KINDS


@inlined
def fill_local(view: RelayView, medium: Medium, node: int, run: int, out: Numbers) -> None:
    """Write one node's observation into `out`."""
    mac, nodes = medium.mac, len(view.queues)
    channels_at, index_at, feedback_at = nodes + 1, 2 * nodes + 1, 3 * nodes + 1
    put_count(out, 0, view.queues[node, run])
    put_count(out, 1, view.relayed[node, run])
    for relay in range(1, nodes):
        put_count(out, 1 + relay, 0 if node else mac.acked[relay, run])
    for other in range(nodes):
        # A probe carries its sender's belief, which is turned round if it is misheard.
        belief, heard = view.channels[other, run], mac.heard[node % len(mac.heard), other, run]
        received = belief if heard == (2 * belief >= 1) else 1 - belief
        out[channels_at + other] = received * hears(mac, node, other)
        out[index_at + other] = other == node
    for feedback in range(FEEDBACK_KINDS):
        out[feedback_at + feedback] = medium.feedback[node, run] == feedback


@kernel
def _fill_locals(view: RelayView, medium: Medium, out: Numbers) -> None:
    """Write every node's observation into `out`, which is shaped (run, node, feature)."""
    for run in range(out.shape[0]):
        for node in range(out.shape[1]):
            fill_local(view, medium, node, run, out[run, node])


@kernel
def resolve(view: RelayView, medium: Medium, actions: Numbers) -> None:
    """Play out the nodes' back-offs, and write the network's actions and each node's feedback."""
    mac, (nodes, runs) = medium.mac, view.queues.shape
    contend(mac)
    transmit(view, mac, actions)
    for node in range(nodes):
        listener = node % len(mac.senders)
        for run in range(runs):
            if mac.senders[listener, run] == node:
                medium.feedback[node, run] = WON
            elif senses_another(mac, node, run):
                medium.feedback[node, run] = ANOTHER_WON
            else:
                medium.feedback[node, run] = COLLISION if mac.garbled[listener, run] else QUIET


class RelayAccess(Access[Scenario, RelayView]):
    """Nodes that contend as agents. An action is a back-off mini-slot below W, or W for silence."""

    OPTIONS = relay_choice(True)  # for `transmit`, which may name the relay

    def __init__(self, network: Scenario, runs: int, window: int | None, observation: str) -> None:
        nodes, self.window = network.nodes, check_window(window)
        self.medium, self.random = new_medium(network, self.window, runs), new_streams(runs)
        self.central = RelayInterface(network)
        flag_bounds = [1] * (local_size(nodes) - nodes - 1)
        self.observation_spaces = [
            space_of(observation, nodes + 1, flag_bounds, network.sees_all) for _ in range(nodes)
        ]
        self.action_spaces = [spaces.Discrete(self.window + 1) for _ in range(nodes)]

    def restart(self, view: RelayView, keys: Words) -> None:
        """Start every run anew with the random stream of its key, and play the first probes."""
        rekey(self.random, np.arange(len(keys)), keys)
        clear_medium(self.medium, np.arange(len(keys)))
        self.listen(view)

    def contend(self, view: RelayView, choices: Ints, raw_actions: Numbers) -> None:
        """Write into `raw_actions` what comes of the nodes' `choices`, shaped (node, run)."""
        self.medium.mac.backoffs[:] = np.where(choices < self.window, choices, SILENT)
        resolve(view, self.medium, raw_actions)

    def listen(self, view: RelayView) -> None:
        """Begin the next slot with its probes."""
        contention.listen(view, self.medium.mac, self.random)

    def observe(self, view: RelayView) -> Numbers:
        """Return the observations, shaped (run, node, feature)."""
        space = self.observation_spaces[0]
        observations = np.empty((*view.queues.shape[::-1], *space.shape), space.dtype)
        _fill_locals(view, self.medium, observations)
        return observations

    def masks(self, view: RelayView) -> NDArray[np.int8]:
        """Return masks shaped (run, node, action). A node that can move no packet keeps silent."""
        can_move = self.central.masks(view)[:, : len(view.queues), None]
        ready = can_move.repeat(self.window + 1, axis=-1)
        ready[..., -1] = True
        return ready.astype(np.int8)

    def counters(self) -> dict[str, Ints]:
        """Return each run's slots so far with colliding INTENTs (ties), and with colliding data."""
        return {"ties": self.medium.mac.ties, "collisions": self.medium.mac.collisions}

    def overhead(self, network: Scenario) -> float:
        """Return the share of a slot that contention takes."""
        return contention.overhead(network, self.window)
