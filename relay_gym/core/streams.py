"""One SFC64 generator (Chris Doty-Humphrey's design) for each run, with its state in an array.

A stream's state is a column of a (4, runs) array, so a loop over runs vectorises.
"""

import numpy as np

from relay_gym.core.jit import Ints, Words, inlined, kernel

# The rows of an array of streams: the generator's three words, and its counter.
A, B, C, COUNTER = range(4)
STATE_WORDS = 4
KEY_WORDS = 3
"""The words in a key, which seeds one stream."""
WARM_UP_DRAWS = 12
"""The draws that SFC64 discards after seeding."""
HALF_BITS = 32
HALF_RANGE = 2**HALF_BITS
"""A draw is cut into two halves, each uniform below this."""
VECTOR_RUNS = 16
"""This many runs fill the vector instructions. With fewer, it is quicker to go run by run."""

Stream = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def new_streams(runs: int) -> Words:
    """Return a stream for each run. `rekey` must seed it before its first draw."""
    return np.zeros((STATE_WORDS, runs), np.uint64)


def draw_keys(generator: np.random.Generator, count: int) -> Words:
    """Return `count` keys from a NumPy generator, one in each row."""
    return generator.bit_generator.random_raw((count, KEY_WORDS))


def network_keys(seed: int, runs: int) -> Words:
    """Return the keys of the first episodes after `env.reset(seed=seed)`."""
    return draw_keys(np.random.default_rng(seed), runs)


def policy_generator(seed: int | None) -> np.random.Generator:
    """Return the source of a policy's keys, independent of a network's with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))


@inlined
def load_stream(random: Words, run: int) -> Stream:
    """Return one run's stream as numbers, for a loop that makes many draws from it."""
    return random[A, run], random[B, run], random[C, run], random[COUNTER, run]


@inlined
def store_stream(random: Words, run: int, stream: Stream) -> None:
    """Put back the stream that `load_stream` took."""
    random[A, run], random[B, run], random[C, run], random[COUNTER, run] = stream


@inlined
def advance(stream: Stream) -> tuple[np.uint64, Stream]:
    """Return 64 random bits, and the stream after them."""
    a, b, c, counter = stream
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return word, (a, b, rotated + word, counter + np.uint64(1))


@inlined
def next_word(random: Words, run: int) -> np.uint64:
    """Advance this run's stream, and return 64 random bits."""
    word, stream = advance(load_stream(random, run))
    store_stream(random, run, stream)
    return word


@inlined
def upper_half(word: np.uint64) -> np.int64:
    """Return the upper half of a draw."""
    return np.int64(word >> np.uint64(HALF_BITS))


@inlined
def next_halves(random: Words, run: int) -> tuple[np.int64, np.int64]:
    """Advance this run's stream, and return the upper and the lower half of its draw."""
    word = next_word(random, run)
    return upper_half(word), np.int64(word & np.uint64(HALF_RANGE - 1))


@inlined
def uniform(random: Words, run: int) -> float:
    """Draw a random number from a run's own stream, inside a compiled scheduler.

    Args:
        random: The random streams that the scheduler was called with. The run's stream advances.
        run: The index of the run.

    Returns:
        A number that is uniform on [0, 1).

    Example:
        >>> import relay_gym
        >>> @relay_gym.scheduler
        ... def any_node(view, memory, random, actions):
        ...     nodes, runs = view.queues.shape
        ...     for run in range(runs):
        ...         actions[run] = int(nodes * relay_gym.uniform(random, run))
    """
    return float(np.int64(next_word(random, run) >> np.uint64(11))) * 2.0**-53


@kernel
def rekey(random: Words, runs: Ints, keys: Words) -> None:
    """Seed these runs' streams in `random` from their keys, by SFC64's own rule."""
    for index, run in enumerate(runs):
        for word in range(KEY_WORDS):
            random[word, run] = keys[index, word]
        random[COUNTER, run] = 1
        for _ in range(WARM_UP_DRAWS):
            next_word(random, run)
