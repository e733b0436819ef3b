"""Observations, masks and rewards: how the state looks to an agent."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.checks import InputError
from relay_gym.core.dynamics import action_count, fill_mask
from relay_gym.core.jit import Flags, Ints, inlined, kernel
from relay_gym.core.state import ARRIVED, BACKLOG, DELIVERED, View, read_only

DTYPES: dict[str, Any] = {"log": np.float32, "counts": np.int64}
REWARDS = ("drift", "backlog", "throughput")
MAX_QUEUE = 2**53
"""The bound in the observation space. No run is long enough to reach it."""

_LOGS = np.array([math.log1p(count) for count in range(4096)], np.float32)


def observation_size(nodes: int) -> int:
    return 3 * nodes - 1


def queue_bound(observation: str) -> float:
    return math.log1p(MAX_QUEUE) if observation == "log" else MAX_QUEUE


def observation_space(nodes: int, observation: str) -> spaces.Box:
    dtype = DTYPES[observation]
    high = np.array([queue_bound(observation)] * (2 * nodes - 1) + [1] * nodes, dtype)
    return spaces.Box(np.zeros_like(high), high, dtype=dtype)


@inlined
def log_count(count: int) -> np.float32:
    return _LOGS[np.uint64(count)] if count < len(_LOGS) else np.float32(math.log1p(count))


@inlined
def put_count(out: NDArray[Any], column: int, count: int) -> None:
    if out.itemsize == 4:
        out[column] = log_count(count)
    else:
        out[column] = count


@inlined
def fill_observation(view: View, run: int, out: NDArray[Any]) -> None:
    """Write Q_0..Q_N, R_1..R_N, s_0..s_N: as logarithms into float32, as counts into int64."""
    nodes = len(view.queues)
    for node in range(nodes):
        put_count(out, node, view.queues[node, run])
        out[2 * nodes - 1 + node] = view.channels[node, run]
    for relay in range(1, nodes):
        put_count(out, nodes - 1 + relay, view.relayed[relay, run])


@kernel
def fill_observations(view: View, out: NDArray[Any]) -> None:
    for run in range(len(out)):
        fill_observation(view, run, out[run])


def observe(view: View, observation: str) -> NDArray[Any]:
    nodes, runs = view.queues.shape
    out = np.empty((runs, observation_size(nodes)), DTYPES[observation])
    fill_observations(view, out)
    return out


def view_from(observations: NDArray[Any], nodes: int, logarithms: bool) -> View:
    """The inverse of `observe`. Logarithms give exact counts up to a million packets a queue."""
    bound = queue_bound("log" if logarithms else "counts")
    if not (observations.min() >= 0 and observations.max() <= bound * 1.001):
        raise InputError(
            "observation has a value that is negative, too large or NaN. Pass it as the "
            "environment returns it, not normalised"
        )
    counts = observations[:, : 2 * nodes - 1].T
    if logarithms:
        counts = np.rint(np.expm1(counts, dtype=np.float64))
    state = np.zeros((3, nodes, len(observations)), np.int64)
    state[0] = counts[:nodes]
    state[1, 1:] = counts[nodes:]
    state[2] = observations[:, 2 * nodes - 1 :].T > 0.5
    return read_only(*state)


@kernel
def _fill_masks(view: View, masks: Flags) -> None:
    for run in range(len(masks)):
        fill_mask(view, run, masks[run])


def action_masks(view: View, choose_relay: bool) -> Flags:
    nodes, runs = view.queues.shape
    masks = np.empty((runs, action_count(nodes, choose_relay)), bool)
    _fill_masks(view, masks)
    return masks


@inlined
def reward_of(outcome: Ints, run: int, kind: int) -> float:
    """The slot's reward. `kind` is an index into `REWARDS`."""
    if kind == 0:
        return float(outcome[DELIVERED, run] - outcome[ARRIVED, run])
    return float(-outcome[BACKLOG, run] if kind == 1 else outcome[DELIVERED, run])
