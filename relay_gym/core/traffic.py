"""What no scheduler can influence: channels and arrivals.

Both are two-state Markov chains, of which independent slots are the case with equal rows. Further
rows add further levels: the chain says whether the level is above 0, and which it is then is drawn
anew in each slot. Channel i and stream i of arrivals share one 64-bit draw a slot, half for each,
so a seed fixes them whatever the actions are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relay_gym.core.jit import Bytes, Floats, Ints, Words, inlined
from relay_gym.core.network import Network
from relay_gym.core.streams import (
    HALF_BITS,
    HALF_RANGE,
    VECTOR_RUNS,
    advance,
    load_stream,
    next_halves,
    next_word,
    store_stream,
    upper_half,
)

# Rows of a table of chances: at the start, after a 0, after a 1, then of 2, 3, ... or more
# in the steady state.
AT_START, AFTER_NONE, AFTER_SOME, AT_LEAST_TWO = range(4)
# Columns of `Traffic.trace_layout`: the trace's rows, 1 for its first channel, and the channel.
LENGTH, BEGINS_TRACE, CHANNEL = range(3)
# At a rate of 1, more Poisson arrivals than this are rarer than one draw can resolve.
MOST_ARRIVALS = 12
MAX_POISSON_MEAN = 20
ARRIVALS = ("bernoulli", "poisson", "bursts")


class Traffic(NamedTuple):
    """The laws of a batch's channels and arrivals. Chances are scaled by `HALF_RANGE`."""

    channel_chances: Ints  # (3 or more, channel, run)
    arrival_chances: Ints  # (3 or more, stream, run)
    trace: Bytes  # (traced channel, row), trace by trace
    trace_layout: Ints  # (traced channel, 3)
    cursors: Ints  # (traced channel, run): the row in play


def chain(shares: Sequence[float], bursts: Sequence[float] | None) -> Floats:
    """Return the table of chances for chains with these shares of 1s.

    `bursts` has the mean lengths of a spell of 1s, or is None for independent slots.
    """
    share = np.array(shares)
    if bursts is None:
        return np.stack([share, share, share])
    leave = np.where(share < 1, 1 / np.array(bursts), 0)
    enter = np.divide(leave * share, 1 - share, out=np.ones_like(share), where=share < 1)
    return np.stack([share, enter, 1 - leave])


def levels(probs: ArrayLike) -> Floats:
    """Return the table of chances for independent slots, from those of 0, 1, 2, ... by row."""
    at_least = np.maximum(1 - np.cumsum(probs, axis=0), 0)
    return np.concatenate([at_least[:1], at_least[:1], at_least])


def most_events(arrivals: str, mean: float) -> int:
    """Return the most arrivals that this kind of traffic can bring in a slot, at this mean."""
    return math.ceil(MOST_ARRIVALS * max(mean, 1) ** 0.6) if arrivals == "poisson" else 1


def arrival_chances(
    arrivals: str, means: Sequence[float], bursts: Sequence[float] | None
) -> Floats:
    """Return the table of chances for streams of arrivals of one kind, with these means."""
    if arrivals != "poisson":
        return chain(means, bursts if arrivals == "bursts" else None)
    rates, counts = np.array(means), range(most_events(arrivals, max(means)))
    return levels([np.exp(-rates) * rates**k / float(math.factorial(k)) for k in counts])


def side_by_side(tables: Sequence[Floats]) -> Floats:
    """Stack tables of chances along a new last axis. A level that a table lacks has no chance."""
    stacked = np.zeros((max(map(len, tables)), *tables[0].shape[1:], len(tables)))
    for place, table in enumerate(tables):
        stacked[: len(table), ..., place] = table
    return stacked


def _scaled(chances: Sequence[Floats]) -> Ints:
    scaled = np.rint(side_by_side(chances) * HALF_RANGE).astype(np.int64)
    scaled.flags.writeable = False
    return scaled


def new_traffic(scenarios: Sequence[Network]) -> Traffic:
    """Return the traffic of one run for each scenario. The scenarios may differ only in rates."""
    distinct = {id(scenario): scenario for scenario in scenarios}
    laws = {key: scenario.chances() for key, scenario in distinct.items()}
    columns = [
        (replay.trace.states[:, column], column == replay.columns[0], channel)
        for replay in scenarios[0].replays
        for column, channel in replay.driven()
    ]
    trace = np.zeros((len(columns), max((len(c) for c, _, _ in columns), default=0)), np.uint8)
    layout = np.zeros((len(columns), 3), np.int64)
    for traced, (column, begins, channel) in enumerate(columns):
        trace[traced, : len(column)] = column
        layout[traced] = len(column), begins, channel
    return Traffic(
        channel_chances=_scaled([laws[id(s)][0] for s in scenarios]),
        arrival_chances=_scaled([laws[id(s)][1] for s in scenarios]),
        trace=trace,
        trace_layout=layout,
        cursors=np.zeros((len(columns), len(scenarios)), np.int64),
    )


