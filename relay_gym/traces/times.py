"""A column of times: numbers with a unit, dates, or clock times."""

import contextlib
import datetime
import decimal
import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.traces.arrays import Floats
from relay_gym.traces.cells import is_missing, plain_number, split_unit
from relay_gym.traces.number_columns import NumberReader
from relay_gym.traces.options import UNITS_MS, option_label
from relay_gym.traces.tables import Chunk, Column

DAY_S = 86_400
"""The seconds in a day."""
_UNIT_WORDS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "us": "[uµμ]s|usecs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "minutes?|mins",
    "h": "hours?",
}
_CLOCK = (
    r"(?P<hour>\d\d?){0}(?P<minute>\d\d)(?:{0}(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
# A date's three numbers are a, b and c, as their order is not known until all rows are read.
_STAMPS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{4}|\d\d?)"
        rf"(?:[t_,\s-]+{_CLOCK.format('[-:.]')})?",
        rf"(?P<a>(?:19|20)\d\d)(?P<b>[01]\d)(?P<c>[0-3]\d)[t_\s-]?(?=\d{{6}}(?!\d)){_CLOCK.format('')}",
        _CLOCK.format(":"),
    )
]


def stamp_parts(cell: str) -> dict[str, str] | None:
    """Return the named parts of a date or a clock time, or None if the cell is neither."""
    for pattern in _STAMPS:
        if found := pattern.fullmatch(cell.strip(" []")):
            return found.groupdict("")
    return None


def _has_date(parts: dict[str, str]) -> bool:
    return "a" in parts


@functools.lru_cache(maxsize=64)
def _days(a: str, b: str, c: str) -> tuple[float, float]:
    """Return a date's ordinal, read day first and read month first, with NaN for no such date."""
    if len(a) == 4:  # the year comes first, so there is only one reading
        orders = [(int(a), int(b), int(c))] * 2
    else:
        year = int(c) if len(c) == 4 else 2000 + int(c)
        orders = [(year, int(b), int(a)), (year, int(a), int(b))]
    days = [math.nan, math.nan]
    for index, order in enumerate(orders):
        with contextlib.suppress(ValueError):
            days[index] = datetime.date(*order).toordinal()
    return days[0], days[1]


def _seconds(parts: dict[str, str]) -> float:
    """Return the seconds from midnight, in UTC if there is an offset, or NaN for no such time."""
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if minute > 59 or second > 60:
        return math.nan
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    if zone := parts["zone"].replace(":", ""):
        minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return 3600 * hour + 60 * minute + second + float(f"0.{parts['fraction']}")


