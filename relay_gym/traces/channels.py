"""A channel's column as ON, OFF and missing values."""

import math
import re
from collections.abc import Iterator

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.arrays import ABSENT, Floats, States
from relay_gym.traces.names import ARROW
from relay_gym.traces.number_columns import NumberReader
from relay_gym.traces.options import IF_OFF, Options, option_label
from relay_gym.traces.tables import Chunk, Column, Table

# The ends of the integer types, which Android and many drivers log for "unavailable".
SENTINELS = (2.0**31 - 1, -(2.0**31), 1 - 2.0**31, 2.0**32 - 1, 2.0**63, -(2.0**63), 2.0**64)
# These are as often real values, so they get a warning, and only if they stand far from the rest.
_SUSPECTS = (0, -1, 99, 127, 128, 255, 999, 9999, 32767, 65535, 99999, 999999)
_INDEX_NAME = re.compile(
    r"(^|[^a-z])(seq\w*|index|idx|id|row|slots?|steps?|frame|t|ts|time\w*|date\w*|unnamed)([^a-z]|$)"
)
_SURELY_RISING = 30
"""Rows over which no signal level only rises."""
_WEAK_DBM = -20
"""A column that stays at or below this is taken for levels in dBm."""
_OUTLIER_FACTOR = 5
"""In any other column, a suspect value stands out if it is this many times the highest level."""


def _is_index(column: Column, values: Floats, chosen: bool) -> bool:
    """Return whether a column looks like a row number or a time. `chosen` if the user named it."""
    known = values[~np.isnan(values)]
    if np.isin(known, (0, 1)).all():
        return False
    steps = np.diff(known)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    if _INDEX_NAME.search(column.name.lower()) and not ARROW.search(column.name):
        return bool(one_way or not chosen)
    counts = len(steps) >= 2 and known[0] in (0, 1) and (steps == 1).all()
    return bool(counts or (one_way and np.count_nonzero(steps) >= _SURELY_RISING))


class ChannelReader:
    """Reads one channel's column, chunk by chunk. `finish` judges what only all of it can tell."""

    def __init__(self, column: Column, table: Table, options: Options) -> None:
        self.column, self._table, self._options = column, table, options
        self._numbers = NumberReader(column)
        self._missing = [*SENTINELS, *(options.missing_values or ())]
        self._begun = False
        self._only_flags = True  # whether every value so far is 0 or 1
        self._misread = False  # whether the threshold has read a 1 as OFF, or another value as ON
        self._highest = -math.inf  # of the values that are no suspects
        self._suspects: dict[float, int] = {}  # each one's first line
        self._ambiguous: dict[str, tuple[int, str]] = {}  # by mark, a line and its cell

    def read(self, chunk: Chunk) -> States:
        """Return the state of each of the chunk's rows."""
        values = self._numbers.read(chunk)
        values[np.isin(values, self._missing)] = np.nan
        if not self._begun:
            self._refuse_an_index(values)
            self._begun = True
        absent, threshold = np.isnan(values), self._options.threshold
        if absent.any() and not self._options.missing_is_off:
            row = int(absent.argmax())
            cell = chunk.cells[self.column.place][row].strip()
            written = f" ({cell})" if cell else ""
            raise self.column.fault(chunk.lines[row], f"a missing value{written}. {IF_OFF}")
        other = ~absent & (values != 0) & (values != 1)
        if threshold is None:
            advice = "For a signal level, give a threshold (--trace-threshold)"
            fault = f"{values[other.argmax()]:g} is not 0 or 1. {advice}"
            self.column.refuse_where(other, chunk.lines, fault)
        else:
            self._only_flags &= not other.any()
            self._misread |= bool(((values >= threshold) != (values == 1)).any())
            self._note_suspects(chunk, values, threshold)
            self._note_ambiguous(chunk, values, threshold)
        is_on = values >= (1 if threshold is None else threshold)
        return np.where(absent, ABSENT, is_on).astype(np.int8)

    def _refuse_an_index(self, values: Floats) -> None:
        if _is_index(self.column, values, chosen=self._options.columns is not None):
            keys = f"{option_label('time')} or {option_label('sequence')}"
            advice = f"Name it with {keys}, or choose the channels' columns (--trace-columns)"
            if len(self._table.all_columns) == 1:
                advice = "For a Mahimahi file, give the slot's length (slot_ms, --trace-slot-ms)"
            fault = "looks like an index or a time, not a channel"
            raise InputError(f"{self.column.label} {fault}. {advice}")

    def _note_suspects(self, chunk: Chunk, values: Floats, threshold: float) -> None:
        """Note the values read as ON that loggers often write for no value."""
        suspect = np.isin(values, _SUSPECTS)
        self._highest = np.fmax.reduce(values[~suspect], initial=self._highest)
        for value in np.unique(values[suspect & (values >= threshold)]):
            self._suspects.setdefault(value, chunk.lines[int((values == value).argmax())])

    def _note_ambiguous(self, chunk: Chunk, values: Floats, threshold: float) -> None:
        """Note a `1,200` whose two readings fall on either side of the threshold."""
        ambiguous_rows = self._numbers.ambiguous_rows(chunk)
        if not ambiguous_rows:
            return
        # Three decimals are common, so there must be a sign that the column reaches thousands.
        hundreds = bool((np.delete(values, [row for row, _ in ambiguous_rows]) >= 100).any())
        likely = {",": threshold >= 100 or hundreds, ".": threshold >= 1000}
        for row, mark in ambiguous_rows:
            if likely[mark] and values[row] < threshold <= round(1000 * values[row]):
                cell = chunk.cells[self.column.place][row]
                self._ambiguous.setdefault(mark, (chunk.lines[row], cell))

    def finish(self) -> Iterator[str]:
        """Raise what is wrong with the column, and yield warnings of what may be."""
        label, threshold = self.column.label, self._options.threshold
        for mark, (line, cell) in self._ambiguous.items():
            if mark not in self._numbers.decimal_marks:
                raise self.column.fault(
                    line,
                    f"{cell!r} is ambiguous: {mark!r} may be a thousands separator or a decimal "
                    "mark. Save the numbers without thousands separators, and with other than "
                    "three decimals",
                )
        if self._only_flags and self._misread and not self._numbers.unit:
            raise InputError(
                f"{label} holds ON and OFF, not signal levels, so it takes no threshold"
            )
        if self._numbers.unit == "%" and threshold is not None and 0 < threshold < 1:
            yield f"{label} is in percent, so the threshold is {threshold:g}%, not {threshold:.0%}"
        for value, line in self._suspects.items():
            is_dbm = -math.inf < self._highest <= _WEAK_DBM
            if is_dbm or value > _OUTLIER_FACTOR * self._highest > 0:
                yield (
                    f"line {line}, {label}: {value:g} is far from the other levels, and was read "
                    f"as ON. If it stands for no value, list it in {option_label('missing_values')}"
                )
