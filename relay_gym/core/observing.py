"""What every kind's observations and rewards are made of."""

import enum
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, inlined
from relay_gym.core.protocols import Numbers

# The first rows of a state's `outcome`, which describes the slot just played.
BACKLOG = 0  # packets in all queues at its end
DELIVERED = 1  # packets that reached their destination
ARRIVED = 2  # packets that entered the network
FORWARDED = 3  # above 0 if a packet moved, but not to its destination
LOST = 5  # packets lost to full buffers and to deadlines; only a lossy network has this row

DTYPES: dict[str, Any] = {"log": np.float32, "counts": np.int64}
MAX_QUEUE = 2**53
"""The bound in the observation space. No run is long enough to reach it."""
MAX_FIRST_QUEUE = 10**12
"""The longest queue that an episode may start with."""
FLOAT32_BYTES = 4

_LOGS = np.array([math.log1p(count) for count in range(4096)], np.float32)


class Reward(enum.IntEnum):
    """The rewards of a slot. An environment's `reward=` is one of these names in lower case."""

    DRIFT = 0  # the fall in backlog
    BACKLOG = 1  # minus the backlog
    THROUGHPUT = 2  # the packets delivered
    PROGRESS = 3  # on a mesh: drift, plus the fall in the hops that packets still have to go
    LOSS = 4  # on a mesh: minus the packets lost


REWARDS = ("drift", "backlog", "throughput")
"""The rewards that every kind of network has."""


def queue_bound(observation: str) -> float:
    """Return the greatest value that a queue has in a "log" or a "counts" observation."""
    return math.log1p(MAX_QUEUE) if observation == "log" else MAX_QUEUE


def space_of(observation: str, queues: int, others: ArrayLike, whole: bool = True) -> spaces.Box:
    """Return the space of this many queues, and then entries whose greatest values are `others`.

    `whole` says that those are whole numbers, which beliefs are not.
    """
    dtype = DTYPES[observation] if whole or observation == "log" else np.float64
    high = np.append([queue_bound(observation)] * queues, others).astype(dtype)
    return spaces.Box(np.zeros_like(high), high, dtype=dtype)


@inlined
def log_count(count: int) -> np.float32:
    """Return log(1 + count), from a table where the count is small."""
    return _LOGS[np.uint64(count)] if count < len(_LOGS) else np.float32(math.log1p(count))


@inlined
def put_count(out: Numbers, column: int | np.integer, count: int) -> None:
    """Write a count into `out[column]`: as `log_count` into float32, or as it is if wider."""
    if out.itemsize == FLOAT32_BYTES:
        out[column] = log_count(count)
    else:
        out[column] = count


@inlined
def put_counts(out: Numbers, column: int, counts: Ints) -> None:
    """Write each run's count into a column of `out`, as `put_count` does."""
    place, longest = np.uint64(column), 0
    for run in range(len(out)):
        longest = max(longest, counts[run])
    if out.itemsize == FLOAT32_BYTES and longest < len(_LOGS):  # the usual case needs no branch
        for run in range(len(out)):
            out[run, place] = _LOGS[np.uint64(counts[run])]
    else:
        for run in range(len(out)):
            put_count(out[run], place, counts[run])


def counts_from(observations: Numbers, queues: int, observation: str) -> Numbers:
    """Return the lengths of the queues that observations show, shaped (queue, run).

    Logarithms give exact counts up to a million packets a queue.
    """
    most = queue_bound(observation) * 1.001  # allows for rounding to float32
    if not (observations.min() >= 0 and observations[:, :queues].max() <= most):
        raise InputError(
            "observation has a value that is negative, too large or NaN. Pass it as the "
            "environment returns it, not normalised"
        )
    counts = observations[:, :queues].T
    return np.rint(np.expm1(counts, dtype=np.float64)) if observation == "log" else counts


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an array that cannot be written through."""
    locked = array.view()
    locked.flags.writeable = False
    return locked


@inlined
def reward_of(outcome: Ints, run: int, reward: int) -> float:
    """Return a run's reward for the slot just played. `reward` is an index into `REWARDS`."""
    if reward == Reward.DRIFT:
        return float(outcome[DELIVERED, run] - outcome[ARRIVED, run])
    return float(-outcome[BACKLOG, run] if reward == Reward.BACKLOG else outcome[DELIVERED, run])
