"""What one node knows. The multi-agent environment and learned back-off rules share it."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.core.contention import Radio, contend, new_radio, senses_another, transmit
from relay_gym.core.jit import Ints, inlined, kernel
from relay_gym.core.state import View
from relay_gym.envs.observations import DTYPES, put_count, queue_bound
from relay_gym.scenarios.scenario import Scenario

# What a node heard of the last slot.
QUIET, WON, ANOTHER_WON, COLLISION = range(4)
REPORTS = 4


class Medium(NamedTuple):
    radio: Radio
    last: Ints  # (node, run)


def new_medium(scenario: Scenario, window: int, runs: int) -> Medium:
    return Medium(new_radio(scenario, window, runs), np.zeros((scenario.nodes, runs), np.int64))


def clear_medium(medium: Medium, runs: Ints) -> None:
    medium.radio.until_ack[runs] = 0
    medium.last[:, runs] = QUIET


def local_size(nodes: int) -> int:
    return 3 * nodes + 1 + REPORTS


def local_space(nodes: int, observation: str) -> spaces.Box:
    high = np.ones(local_size(nodes), DTYPES[observation])
    high[: nodes + 1] = queue_bound(observation)
    return spaces.Box(np.zeros_like(high), high, dtype=DTYPES[observation])


@inlined
def fill_local(view: View, medium: Medium, node: int, run: int, out: NDArray[Any]) -> None:
    """Its Q and R; R_1..R_N as acknowledged (the source only); the channel vector as it heard
    it; then its index and what it heard of the last slot, each one-hot."""
    radio, nodes = medium.radio, len(view.queues)
    put_count(out, 0, view.queues[node, run])
    put_count(out, 1, view.relayed[node, run])
    for relay in range(1, nodes):
        put_count(out, 1 + relay, 0 if node else radio.acked[relay, run])
    for other in range(nodes):
        out[nodes + 1 + other] = radio.heard[node % len(radio.heard), other, run]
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
    radio, (nodes, runs) = medium.radio, view.queues.shape
    contend(radio)
    transmit(view, radio, actions)
    for node in range(nodes):
        listener = node % len(radio.senders)
        for run in range(runs):
            if radio.senders[listener, run] == node:
                medium.last[node, run] = WON
            elif senses_another(radio, node, run):
                medium.last[node, run] = ANOTHER_WON
            else:
                medium.last[node, run] = COLLISION if radio.garbled[listener, run] else QUIET
