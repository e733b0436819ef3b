"""Relative value iteration (White, 1963) for the least mean backlog, on queues that are capped.

A state is Q_0 and each relay's total, which is all that the backlog depends on. The values are
those of the state just after the scheduler's move, before arrivals. A sweep computes

    V'(x) = E[ backlog(y) + the least V(y after a move) ],   with y = x + arrivals,

where the mean is over the arrivals and the channels, and the moves are those that the channels
allow, or none. The least and the greatest of V' − V bound the optimum (Odoni, 1969).

An arrival at a full queue is dropped, at a price above the time that the queues need to drain.
A packet that stays cannot cost more than that, so dropping never pays.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, inlined, kernel
from relay_gym.relay.load import load_of

MAX_NODES = 4
"""Smaller networks are padded with relays that are never ON and hold nothing."""
MOVES = 2 * MAX_NODES - 1
"""A delivery by each node, and then a forward to each relay."""
PRICE_MARGIN = 1.5
"""The price of a dropped packet, as a multiple of the time that the queues need to drain."""


class Grid(NamedTuple):
    """The states, as (row, column). The column is the longest queue, so inner loops vectorise."""

    on_probs: Floats  # (node,)
    rates: Floats  # (node,)
    column_node: int  # the node whose queue is the column
    packets: Floats  # (row,): in the other queues
    above: Ints  # (row, node): the row with one more packet there, or -1 at the cap
    move_rows: Ints  # (row, move): the row that it leads to; the spare last one if impossible
    move_shifts: Ints  # (move,): the change of column, plus 1
    row_prices: Floats  # (row,): a drop costs this and the column's price
    column_prices: Floats  # (column,)
    values: Floats  # (row + 1, column + 2), with a border of infinity
    new_values: Floats  # (row, column)


def drain_slots(on_probs: Floats, rates: Floats) -> Floats:
    """Return for each node a bound on the slots that a packet there adds to the time to drain."""
    slots_per_packet = np.array([load_of(on_probs, unit) for unit in np.eye(len(rates))])
    spare_share = 1 - load_of(on_probs, rates)
    return np.where(np.isfinite(slots_per_packet), slots_per_packet, 0) / spare_share


@inlined
def _copy_values_after(grid: Grid, row: int, move: int, out: Floats) -> None:
    source = grid.values[grid.move_rows[row, move], grid.move_shifts[move] :]
    for column in range(len(out)):
        out[column] = source[column]


@inlined
def _least(one: float, other: float) -> float:
    return one if one < other else other


@inlined
def _apply_best_move(grid: Grid, row: int, after_move: Floats) -> None:
    """Write into the row's new values its backlog, plus the best move's mean over the channels."""
    for move in range(MOVES):
        _copy_values_after(grid, row, move, after_move[move])
    p0, p1, p2, p3 = grid.on_probs[0], grid.on_probs[1], grid.on_probs[2], grid.on_probs[3]
    stay, out, packets = grid.values[row, 1:], grid.new_values[row], grid.packets[row]
    for column in range(len(out)):
        # Move 0 is the source's delivery, 1 to 3 are the relays', and 4 to 6 are the forwards.
        forwards = after_move[4, column], after_move[5, column], after_move[6, column]
        forward = _least(forwards[0], _least(forwards[1], forwards[2]))
        # The best that can be done without the relays' channels, with the source ON and OFF.
        on, off = _least(stay[column], after_move[0, column]), _least(stay[column], forward)
        relays = after_move[1, column], after_move[2, column], after_move[3, column]
        mean = p0 * _mean_best_of_three(on, relays, p1, p2, p3)
        out[column] = packets + mean + (1 - p0) * _mean_best_of_three(off, relays, p1, p2, p3)
    for column in range(len(out)):
        out[column] += column  # the packets in the column's own queue


@inlined
def _mean_best_of_two(best: float, second: float, third: float, p2: float, p3: float) -> float:
    """Return the mean of the least of `best` and the values of those of two relays that are ON."""
    other = _least(best, second)
    second_on = other + p3 * (_least(other, third) - other)
    second_off = best + p3 * (_least(best, third) - best)
    return second_off + p2 * (second_on - second_off)


@inlined
def _mean_best_of_three(
    best: float, relays: tuple[float, ...], p1: float, p2: float, p3: float
) -> float:
    """Return the mean of the least of `best` and the values of those relays that are ON."""
    first_on = _mean_best_of_two(_least(best, relays[0]), relays[1], relays[2], p2, p3)
    first_off = _mean_best_of_two(best, relays[1], relays[2], p2, p3)
    return first_off + p1 * (first_on - first_off)


@inlined
def _average_over_arrival(grid: Grid, row: int, node: int) -> None:
    """Average over one node's arrival, in place: the states above are not yet averaged."""
    out, rate, price = grid.new_values[row], grid.rates[node], grid.row_prices[row]
    if node == grid.column_node:
        last = len(out) - 1
        for column in range(last):
            out[column] += rate * (out[column + 1] - out[column])
        out[last] += rate * (price + grid.column_prices[last])
    elif grid.above[row, node] < 0:
        for column in range(len(out)):
            out[column] += rate * (price + grid.column_prices[column])
    else:
        above = grid.new_values[grid.above[row, node]]
        for column in range(len(out)):
            out[column] += rate * (above[column] - out[column])


