"""Relative value iteration on queues that are capped.

A state is Q_0 and each relay's total, which is all that the backlog depends on. The values are
those of the state just after the scheduler's move, before arrivals.

An arrival at a full queue is dropped, at a price above the time that the queues need to drain.
A packet that stays cannot cost more than that, so dropping never pays.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, inlined, kernel
from relay_gym.relay.load import load_of

NODES = 4
"""Smaller networks are padded with relays that are never ON and hold nothing."""
PRICE_MARGIN = 1.5


class Grid(NamedTuple):
    """States as (row, column). Columns are the longest queue, so that inner loops vectorise."""

    on_probs: Floats  # (node,)
    rates: Floats  # (node,)
    along: int  # the node whose queue is the column
    packets: Floats  # (row,): in the other queues
    above: Ints  # (row, node): the row with one more packet there, or -1 at the cap
    # Moves are a delivery by each node, then forwarding to each relay.
    move_rows: Ints  # (row, move): the row that it leads to; the spare last one if impossible
    move_shifts: Ints  # (move,): the change of column, plus 1
    row_prices: Floats  # (row,): a drop costs this and the column's price
    column_prices: Floats  # (column,)
    values: Floats  # (row + 1, column + 2), with a border of infinity
    fresh: Floats  # (row, column)


def drain_slots(on_probs: Floats, rates: Floats) -> Floats:
    """For each node, a bound on the slots that a packet there adds to the time to drain."""
    each = np.array([load_of(on_probs, unit) for unit in np.eye(len(rates))])
    return np.where(np.isfinite(each), each, 0) / (1 - load_of(on_probs, rates))


@inlined
def _after(grid: Grid, row: int, move: int, out: Floats) -> None:
    source = grid.values[grid.move_rows[row, move], grid.move_shifts[move] :]
    for column in range(len(out)):
        out[column] = source[column]


@inlined
def _least(one: float, other: float) -> float:
    return one if one < other else other


@inlined
def _choose(grid: Grid, row: int, moved: Floats) -> None:
    """The slot's backlog, and the mean over channel vectors of the best move's value."""
    for move in range(2 * NODES - 1):
        _after(grid, row, move, moved[move])
    p0, p1, p2, p3 = grid.on_probs[0], grid.on_probs[1], grid.on_probs[2], grid.on_probs[3]
    stay, out, packets = grid.values[row, 1:], grid.fresh[row], grid.packets[row]
    for column in range(len(out)):
        forward = _least(moved[4, column], _least(moved[5, column], moved[6, column]))
        on, off = _least(stay[column], moved[0, column]), _least(stay[column], forward)
        relays = moved[1, column], moved[2, column], moved[3, column]
        mean = p0 * _over_three(on, relays, p1, p2, p3)
        out[column] = packets + mean + (1 - p0) * _over_three(off, relays, p1, p2, p3)
    for column in range(len(out)):
        out[column] += column


@inlined
def _over_two(best: float, second: float, third: float, p2: float, p3: float) -> float:
    other = _least(best, second)
    second_on = other + p3 * (_least(other, third) - other)
    second_off = best + p3 * (_least(best, third) - best)
    return second_off + p2 * (second_on - second_off)


@inlined
def _over_three(best: float, relays: tuple[float, ...], p1: float, p2: float, p3: float) -> float:
    """The mean of the least of `best` and the values of those relays that are ON."""
    first_on = _over_two(_least(best, relays[0]), relays[1], relays[2], p2, p3)
    first_off = _over_two(best, relays[1], relays[2], p2, p3)
    return first_off + p1 * (first_on - first_off)


@inlined
def _arrive(grid: Grid, row: int, node: int) -> None:
    """Average over one node's arrival, in place: the states above are not yet averaged."""
    out, rate, price = grid.fresh[row], grid.rates[node], grid.row_prices[row]
    if node == grid.along:
        last = len(out) - 1
        for column in range(last):
            out[column] += rate * (out[column + 1] - out[column])
        out[last] += rate * (price + grid.column_prices[last])
    elif grid.above[row, node] < 0:
        for column in range(len(out)):
            out[column] += rate * (price + grid.column_prices[column])
    else:
        above = grid.fresh[grid.above[row, node]]
        for column in range(len(out)):
            out[column] += rate * (above[column] - out[column])


