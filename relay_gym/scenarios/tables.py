"""Reading chosen columns of a text table as numbers, with messages that name the line."""

import contextlib
import csv
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.scenarios.table_layout import SAMPLE_LINES, find_layout, is_blank, value_of

CHUNK_ROWS = 2000
SUMMARIES = ("total", "totals", "sum", "mean", "average")


class Column(NamedTuple):
    place: int
    name: str
    label: str  # how a message refers to it


class _Values(dict[str, float]):
    """Parses each distinct cell once. Text raises TypeError."""

    def __missing__(self, cell: str) -> float:
        self[cell] = float(value_of(cell))  # type: ignore[arg-type]
        return self[cell]


class Table:
    def __init__(self, text: str, wanted: Sequence[str | int] | None, levels: bool) -> None:
        self.lines = text.split("\n")
        filled = (number for number, line in enumerate(self.lines) if line.strip())
        end = max(itertools.islice(filled, SAMPLE_LINES), default=0) + 1
        self.layout = find_layout(self.lines[:end], levels, list(map(str, wanted or ())))
        self.all_columns = [
            Column(place, name, f"column {count}" + (f" ({name!r})" if name else ""))
            for count, (place, name) in enumerate(self.layout.names.items(), 1)
        ]
        self.columns = self.all_columns if wanted is None else list(map(self._find, wanted))

    def _find(self, wanted: str | int) -> Column:
        if isinstance(wanted, str):
            folded = wanted.strip().casefold()
            named = [c for c in self.all_columns if c.name and c.name.casefold() == folded]
            if len(named) > 1:
                raise InputError(f"{len(named)} columns are named {wanted!r}: give its number")
            if named:
                return named[0]
            if not folded.isdecimal():
                names = [column.name for column in self.all_columns if column.name]
                raise checks.unknown("column", wanted, names, ", or a number counted from 1")
            wanted = int(folded)
        number = checks.whole("a column's number", wanted, 1, len(self.all_columns))
        return self.all_columns[number - 1]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        first, width = self.layout.first_line, self.all_columns[-1].place + 1
        lines = itertools.islice(self.lines, first, None)
        reader = csv.reader(lines, delimiter=self.layout.separator, skipinitialspace=True)
        for number, row in enumerate(reader, first + 1):
            if reader.line_num != number - first:
                raise InputError(f"line {number} opens a quotation that it does not close")
            if len(row) == width and "0" <= row[0][:1] <= "9":  # the usual case, quickly
                yield number, row
            elif not is_blank(row):
                if row[0].strip(" :").lower() in SUMMARIES:
                    raise InputError(
                        f"line {number} is a summary ({row[0]}), not a slot: remove it"
                    )
                if len(row) < width or "".join(row[width:]).strip():
                    fault = "a missing value" if len(row) < width else "a value too many"
                    raise InputError(f"line {number} has {fault}: {len(row)} for {width} columns")
                yield number, row

    def chunks(self) -> Iterator[tuple[Sequence[int], list[Floats]]]:
        """Line numbers, and each chosen column's values there, with NaN for a missing one."""
        rows = self._rows()
        while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
            numbers, cells = zip(*chunk, strict=True)
            by_place = list(zip(*cells, strict=False))
            yield (
                numbers,
                [_parse(column, numbers, by_place[column.place]) for column in self.columns],
            )


def _parse(column: Column, numbers: Sequence[int], cells: Sequence[str]) -> Floats:
    with contextlib.suppress(ValueError):  # plain numbers, quickly
        return np.array("\n".join(cells).replace(",", ".").split("\n"), float)
    try:
        return np.fromiter(map(_Values().__getitem__, cells), float, len(cells))
    except TypeError:
        row = next(row for row, cell in enumerate(cells) if value_of(cell) is None)
        only_text = all(value_of(cell) is None for cell in cells)
        advice = ". If it is a time or a label, choose the channels' columns" if only_text else ""
        raise InputError(
            f"line {numbers[row]}, {column.label}: {checks.show(cells[row])} is not a number, "
            f"ON/OFF or TRUE/FALSE{advice}"
        ) from None