@kernel
def _iterate(grid: Grid, after_move: Floats, sweeps: int) -> tuple[float, float]:
    """Sweep `grid.values` in place, and return the least and greatest rise in the last sweep."""
    rows, columns = grid.new_values.shape
    low, high = math.inf, -math.inf
    for sweep in range(sweeps):
        for row in range(rows):
            _apply_best_move(grid, row, after_move)
        for node in range(MAX_NODES):
            if grid.rates[node]:
                for row in range(rows):
                    _average_over_arrival(grid, row, node)
        for row in range(rows):
            old, new = grid.values[row, 1:], grid.new_values[row]
            if sweep == sweeps - 1:
                for column in range(columns):
                    rise = new[column] - old[column]
                    low, high = min(low, rise), max(high, rise)
            empty = grid.new_values[0, 0]  # values are relative to that of the empty network
            for column in range(columns):
                old[column] = new[column] - empty
    return low, high


class CappedProblem:
    """The problem for one set of caps. `start` may be the values of one with smaller caps."""

    def __init__(self, on_probs: Floats, rates: Floats, caps: Ints, start: Floats | None) -> None:
        self.nodes, padding = len(caps), (0, MAX_NODES - len(caps))
        prices = np.pad(PRICE_MARGIN * drain_slots(on_probs, rates), padding)
        self.shape, column_node = np.pad(caps, padding) + 1, int(caps.argmax())
        units = np.eye(MAX_NODES, dtype=np.int64)
        row_shape = np.where(units[column_node], 1, self.shape)
        states = np.indices(tuple(row_shape)).reshape(MAX_NODES, -1).T
        rows, columns = len(states), self.shape[column_node]

        def rows_after(changes: Ints, outside: int) -> Ints:
            target = states[:, None] + changes * (1 - units[column_node])
            inside = ((target >= 0) & (target < row_shape)).all(axis=-1)
            index = np.ravel_multi_index(tuple(target.T), tuple(row_shape), mode="clip").T
            return np.ascontiguousarray(np.where(inside, index, outside))

        self.state_count = int(rows * columns)
        moves = np.vstack([-units, units[1:] - units[0]])
        self.grid = Grid(
            on_probs=np.pad(on_probs, padding),
            rates=np.pad(rates, padding),
            column_node=column_node,
            packets=states.sum(axis=1).astype(float),
            above=rows_after(units, -1),
            move_rows=rows_after(moves, rows),
            move_shifts=moves[:, column_node] + 1,
            row_prices=(states + 1) @ prices,
            column_prices=np.arange(columns) * prices[column_node],
            values=np.full((rows + 1, columns + 2), np.inf),
            new_values=np.zeros((rows, columns)),
        )
        guess = np.zeros(caps + 1) if start is None else _extrapolated(start, caps)
        guess = np.moveaxis(guess.reshape(self.shape), column_node, -1)
        self.grid.values[:-1, 1:-1] = guess.reshape(rows, columns)

    def iterate(self, sweeps: int) -> tuple[float, float]:
        """Make this many more sweeps, and return Odoni's bounds on the least mean cost."""
        return _iterate(self.grid, np.empty((MOVES, self.grid.new_values.shape[1])), sweeps)

    def values(self) -> Floats:
        """Return a copy of the relative values, with an axis for each node."""
        column_node = self.grid.column_node
        table = self.grid.values[:-1, 1:-1].reshape(*np.delete(self.shape, column_node), -1)
        return np.moveaxis(table, -1, column_node).reshape(self.shape[: self.nodes]).copy()


def _extrapolated(values: Floats, caps: Ints) -> Floats:
    """Return the values continued in straight lines up to these caps, as a first guess."""
    for axis, cap in enumerate(caps):
        if more := cap + 1 - values.shape[axis]:
            last, before = values.take([-1], axis), values.take([-2], axis)
            beyond = [last + (last - before) * (step + 1) for step in range(more)]
            values = np.concatenate([values, *beyond], axis)
    return values
