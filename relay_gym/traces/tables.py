"""The rows and columns of a text table, with messages that name the line."""

import array
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.traces.arrays import Flags, Ints
from relay_gym.traces.table_layout import SAMPLE_LINES, find_layout, is_blank
from relay_gym.traces.text_files import TextFile
from relay_gym.traces.trace import MAX_ROWS

MAX_LINES = 2 * MAX_ROWS
CHUNK_CHARACTERS = 2**22
CHUNK_ROWS = 2000
SUMMARIES = ("total", "totals", "sum", "mean", "average")


class Column(NamedTuple):
    """One column of a table."""

    place: int  # among a row's cells, from 0
    name: str  # "" without a header
    label: str  # how a message refers to it

    @property
    def words(self) -> str:
        """The name in lower case, with spaces between its words: `rxTime_ms` is `rx time ms`."""
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+", parted.lower()))

    def fault(self, line: int, text: str) -> InputError:
        """Return an error about this column's cell in a line."""
        return InputError(f"line {line}, {self.label}: {text}")

    def refuse_where(self, wrong: Flags, lines: Sequence[int] | Ints, text: str) -> None:
        """Raise an error with this text for the first row that is `wrong`, if there is one."""
        if wrong.any():
            raise self.fault(lines[int(wrong.argmax())], text)


class Chunk(NamedTuple):
    """Some consecutive rows of a table."""

    lines: Sequence[int]  # each row's, counted from 1
    cells: Sequence[Sequence[str]]  # by the column's place, then by row

    def only(self, chosen: Sequence[bool]) -> "Chunk":
        """Return the chunk of the rows for which `chosen` is True."""
        cells = [list(itertools.compress(column, chosen)) for column in self.cells]
        return Chunk(list(itertools.compress(self.lines, chosen)), cells)


class Size(NamedTuple):
    """How large a text file is."""

    filled_lines: int
    widest_line: int  # on average over a block of lines


def measure(file: TextFile) -> Size:
    """Return a file's size, or raise `InputError` as soon as its lines are too many."""
    total = filled = widest = 0
    for lines in file.blocks():
        total += len(lines)
        filled += len(lines) - lines.count("")
        widest = max(widest, sum(map(len, lines)) // max(len(lines), 1))
        if filled > MAX_ROWS + SAMPLE_LINES or total > MAX_LINES:
            limit = f"{MAX_ROWS:,} rows, in {MAX_LINES:,} lines"
            raise InputError(f"{file.path} is too large: the limit is {limit}")
    return Size(filled, widest)


class Table:
    """A text table, whose layout is found from its first lines.

    `wanted` and `levels` are the hints that `find_layout` takes.

    Attributes:
        all_columns: The columns, without empty margins.
        rows: The number of filled lines below the header.
    """

    def __init__(
        self, file: TextFile, size: Size, wanted: Sequence[str | int], levels: bool
    ) -> None:
        self._file = file
        self._chunk_rows = min(CHUNK_ROWS, CHUNK_CHARACTERS // (size.widest_line + 1) + 2)
        sample = self._sample()
        self.layout = find_layout(sample, levels, list(map(str, wanted)))
        self.rows = size.filled_lines - sum(map(bool, sample[: self.layout.first_line]))
        self.empty_rows_at_an_end: list[int] = []  # for each end, the first line left out
        # An empty line after every line, the header or the last one too, is only spacing.
        alternate = all(sample[::2]) and not any(sample[1::2])
        self._double_spaced = alternate and (self.layout.first_line > 0 or not sample[-1])
        self.all_columns = [
            Column(place, name, f"column {count}" + (f" ({name!r})" if name else ""))
            for count, (place, name) in enumerate(self.layout.names.items(), 1)
        ]

    def _lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self._file.blocks())

    def _sample(self) -> list[str]:
        """Return the first lines, an even number where the file is long, to find the layout by."""
        sample, filled = [], 0
        for line in itertools.islice(self._lines(), CHUNK_CHARACTERS):
            sample.append(line)
            filled += bool(line.strip())
            if filled > min(SAMPLE_LINES, self._chunk_rows) and not len(sample) % 2:
                break
        return sample

    def find(self, wanted: str | int) -> Column:
        """Return the column with this name, in any letter case, or this number counted from 1."""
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

    def _is_empty_slot(self, row: list[str], width: int) -> bool:
        """Return whether a blank row is written as a slot with no values would be."""
        if "".join(row).strip():
            return False
        if width == 1:
            return bool(row) or not self._double_spaced
        return len(row) >= width and self.layout.separator != " "

    def _rows(self, empty_slots: bool) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the cells of each row of values."""
        first, width = self.layout.first_line, self.all_columns[-1].place + 1
        lines = itertools.islice(self._lines(), first, None)
        reader = csv.reader(lines, delimiter=self.layout.separator, skipinitialspace=True)
        empty = array.array("q")  # held back, as at either end they may be mere padding
        begun = False
        for number, row in enumerate(reader, first + 1):
            if reader.line_num != number - first:
                raise InputError(f"line {number} opens a quotation that it does not close")
            if len(row) != width or not "0" <= row[0][:1] <= "9":  # the usual case is quick
                if is_blank(row):
                    if empty_slots and self._is_empty_slot(row, width):
                        empty.append(number)
                    continue
                _check_row(number, row, width)
            if empty:
                if begun:
                    yield from ((line, [""] * width) for line in empty)
                elif any(column.name for column in self.all_columns):
                    self.empty_rows_at_an_end.append(empty[0])
                del empty[:]
            begun = True
            yield number, row
        if len(empty) > (width == 1):  # many an editor leaves one empty line at the end
            self.empty_rows_at_an_end.append(empty[0])

    def chunks(self, empty_slots: bool) -> Iterator[Chunk]:
        """Yield the rows. With `empty_slots`, an empty one between others has missing values."""
        rows = self._rows(empty_slots)
        while chunk := list(itertools.islice(rows, self._chunk_rows)):
            lines, cells = zip(*chunk, strict=True)
            yield Chunk(lines, list(zip(*cells, strict=False)))


def _check_row(number: int, row: list[str], width: int) -> None:
    if row[0].strip(" :").lower() in SUMMARIES:
        raise InputError(f"line {number} is a summary ({row[0]}), not a slot: remove it")
    if len(row) < width or "".join(row[width:]).strip():
        fault = "a missing value" if len(row) < width else "a value too many"
        raise InputError(f"line {number} has {fault}: {len(row)} for {width} columns")
