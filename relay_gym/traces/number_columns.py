"""A column's cells as numbers: with units, decimal commas and thousands separators."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from relay_gym import checks
from relay_gym.traces.arrays import Floats
from relay_gym.traces.cells import parse_value, split_unit, thousands_mark
from relay_gym.traces.tables import Chunk, Column

_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}[,.]\d{3}")
"""A number like 1,200 or 1.200, whose mark may separate thousands or decimals."""
_MARK = -4
"""The place of the mark in such a number."""


class NumberReader:
    """Reads a column of numbers, chunk by chunk, and learns its unit and its decimal mark."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.unit = ""
        self.decimal_marks: set[str] = set()  # those that some cell proves to be so
        self._thousands_marks: set[str] = set()

    def read(self, chunk: Chunk) -> Floats:
        """Return the number in each of the chunk's rows, or NaN where it is missing."""
        cells = chunk.cells[self.column.place]
        text = "\n".join(cells)
        if not self.unit and all(mark in self.decimal_marks for mark in ",." if mark in text):
            with contextlib.suppress(ValueError):  # plain numbers, quickly
                return np.array(text.replace(",", ".").split("\n"), float)
        texts = {cell: split_unit(cell) for cell in dict.fromkeys(cells)}
        for number, _ in texts.values():
            self._learn_marks(number)
        values = {}
        for cell, (number, unit) in texts.items():
            value = parse_value(self._ungrouped(number))
            fault = self._not_a_number(cell, cells) if value is None else self._check_unit(unit)
            if fault:
                raise self.column.fault(chunk.lines[cells.index(cell)], fault)
            values[cell] = value
        for cell, (_, unit) in texts.items():
            if self.unit == "%" and not unit and 0 < (values[cell] or 0) <= 1:
                fault = f"{checks.show(cell)} may be a share or a percentage, as others have a %"
                raise self.column.fault(chunk.lines[cells.index(cell)], fault)
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def ambiguous_rows(self, chunk: Chunk) -> list[tuple[int, str]]:
        """Return each row just read whose `1,200` or `1.200` may be in thousands, with its mark."""
        cells = chunk.cells[self.column.place]
        text = "".join(cells)
        marks = {mark for mark in ",." if mark in text} - self.decimal_marks - self._thousands_marks
        if not marks:
            return []
        numbers = (split_unit(cell)[0] for cell in cells)
        found = ((row, n[_MARK]) for row, n in enumerate(numbers) if _AMBIGUOUS.fullmatch(n))
        return [(row, mark) for row, mark in found if mark in marks]

    def _learn_marks(self, number: str) -> None:
        if mark := thousands_mark(number):
            self._thousands_marks.add(mark)
        elif not _AMBIGUOUS.fullmatch(number):
            self.decimal_marks.update(mark for mark in ",." if mark in number)

    def _ungrouped(self, number: str) -> str:
        """Return the number without a mark that other cells have shown to separate thousands."""
        if _AMBIGUOUS.fullmatch(number) and number[_MARK] in self._thousands_marks:
            return number.replace(number[_MARK], "")
        return number

    def _check_unit(self, unit: str) -> str:
        """Learn the column's unit, and return a message if this one differs from it, or else ""."""
        self.unit = self.unit or unit
        # Letter case tells only bits from bytes.
        known, found = (re.sub("(?<![dD])B", "byte", u).lower() for u in (self.unit, unit))
        if unit and found != known:
            return f"the unit is {unit} here and {self.unit} above. Write the column in one unit"
        return ""

    @staticmethod
    def _not_a_number(cell: str, cells: Sequence[str]) -> str:
        message = f"{checks.show(cell)} is not a number, ON/OFF or TRUE/FALSE"
        if all(parse_value(split_unit(other)[0]) is None for other in cells):
            message += (
                ". If it is a time or a label, name it with time= or link= (--trace-time, "
                "--trace-link), or choose the channels' columns"
            )
        return message
