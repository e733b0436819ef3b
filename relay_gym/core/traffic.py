"""What no scheduler can influence: channels and arrivals.

Both are two-state Markov chains, of which independent slots are the case with equal rows. Each
node takes one 64-bit draw a slot, half for each, so a seed fixes them whatever the actions are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Bytes, Floats, Ints, Words, inlined
from relay_gym.core.network import Network
from relay_gym.core.streams import HALF_RANGE, next_halves, next_word

# Rows of a table of chances: at the start, after a 0, after a 1, then of 2, 3, ... or more.
AT_START, AFTER_NONE, AFTER_SOME, AT_LEAST_TWO = range(4)
# At a rate of 1, more Poisson arrivals than this are rarer than one draw can resolve.
MOST_ARRIVALS = 12


class Traffic(NamedTuple):
    """The laws of a batch's channels and arrivals. Chances are scaled by `HALF_RANGE`."""

    channel_chances: Ints  # (3, node, run)
    arrival_chances: Ints  # (3 or more, node, run)
    trace: Bytes  # (traced node, row); the traced nodes come first
    trace_layout: Ints  # (traced node, 2): its length, and whether it begins another trace
    cursors: Ints  # (traced node, run): the row in play


def chain(shares: Sequence[float], bursts: Sequence[float] | None) -> Floats:
    """The chances of a 1 in chains with these shares of 1s and mean lengths of a run of 1s."""
    share = np.array(shares)
    if bursts is None:
        return np.stack([share, share, share])
    leave = np.where(share < 1, 1 / np.array(bursts), 0)
    enter = np.divide(leave * share, 1 - share, out=np.ones_like(share), where=share < 1)
    return np.stack([share, enter, 1 - leave])


def poisson(means: Sequence[float]) -> Floats:
    rates = np.array(means)
    exactly = [np.exp(-rates) * rates**k / math.factorial(k) for k in range(MOST_ARRIVALS)]
    at_least = 1 - np.cumsum(exactly, axis=0)
    return np.concatenate([at_least[:1], at_least[:1], at_least])


def _scaled(chances: Sequence[Floats]) -> Ints:
    return np.ascontiguousarray(np.rint(np.stack(chances, axis=-1) * HALF_RANGE), np.int64)


def new_traffic(scenarios: Sequence[Network]) -> Traffic:
    """The traffic of one run for each scenario. The scenarios may differ only in rates."""
    distinct = {id(scenario): scenario for scenario in scenarios}
    laws = {key: scenario.chances() for key, scenario in distinct.items()}
    columns = [
        (column, index == 0)
        for trace in scenarios[0].traces
        for index, column in enumerate(trace.states.T)
    ]
    trace = np.zeros((len(columns), max((len(c) for c, _ in columns), default=0)), np.uint8)
    layout = np.zeros((len(columns), 2), np.int64)
    for node, (column, begins) in enumerate(columns):
        trace[node, : len(column)] = column
        layout[node] = len(column), begins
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
    for node in range(len(channels)):
        for_channel, for_arrival = next_halves(random, run)
        channels[node, run] = for_channel < traffic.channel_chances[AT_START, node, run]
        arrivals[node, run] = for_arrival < traffic.arrival_chances[AT_START, node, run]
    row = np.int64(0)
    for node in range(len(traffic.trace)):
        if traffic.trace_layout[node, 1]:
            row = np.int64(next_word(random, run) % np.uint64(traffic.trace_layout[node, 0]))
        traffic.cursors[node, run] = row
        channels[node, run] = traffic.trace[node, row]


@inlined
def _pick(chances: Ints, node: int, run: int, previous: int) -> int:
    after_none, after_some = chances[AFTER_NONE, node, run], chances[AFTER_SOME, node, run]
    return after_some if previous else after_none


@inlined
def draw_next(traffic: Traffic, random: Words, channels: Ints, arrivals: Ints, spare: Ints) -> None:
    """Draw this slot's arrivals and the next slot's channels. `spare` is scratch, a cell a run."""
    nodes, runs = channels.shape
    for node in range(nodes):
        for run in range(runs):
            spare[run] = next_word(random, run)
        for run in range(runs):
            chance = _pick(traffic.channel_chances, node, run, channels[node, run])
            channels[node, run] = (spare[run] >> 32) & (HALF_RANGE - 1) < chance
        for run in range(runs):
            chance = _pick(traffic.arrival_chances, node, run, arrivals[node, run])
            arrivals[node, run] = spare[run] & (HALF_RANGE - 1) < chance
        for row in range(AT_LEAST_TWO, len(traffic.arrival_chances)):
            for run in range(runs):
                chance = traffic.arrival_chances[row, node, run]
                arrivals[node, run] += spare[run] & (HALF_RANGE - 1) < chance
    for node in range(len(traffic.trace)):
        for run in range(runs):
            row = traffic.cursors[node, run] + 1
            row = 0 if row == traffic.trace_layout[node, 0] else row
            traffic.cursors[node, run] = row
            channels[node, run] = traffic.trace[node, row]