class TimeReader:
    """Reads a time, which may be a date's column and a clock's, chunk by chunk."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns, self.column = columns, columns[-1]
        self._numbers = NumberReader(self.column)
        self._parts: list[Floats] = []  # (row, 2): with the day first, and with the month first
        self._first: str | None = None  # the first time, which sets the form of all
        self._first_parts: dict[str, str] | None = None  # None where the times are numbers
        self._ambiguous: tuple[int, str] | None = None  # the line and the cell of a `1,200`
        self._without_seconds = True  # whether every clock time is like 13:40

    def read(self, chunk: Chunk) -> None:
        """Read and keep the chunk's times."""
        cells = chunk.cells[self.column.place]
        if len(self._columns) > 1:
            parts = zip(*(chunk.cells[column.place] for column in self._columns), strict=True)
            cells = [" ".join(map(str.strip, row)).strip() for row in parts]
        if self._first is None:
            self._first = next((cell for cell in cells if not is_missing(cell)), None)
            self._first_parts = stamp_parts(self._first or "")
        if self._first is None:
            self._parts.append(np.full((len(cells), 2), np.nan))
        elif self._first_parts:
            rows = zip(cells, chunk.lines, strict=True)
            self._parts.append(np.array([self._read_stamp(cell, line) for cell, line in rows]))
        elif len(self._columns) > 1:
            raise self._unreadable(self._first, chunk.lines[cells.index(self._first)])
        else:
            self._parts.append(self._read_numbers(chunk, self._first)[:, None].repeat(2, axis=1))

    def _unreadable(self, cell: str, line: int) -> InputError:
        fault = "is not a time. Write all as numbers, or like 2024-05-31 13:40:04, or like 13:40:04"
        return self.column.fault(line, f"{checks.show(cell)} {fault}")

    def _read_stamp(self, cell: str, line: int) -> tuple[float, float]:
        """Return the seconds from the first row's midnight, by either order of day and month."""
        if is_missing(cell):
            return math.nan, math.nan
        parts, first = stamp_parts(cell), self._first_parts or {}
        if parts is None or _has_date(parts) != _has_date(first):
            raise self._unreadable(cell, line)
        self._without_seconds &= not (parts["second"] or parts["half"])
        day_first = month_first = _seconds(parts)
        if _has_date(parts):
            days, starts = (_days(p["a"], p["b"], p["c"]) for p in (parts, first))
            day_first += DAY_S * (days[0] - starts[0])
            month_first += DAY_S * (days[1] - starts[1])
        if math.isnan(day_first) and math.isnan(month_first):
            raise self._unreadable(cell, line)
        return day_first, month_first

    def _read_numbers(self, chunk: Chunk, first: str) -> Floats:
        """Return times that are plain numbers. Large ones are counted from the `first`."""
        cells = chunk.cells[self.column.place]
        try:
            values = self._numbers.read(chunk)
        except InputError:
            if not re.fullmatch(r"[-+\d.,eE]+", split_unit(first)[0]):
                raise self._unreadable(first, chunk.lines[cells.index(first)]) from None
            raise
        self.column.refuse_where(np.isinf(values), chunk.lines, "a time must be finite")
        commas = [row for row, mark in self._numbers.ambiguous_rows(chunk) if mark == ","]
        if commas and not self._ambiguous:
            self._ambiguous = chunk.lines[commas[0]], cells[commas[0]]
        if re.match(r"\s*\d{5}", first):
            # A float of the time since 1970 has too few digits left for a short slot.
            start = decimal.Decimal(plain_number(split_unit(first)[0]))
            for row in np.flatnonzero(~np.isnan(values)).tolist():
                text = cells[row]
                if not text.replace(".", "", 1).isdecimal():
                    text = plain_number(split_unit(text)[0])
                try:
                    values[row] = decimal.Decimal(text) - start
                except decimal.InvalidOperation:
                    raise self._unreadable(cells[row], chunk.lines[row]) from None
        return values

    def _readings(self) -> list[Floats]:
        """Return the times by each order of day and month that fits every row."""
        both = np.concatenate(self._parts)
        fits = np.isnan(both).sum(axis=0) == np.isnan(both).all(axis=1).sum()
        if not fits.any():
            raise InputError(f"{self.column.label} has the day first here, the month first there")
        return list(both.T[fits])

    def values(self) -> Floats:
        """Return every row's time from an arbitrary start, with NaN for a missing one.

        Dates and clock times are in seconds, and numbers in the column's own unit.
        """
        values = self._readings()[0]
        if self._first_parts and not _has_date(self._first_parts):  # a clock passes midnight
            known = ~np.isnan(values)
            steps = np.diff(values[known], prepend=values[known][0])
            values[known] += DAY_S * np.cumsum(steps < -DAY_S / 2)
            values[known] -= DAY_S * np.cumsum(steps > DAY_S * 23 / 24)
        return values

    def milliseconds(self, unit: str | None) -> Floats:
        """Return `values` in milliseconds, or raise if a time can be read in two ways."""
        if self._first_parts:
            quoted = f"{self.column.label}: {self._first!r}"
            first, *others = self._readings()
            if any(not np.array_equal(first, other, equal_nan=True) for other in others):
                advice = "Write the dates year first, like 2024-05-31"
                raise InputError(f"{quoted} may have the day or the month first. {advice}")
            if self._without_seconds and not _has_date(self._first_parts):
                if unit not in ("min", "s"):
                    advice = f"Give {option_label('time_unit')} as min or s"
                    raise InputError(f"{quoted} may end in minutes or in seconds. {advice}")
                return self.values() / 60 * UNITS_MS[unit]
            return self.values() * UNITS_MS["s"]
        unit = unit or self._written_unit()
        if self._ambiguous and UNITS_MS[unit] <= 1 and "," not in self._numbers.decimal_marks:
            line, cell = self._ambiguous
            fault = f"{cell!r} is ambiguous: ',' may be a thousands separator or a decimal mark"
            raise self.column.fault(line, f"{fault}. Save the times without commas")
        return self.values() * UNITS_MS[unit]

    def _written_unit(self) -> str:
        """Return the unit that the cells or the end of the column's name give."""
        written = self._numbers.unit.lower() or self.column.words.rpartition(" ")[2]
        for unit, words in _UNIT_WORDS.items():
            if re.fullmatch(f"{unit}|{words}", written):
                return unit
        advice = f"Give {option_label('time_unit')} as one of {', '.join(UNITS_MS)}"
        raise InputError(f"{self.column.label} does not say its unit. {advice}")
