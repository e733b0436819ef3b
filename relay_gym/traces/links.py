"""Splitting a long table by the link that each row is of."""

import re
from collections.abc import Sequence

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.traces.arrays import Ints
from relay_gym.traces.names import LINK_JOINT
from relay_gym.traces.options import option_label
from relay_gym.traces.tables import Chunk, Column

MAX_LINKS = 100_000
_LISTED = 20
"""The most links that a message lists."""


def _key(name: str) -> str:
    """Return a link's identity, which ignores letter case and a spreadsheet's 3.0 for 3."""
    parts = (part.strip().removesuffix(":").casefold() for part in name.split(LINK_JOINT))
    return LINK_JOINT.join(re.sub(r"^(\d+)\.0$", r"\1", part) for part in parts)


class LinkReader:
    """Numbers the links that some columns name, in the order of their first rows."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def _number(self, cells: tuple[str, ...]) -> int:
        name = LINK_JOINT.join(cell.strip() for cell in cells)
        number = self._numbers.setdefault(_key(name), len(self.names))
        if number == len(self.names):
            self.names.append(name)
        return number

    def read(self, chunk: Chunk) -> Ints:
        """Return the number of each row's link, and add new links to `names`."""
        rows = list(zip(*(chunk.cells[column.place] for column in self.columns), strict=True))
        numbers = {cells: self._number(cells) for cells in dict.fromkeys(rows)}
        if len(self.names) > MAX_LINKS:
            raise InputError(f"it has too many links: the limit is {MAX_LINKS:,}")
        return np.fromiter(map(numbers.__getitem__, rows), np.int64, len(rows))

    def refuse_unnamed(self, chunk: Chunk) -> None:
        """Raise `InputError` for a row whose link is left empty."""
        for column in self.columns:
            empty = np.array([not cell.strip() for cell in chunk.cells[column.place]])
            fault = f"the row names no link. Fill it in, or choose {option_label('links')}"
            column.refuse_where(empty, chunk.lines, fault)

    def numbers_so_far(self, wanted: Sequence[str]) -> list[int]:
        """Return the numbers of those wanted links that have been seen."""
        return [self._numbers[key] for key in map(_key, wanted) if key in self._numbers]

    def choose(self, wanted: Sequence[str] | None) -> list[int]:
        """Return the numbers of the wanted links, or of all, once every row has been read."""
        for name in wanted or ():
            if _key(name) not in self._numbers:
                more = len(self.names) - _LISTED
                also = f", and {more:,} more" if more > 0 else ""
                raise checks.unknown("link", name, self.names[:_LISTED], also)
        return list(range(len(self.names))) if wanted is None else self.numbers_so_far(wanted)


def rows_by_link(numbers: Ints) -> dict[int, Ints]:
    """Return the rows of each link, given the number of each row's link."""
    order = np.argsort(numbers, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    return {int(numbers[rows[0]]): rows for rows in parts if len(rows)}
