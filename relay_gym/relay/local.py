"""What one node knows. The multi-agent environment and learned back-off rules share it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.core.contending import SILENT, check_window
from relay_gym.core.interface import Access
from relay_gym.core.jit import Ints, Words, inlined, kernel
from relay_gym.core.observing import put_count, space_of
from relay_gym.core.streams import new_streams, rekey
from relay_gym.relay.contention import (
    MacState,
    contend,
    hears,
    listen,
    new_mac_state,
    overhead,
    senses_another,
    transmit,
)
from relay_gym.relay.description import Scenario
from relay_gym.relay.observation import RelayInterface
from relay_gym.relay.state import View

# What a node heard of the last slot.
QUIET, WON, ANOTHER_WON, COLLISION = range(4)
REPORTS = 4


class Medium(NamedTuple):
    mac: MacState
    last: Ints  # (node, run)


def new_medium(scenario: Scenario, window: int, runs: int) -> Medium:
    return Medium(new_mac_state(scenario, window, runs), np.zeros((scenario.nodes, runs), np.int64))


def clear_medium(medium: Medium, runs: Ints) -> None:
    medium.mac.until_ack[runs] = 0
    medium.last[:, runs] = QUIET


def local_size(nodes: int) -> int:
    return 3 * nodes + 1 + REPORTS


@inlined
def fill_local(view: View, medium: Medium, node: int, run: int, out: NDArray[Any]) -> None:
    """Its Q and R; R_1..R_N as acknowledged (the source only); the channel vector as it heard
    it; then its index and what it heard of the last slot, each one-hot."""
    mac, nodes = medium.mac, len(view.queues)
    put_count(out, 0, view.queues[node, run])
    put_count(out, 1, view.relayed[node, run])
    for relay in range(1, nodes):
        put_count(out, 1 + relay, 0 if node else mac.acked[relay, run])
    for other in range(nodes):
        # A probe carries its sender's belief, which is turned round if it is misheard.
        belief, heard = view.channels[other, run], mac.heard[node % len(mac.heard), other, run]
        told = belief if heard == (2 * belief >= 1) else 1 - belief
        out[nodes + 1 + other] = told * hears(mac, node, other)
        out[2 * nodes + 1 + other] = other == node
    for report in range(REPORTS):
        out[3 * nodes + 1 + report] = medium.last[node, run] == report


@kernel
def fill_locals(view: View, medium: Medium, out: NDArray[Any]) -> None:
    """`out` is shaped (run, node, feature)."""
    for run in range(out.shape[0]):
        for node in range(out.shape[1]):
            fill_local(view, medium, node, run, out[run, node])


@kernel
def resolve(view: View, medium: Medium, actions: Ints) -> None:
    """From the nodes' back-offs to the network's action, noting what each node hears."""
    mac, (nodes, runs) = medium.mac, view.queues.shape
    contend(mac)
    transmit(view, mac, actions)
    for node in range(nodes):
        listener = node % len(mac.senders)
        for run in range(runs):
            if mac.senders[listener, run] == node:
                medium.last[node, run] = WON
            elif senses_another(mac, node, run):
                medium.last[node, run] = ANOTHER_WON
            else:
                medium.last[node, run] = COLLISION if mac.garbled[listener, run] else QUIET


class RelayAccess(Access):
    """A node's action is a back-off mini-slot below W, or W for silence."""

    OPTIONS = {"choose_relay": True}  # noqa: RUF012

    def __init__(self, network: Scenario, runs: int, window: int | None, observation: str) -> None:
        nodes, self.window = network.nodes, check_window(window)
        self.medium, self.random = new_medium(network, self.window, runs), new_streams(runs)
        self.whole = RelayInterface(network)
        flags = [1] * (local_size(nodes) - nodes - 1)
        self.observation_spaces = [
            space_of(observation, nodes + 1, flags, network.sees_all) for _ in range(nodes)
        ]
        self.action_spaces = [spaces.Discrete(self.window + 1) for _ in range(nodes)]

    def restart(self, view: View, keys: Words) -> None:
        rekey(self.random, np.arange(len(keys)), keys)
        clear_medium(self.medium, np.arange(len(keys)))
        self.listen(view)

    def contend(self, view: View, choices: Ints, raw_actions: Ints) -> None:
        self.medium.mac.backoffs[:] = np.where(choices < self.window, choices, SILENT)
        resolve(view, self.medium, raw_actions)

    def listen(self, view: View) -> None:
        listen(view, self.medium.mac, self.random)

    def observe(self, view: View) -> NDArray[Any]:
        space = self.observation_spaces[0]
        observations = np.empty((*view.queues.shape[::-1], *space.shape), space.dtype)
        fill_locals(view, self.medium, observations)
        return observations

    def masks(self, view: View) -> NDArray[np.int8]:
        ready = self.whole.masks(view)[:, : len(view.queues), None].repeat(self.window + 1, axis=-1)
        ready[..., -1] = True
        return ready.astype(np.int8)

    def counters(self) -> dict[str, Ints]:
        return {"ties": self.medium.mac.ties, "collisions": self.medium.mac.collisions}

    def overhead(self, network: Scenario) -> float:
        return overhead(network, self.window)
