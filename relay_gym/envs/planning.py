"""Snapshots of a single environment, and drawing anew all that its scheduler cannot know."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relay_gym.core.jit import Flags, Floats, Ints
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.core.protocols import State
from relay_gym.core.sensing import NO_REPORT, SIZE, lag_of
from relay_gym.core.streams import HALF_RANGE, draw_keys, rekey
from relay_gym.core.traffic import AFTER_NONE, AFTER_SOME, AT_LEAST_TWO, AT_START
from relay_gym.traces.trace import Trace


class Snapshot(NamedTuple):
    """What `get_state` returns. Only `scenario` and `slot` are meant to be read."""

    scenario: Network
    slot: int
    arrays: tuple[NDArray[Any], ...]
    generator: Any  # the state of `np_random`, which keys later episodes
    maker: int  # tells the environment that it came from


def planning_generator(seed: int) -> np.random.Generator:
    """Independent of `reset(seed=seed)`, whose numbers may be the real future."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))


@functools.lru_cache(maxsize=64)
def _patterns(trace: Trace) -> tuple[Flags, Ints, Ints]:
    """A trace's distinct rows, how often each occurs, and all row numbers in that order."""
    packed = np.packbits(trace.states, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, counts = np.unique(keys, True, True, True)
    return trace.states[first] > 0, counts, np.argsort(which, kind="stable")


def _likely_row(trace: Trace, chances: Floats, generator: np.random.Generator) -> int:
    """A row of the trace, given what is known of each channel as a chance of ON."""
    (patterns, counts, rows), shares = _patterns(trace), np.array(trace.on_shares)
    known, prior = np.where(patterns, chances, 1 - chances), np.where(patterns, shares, 1 - shares)
    # The floor leaves the nearest rows where `reset` has set channels that no row has.
    logs = np.log(np.maximum(known, 1e-30) / prior).sum(axis=1)
    weights = np.cumsum(counts * np.exp(logs - logs.max()))
    pattern = np.searchsorted(weights, generator.random() * weights[-1], "right")
    return int(rows[counts[:pattern].sum() + generator.integers(counts[pattern])])


def _unseen_channels(
    network: Network, state: State, chances: Floats, generator: np.random.Generator
) -> Ints:
    """Shaped (slot, channel): levels from the last slot that could have been reported, in which
    these were the chances of ON, until now. It moves the traces' cursors to match."""
    table, lag = state.traffic.channel_chances[..., 0] / HALF_RANGE, lag_of(network)
    draws = generator.random((lag + 1, len(chances)))
    levels = (draws < chances).astype(np.int64)
    for slot in range(1, lag + 1):
        chance = np.where(levels[slot - 1], table[AFTER_SOME], table[AFTER_NONE])
        higher = draws[slot] * table[AT_START] < table[AT_LEAST_TWO:] * chance
        levels[slot] = (draws[slot] < chance) + higher.sum(axis=0)
    start = 0
    for trace in network.traces:
        columns = slice(start, start := start + len(trace.on_shares))
        rows = (_likely_row(trace, chances[columns], generator) + np.arange(lag + 1)) % len(trace)
        levels[:, columns], state.traffic.cursors[columns] = trace.states[rows], rows[-1]
    return levels


def redraw(
    kind: Kind, network: Network, state: State, slot: int, generator: np.random.Generator
) -> None:
    """Give a batch of one run another future, and leave what has been observed as it is."""
    knowledge, run = state.knowledge, np.zeros(1, np.int64)
    rekey(state.random, run, draw_keys(generator, 1))
    if slot == 0:  # no arrival has shown yet whether a burst is on
        starts = state.traffic.arrival_chances[AT_START]
        state.arrivals[:] = generator.random(starts.shape) * HALF_RANGE < starts
    if knowledge is None:
        if network.traces:
            _unseen_channels(network, state, (state.channels[:, 0] > 0) * 1.0, generator)
        return
    rekey(knowledge.random, run, draw_keys(generator, 1))
    channels = _unseen_channels(network, state, knowledge.chances[:, 0], generator)
    channels *= kind.packets_per_level(state)
    state.channels[:, 0] = channels[-1]
    # The reports on their way tell of the channels that were just replaced.
    delay = network.sensing_delay
    places, reports = (
        (knowledge.clock[0] + 1 + np.arange(delay)) % (delay + 1),
        channels[1 : delay + 1],
    )
    flipped = np.where(reports, 0, np.rint(knowledge.laws[SIZE, :, 0]))
    reports = np.where(generator.random(reports.shape) < knowledge.error, flipped, reports)
    was_sent = knowledge.post[places, :, 0] != NO_REPORT
    knowledge.post[places, :, 0] = np.where(was_sent, reports, NO_REPORT)
