"""One SFC64 generator (Chris Doty-Humphrey's design) for each run, with its state in an array.

A stream's state is a column of a (4, runs) array, so a loop over runs vectorises.
"""

import numpy as np

from relay_gym.core.jit import Ints, Words, inlined, kernel

KEY_WORDS = 3
HALF_RANGE = 2**32
"""A draw is cut into two halves, each uniform below this."""


def new_streams(runs: int) -> Words:
    return np.zeros((4, runs), np.uint64)


def draw_keys(generator: np.random.Generator, count: int) -> Words:
    return generator.bit_generator.random_raw((count, KEY_WORDS))


def network_keys(seed: int, runs: int) -> Words:
    """The keys of the first episodes after `env.reset(seed=seed)`."""
    return draw_keys(np.random.default_rng(seed), runs)


def policy_generator(seed: int | None) -> np.random.Generator:
    """The source of a policy's keys, independent of a network's with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))


@inlined
def next_word(random: Words, run: int) -> np.uint64:
    a, b, c, counter = random[0, run], random[1, run], random[2, run], random[3, run]
    word = a + b + counter
    random[0, run] = b ^ (b >> np.uint64(11))
    random[1, run] = c + (c << np.uint64(3))
    random[2, run] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    random[3, run] = counter + np.uint64(1)
    return word


@inlined
def next_halves(random: Words, run: int) -> tuple[np.int64, np.int64]:
    word = next_word(random, run)
    return np.int64(word >> np.uint64(32)), np.int64(word & np.uint64(HALF_RANGE - 1))


@inlined
def uniform(random: Words, run: int) -> float:
    """The next number in [0, 1) from this run's stream, for use in a compiled scheduler."""
    return float(np.int64(next_word(random, run) >> np.uint64(11))) * 2.0**-53


@kernel
def rekey(random: Words, runs: Ints, keys: Words) -> None:
    """Start the given runs' streams from their keys, by SFC64's own seeding rule."""
    for index, run in enumerate(runs):
        for word in range(KEY_WORDS):
            random[word, run] = keys[index, word]
        random[3, run] = 1
        for _ in range(12):
            next_word(random, run)