@inlined
def draw_first(traffic: Traffic, random: Words, channels: Ints, arrivals: Ints, run: int) -> None:
    """Start one run's chains in their steady state, and each of its traces at a random row."""
    for index in range(max(len(channels), len(arrivals))):
        for_channel, for_arrival = next_halves(random, run)
        if index < len(channels):
            channels[index, run] = for_channel < traffic.channel_chances[AT_START, index, run]
            for row in range(AT_LEAST_TWO, len(traffic.channel_chances)):
                channels[index, run] += for_channel < traffic.channel_chances[row, index, run]
        if index < len(arrivals):
            arrivals[index, run] = for_arrival < traffic.arrival_chances[AT_START, index, run]
    cursor = np.int64(0)
    for traced in range(len(traffic.trace)):
        if traffic.trace_layout[traced, BEGINS_TRACE]:
            length = np.uint64(traffic.trace_layout[traced, LENGTH])
            cursor = np.int64(next_word(random, run) % length)
        traffic.cursors[traced, run] = cursor
        channels[traffic.trace_layout[traced, CHANNEL], run] = traffic.trace[traced, cursor]


@inlined
def _move_on(chances: Ints, states: Ints, index: int, words: Ints, shift: int) -> None:
    """Draw one chain's next state in every run, from the half of each word that `shift` picks."""
    for run in range(len(words)):
        after_none, after_some = chances[AFTER_NONE, index, run], chances[AFTER_SOME, index, run]
        chance = after_some if states[index, run] else after_none
        states[index, run] = (words[run] >> shift) & (HALF_RANGE - 1) < chance
    for row in range(AT_LEAST_TWO, len(chances)):
        for run in range(len(words)):
            draw = (words[run] >> shift) & (HALF_RANGE - 1)
            states[index, run] += draw < chances[row, index, run]


@inlined
def _move_on_in_blocks(
    chances: Ints, random: Words, channels: Ints, first: int, halves: Ints | None
) -> None:
    """Do as `_move_on` for the ON/OFF channels from `first` on, but sooner if the runs are few.

    Each run fills its column of `halves` with draws, and one loop then covers that whole block.
    """
    if halves is None:
        return
    for start in range(first, len(channels), len(halves)):
        states = channels[start : start + len(halves)]
        for run in range(states.shape[1]):
            stream = load_stream(random, run)
            for index in range(len(states)):
                word, stream = advance(stream)
                halves[index, run] = upper_half(word)
            store_stream(random, run, stream)
        after_none, after_some = chances[AFTER_NONE, start:].flat, chances[AFTER_SOME, start:].flat
        for cell in range(states.size):
            if_off, if_on = after_none[cell], after_some[cell]
            states.flat[cell] = halves.flat[cell] < (if_on if states.flat[cell] else if_off)


@inlined
def _has_levels_in_bursts(chances: Ints, index: int, runs: int) -> bool:
    """Whether the chain has both memory and levels above 1, in any run."""
    if len(chances) <= AT_LEAST_TWO:
        return False
    memory = levels = 0
    for run in range(runs):
        memory |= chances[AFTER_NONE, index, run] ^ chances[AFTER_SOME, index, run]
        levels |= chances[AT_LEAST_TWO, index, run]
    return memory != 0 and levels != 0


@inlined
def _move_on_in_bursts(chances: Ints, channels: Ints, index: int, words: Ints) -> None:
    """`_move_on`, with each level's chance scaled as the chance of ON is by the last state."""
    for run in range(len(words)):
        draw = (words[run] >> HALF_BITS) & (HALF_RANGE - 1)
        share = float(chances[AT_START, index, run])
        chance = chances[AFTER_SOME if channels[index, run] else AFTER_NONE, index, run]
        channels[index, run] = draw < chance
        for row in range(AT_LEAST_TWO, len(chances)):
            channels[index, run] += draw * share < chances[row, index, run] * float(chance)


@inlined
def draw_next(
    traffic: Traffic,
    random: Words,
    channels: Ints,
    arrivals: Ints,
    words: Ints,
    halves: Ints | None = None,
) -> None:
    """Write this slot's `arrivals` and the next slot's `channels`, in every run.

    `words` is scratch, with a cell for each run. Only a mesh gives `halves`, scratch with some
    rows for each run. It can have many channels, and channels with levels above 1, and the relay
    network's kernel is spared those tests.
    """
    runs, chains = len(words), max(len(channels), len(arrivals))
    is_mesh = halves is not None
    if is_mesh and runs < VECTOR_RUNS and len(traffic.channel_chances) <= AT_LEAST_TWO:
        chains = len(arrivals)  # The further channels are drawn below, in the same order.
    for index in range(chains):
        for run in range(runs):
            words[run] = next_word(random, run)
        if index < len(channels):
            if is_mesh and _has_levels_in_bursts(traffic.channel_chances, index, runs):
                _move_on_in_bursts(traffic.channel_chances, channels, index, words)
            else:
                _move_on(traffic.channel_chances, channels, index, words, HALF_BITS)
        if index < len(arrivals):
            _move_on(traffic.arrival_chances, arrivals, index, words, 0)
    _move_on_in_blocks(traffic.channel_chances, random, channels, chains, halves)
    for traced in range(len(traffic.trace)):
        channel = traffic.trace_layout[traced, CHANNEL]
        for run in range(runs):
            row = traffic.cursors[traced, run] + 1
            row = 0 if row == traffic.trace_layout[traced, LENGTH] else row
            traffic.cursors[traced, run] = row
            channels[channel, run] = traffic.trace[traced, row]
