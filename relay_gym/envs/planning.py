"""Snapshots of a single environment, and drawing anew all that its scheduler cannot know."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers, State
from relay_gym.core.sensing import NO_REPORT, SIZE, lag_of
from relay_gym.core.streams import HALF_RANGE, draw_keys, rekey
from relay_gym.core.traffic import AFTER_NONE, AFTER_SOME, AT_LEAST_TWO, AT_START
from relay_gym.traces.trace import Trace

_PLANNING_STREAM = 2
"""The spawn key that sets a planner's random numbers apart from all others of the same seed."""
_LEAST_CHANCE = 1e-30
"""A floor, so that the nearest rows are drawn where `reset` has set channels that no row has."""


class Snapshot(NamedTuple):
    """What `get_state` returns. Only `scenario` and `slot` are meant to be read."""

    scenario: Network
    slot: int
    arrays: tuple[Numbers, ...]
    generator: Mapping[str, Any]  # NumPy's state of `np_random`, which keys later episodes
    maker: int  # a random mark of the environment that it came from


def planning_generator(seed: int) -> np.random.Generator:
    """Return a generator independent of `reset(seed=seed)`, whose draws may be the real future."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PLANNING_STREAM,)))


@functools.lru_cache(maxsize=64)
def _patterns(trace: Trace) -> tuple[Flags, Ints, Ints]:
    """Return a trace's distinct rows, how often each occurs, and the row numbers in that order."""
    packed = np.packbits(trace.states, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    return trace.states[first] > 0, counts, np.argsort(which, kind="stable")


def _draw_row(trace: Trace, chances: Floats, generator: np.random.Generator) -> int:
    """Draw a row of the trace, given what is known of each channel as a chance of being ON."""
    patterns, counts, rows = _patterns(trace)
    shares = np.array(trace.on_shares)
    posterior = np.where(patterns, chances, 1 - chances)
    prior = np.where(patterns, shares, 1 - shares)
    log_likelihoods = np.log(np.maximum(posterior, _LEAST_CHANCE) / prior).sum(axis=1)
    weights = np.cumsum(counts * np.exp(log_likelihoods - log_likelihoods.max()))
    pattern = np.searchsorted(weights, generator.random() * weights[-1], "right")
    return int(rows[counts[:pattern].sum() + generator.integers(counts[pattern])])


def _draw_unseen_channels(
    network: Network, state: State, chances: Floats, generator: np.random.Generator
) -> Ints:
    """Draw the channels' levels in the slots of which no report has come, shaped (slot, channel).

    The first slot is the last that could have been reported, in which the channels were ON with
    these `chances`, and the last slot is the present one. The traces' cursors are moved to match.
    """
    table, lag = state.traffic.channel_chances[..., 0] / HALF_RANGE, lag_of(network)
    draws = generator.random((lag + 1, len(chances)))
    levels = (draws < chances).astype(np.int64)
    for slot in range(1, lag + 1):
        chance = np.where(levels[slot - 1], table[AFTER_SOME], table[AFTER_NONE])
        higher = draws[slot] * table[AT_START] < table[AT_LEAST_TWO:] * chance
        levels[slot] = (draws[slot] < chance) + higher.sum(axis=0)
    start = 0
    for trace in network.traces:
        columns = slice(start, start + len(trace.on_shares))
        start = columns.stop
        rows = (_draw_row(trace, chances[columns], generator) + np.arange(lag + 1)) % len(trace)
        levels[:, columns], state.traffic.cursors[columns] = trace.states[rows], rows[-1]
    return levels


def redraw(
    kind: Kind, network: Network, state: State, slot: int, generator: np.random.Generator
) -> None:
    """Draw anew, in the state of a batch of one run, all that its scheduler has not observed."""
    knowledge, run = state.knowledge, np.zeros(1, np.int64)
    rekey(state.random, run, draw_keys(generator, 1))
    if slot == 0:  # no arrival has shown yet whether a burst is on
        starts = state.traffic.arrival_chances[AT_START]
        state.arrivals[:] = generator.random(starts.shape) * HALF_RANGE < starts
    if knowledge is None:
        if network.traces:
            chances = (state.channels[:, 0] > 0).astype(float)
            _draw_unseen_channels(network, state, chances, generator)
        return
    rekey(knowledge.random, run, draw_keys(generator, 1))
    channels = _draw_unseen_channels(network, state, knowledge.chances[:, 0], generator)
    channels *= kind.packets_per_level(state)
    state.channels[:, 0] = channels[-1]
    # The reports that are on their way are replaced, oldest first, and get sensing errors.
    delay = network.sensing_delay
    reports = channels[1 : delay + 1]
    places = (knowledge.clock[0] + 1 + np.arange(delay)) % (delay + 1)
    flipped = np.where(reports, 0, np.rint(knowledge.laws[SIZE, :, 0]))
    reports = np.where(generator.random(reports.shape) < knowledge.error, flipped, reports)
    was_sent = knowledge.post[places, :, 0] != NO_REPORT
    knowledge.post[places, :, 0] = np.where(was_sent, reports, NO_REPORT)
