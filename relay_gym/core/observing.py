"""What every kind's observations and rewards are made of."""

import enum
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, inlined

# The first rows of a state's `outcome`, which describes the slot just played.
BACKLOG = 0  # packets in all queues at its end
DELIVERED = 1
ARRIVED = 2
FORWARDED = 3  # above 0 if a packet moved, but not to its destination

DTYPES: dict[str, Any] = {"log": np.float32, "counts": np.int64}
MAX_QUEUE = 2**53
"""The bound in the observation space. No run is long enough to reach it."""
MAX_FIRST_QUEUE = 10**12

_LOGS = np.array([math.log1p(count) for count in range(4096)], np.float32)


class Reward(enum.IntEnum):
    """The rewards of a slot. An environment's `reward=` is one of these names in lower case."""

    DRIFT = 0  # the fall in backlog
    BACKLOG = 1  # minus the backlog
    THROUGHPUT = 2  # the packets delivered
    PROGRESS = 3  # on a mesh: drift, plus the fall in the hops that packets still have to go


REWARDS = ("drift", "backlog", "throughput")
"""The rewards that every kind of network has."""


def queue_bound(observation: str) -> float:
    return math.log1p(MAX_QUEUE) if observation == "log" else MAX_QUEUE


def space_of(observation: str, queues: int, others: ArrayLike, whole: bool = True) -> spaces.Box:
    """For this many queues, followed by entries with these greatest values. Beliefs are not
    `whole` numbers."""
    dtype = DTYPES[observation] if whole or observation == "log" else np.float64
    high = np.append([queue_bound(observation)] * queues, others).astype(dtype)
    return spaces.Box(np.zeros_like(high), high, dtype=dtype)


@inlined
def log_count(count: int) -> np.float32:
    return _LOGS[np.uint64(count)] if count < len(_LOGS) else np.float32(math.log1p(count))


@inlined
def put_count(out: NDArray[Any], column: Any, count: int) -> None:
    """As a logarithm into float32, and as it is into anything wider."""
    if out.itemsize == 4:
        out[column] = log_count(count)
    else:
        out[column] = count


@inlined
def put_counts(out: NDArray[Any], column: int, counts: Ints) -> None:
    """`put_count` down a column. The usual, short queues take a loop without a branch."""
    place, longest = np.uint64(column), 0
    for run in range(len(out)):
        longest = max(longest, counts[run])
    if out.itemsize == 4 and longest < len(_LOGS):
        for run in range(len(out)):
            out[run, place] = _LOGS[np.uint64(counts[run])]
    else:
        for run in range(len(out)):
            put_count(out[run], place, counts[run])


def counts_from(observations: NDArray[Any], queues: int, observation: str) -> NDArray[Any]:
    """Shaped (queue, run). Logarithms give exact counts up to a million packets a queue."""
    if not (
        observations.min() >= 0
        and observations[:, :queues].max() <= queue_bound(observation) * 1.001
    ):
        raise InputError(
            "observation has a value that is negative, too large or NaN. Pass it as the "
            "environment returns it, not normalised"
        )
    counts = observations[:, :queues].T
    return np.rint(np.expm1(counts, dtype=np.float64)) if observation == "log" else counts


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    locked = array.view()
    locked.flags.writeable = False
    return locked


@inlined
def reward_of(outcome: Ints, run: int, kind: int) -> float:
    """The slot's reward. `kind` is an index into `REWARDS`."""
    if kind == Reward.DRIFT:
        return float(outcome[DELIVERED, run] - outcome[ARRIVED, run])
    return float(-outcome[BACKLOG, run] if kind == Reward.BACKLOG else outcome[DELIVERED, run])