@kernel
def _iterate(grid: Grid, moved: Floats, sweeps: int) -> tuple[float, float]:
    rows, columns = grid.fresh.shape
    low, high = math.inf, -math.inf
    for sweep in range(sweeps):
        for row in range(rows):
            _choose(grid, row, moved)
        for node in range(NODES):
            for row in range(rows if grid.rates[node] else 0):
                _arrive(grid, row, node)
        for row in range(rows):
            old, new = grid.values[row, 1:], grid.fresh[row]
            for column in range(columns if sweep == sweeps - 1 else 0):
                rise = new[column] - old[column]
                low, high = min(low, rise), max(high, rise)
            empty = grid.fresh[0, 0]
            for column in range(columns):
                old[column] = new[column] - empty
    return low, high


class CappedProblem:
    """`start` is the values of a problem with smaller caps."""

    def __init__(self, on_probs: Floats, rates: Floats, caps: Ints, start: Floats | None) -> None:
        self.nodes, padding = len(caps), (0, NODES - len(caps))
        prices = np.pad(PRICE_MARGIN * drain_slots(on_probs, rates), padding)
        self.shape, along = np.pad(caps, padding) + 1, int(caps.argmax())
        units = np.eye(NODES, dtype=np.int64)
        across = np.where(units[along], 1, self.shape)
        states = np.indices(tuple(across)).reshape(NODES, -1).T
        rows, columns = len(states), self.shape[along]

        def rows_after(changes: Ints, outside: int) -> Ints:
            target = states[:, None] + changes * (1 - units[along])
            inside = ((target >= 0) & (target < across)).all(axis=-1)
            index = np.ravel_multi_index(tuple(target.T), tuple(across), mode="clip").T
            return np.ascontiguousarray(np.where(inside, index, outside))

        moves = np.vstack([-units, units[1:] - units[0]])
        self.grid = Grid(
            on_probs=np.pad(on_probs, padding),
            rates=np.pad(rates, padding),
            along=along,
            packets=states.sum(axis=1).astype(float),
            above=rows_after(units, -1),
            move_rows=rows_after(moves, rows),
            move_shifts=moves[:, along] + 1,
            row_prices=(states + 1) @ prices,
            column_prices=np.arange(columns) * prices[along],
            values=np.full((rows + 1, columns + 2), np.inf),
            fresh=np.zeros((rows, columns)),
        )
        first = np.zeros(caps + 1) if start is None else _extended(start, caps)
        first = np.moveaxis(first.reshape(self.shape), along, -1)
        self.grid.values[:-1, 1:-1] = first.reshape(rows, columns)

    def iterate(self, sweeps: int) -> tuple[float, float]:
        """Odoni's bounds on the least mean cost, after this many more sweeps."""
        return _iterate(self.grid, np.empty((2 * NODES - 1, self.grid.fresh.shape[1])), sweeps)

    def values(self) -> Floats:
        """A copy, with an axis for each node."""
        along = self.grid.along
        table = self.grid.values[:-1, 1:-1].reshape(*np.delete(self.shape, along), -1)
        return np.moveaxis(table, -1, along).reshape(self.shape[: self.nodes]).copy()


def _extended(values: Floats, caps: Ints) -> Floats:
    """A first guess: the values continued in straight lines."""
    for axis, cap in enumerate(caps):
        if more := cap + 1 - values.shape[axis]:
            last, before = values.take([-1], axis), values.take([-2], axis)
            beyond = [last + (last - before) * (step + 1) for step in range(more)]
            values = np.concatenate([values, *beyond], axis)
    return values
