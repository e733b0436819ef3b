"""Tables and sentences, laid out for a terminal. The HTML report takes the same sections."""

import io
import math
import sys
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

WIDTH = 100
NAME_WIDTH = 20
"""In a table that is too wide, a longer name gets a line of its own, and hides no column."""
NOTHING = "-"
_IN_ASCII = {"±": "+/-", "─": "-", "−": "-", "×": "x", "→": "->", "≥": ">="}
_IN_ASCII |= {"β": "beta", "γ": "gamma", "ε": "epsilon", "λ": "lambda", "ρ": "rho"}


class Table(NamedTuple):
    headings: Sequence[str]  # a second line holds the unit
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)  # the columns that are not numbers
    title: str = ""


Section = Table | str


class Estimate(Protocol):
    @property
    def mean(self) -> float: ...

    @property
    def high(self) -> float: ...


def figure(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return NOTHING
    return f"{value:,.0f}" if 1000 <= abs(value) < math.inf else f"{value:.{digits}g}"


def interval(value: Estimate | None, percent: bool = False, sign: str = "") -> str:
    """The mean and half its interval, to the decimals that the interval bears out."""
    if value is None or math.isnan(value.mean):
        return NOTHING
    scale, unit = (100, "%") if percent else (1, "")
    mean, half = scale * value.mean, scale * (value.high - value.mean)
    if not half > 0:
        return ("+" if sign and mean > 0 else "") + figure(mean) + unit
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 2 if percent else 4)
    return f"{mean:{sign}z,.{decimals}f} ± {half:,.{decimals}f}{unit}"


def _printable(text: str) -> str:
    """The text in characters that standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    spelt = (c if c.encode(encoding, "ignore") else _IN_ASCII.get(c, c) for c in text)
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def _laid_out(table: Table, room: float = math.inf) -> str:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    depth = max(heading.count("\n") for heading in table.headings)
    for index, heading in enumerate(table.headings):
        padded = _printable(heading) + "\n" * (depth - heading.count("\n"))
        grid.add_column(Text(padded), justify="left" if index in table.words else "right")
    rows = [[_printable(" ".join(cell.splitlines())) for cell in row] for row in table.rows]
    for name, *cells in rows:
        grid.add_row(Text(name if cell_len(name) <= room else ""), *map(Text, cells))
    # Wide enough for any table: a narrow terminal should wrap a number, not cut it short.
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    drawn = [line.rstrip() for line in page.getvalue().splitlines()]
    if room > NAME_WIDTH and max(map(cell_len, drawn)) > WIDTH:
        return _laid_out(table, NAME_WIDTH)
    lines = [table.title] * bool(table.title) + drawn[: depth + 2]
    for (name, *_), line in zip(rows, drawn[depth + 2 :], strict=True):
        lines += [line] if cell_len(name) <= room else [name, line]
    return _printable("\n".join(lines))


def as_text(sections: Sequence[Section]) -> str:
    def wrapped(text: str) -> str:
        lines = _printable(text).split("\n")
        return "\n".join(
            textwrap.fill(line, WIDTH, break_on_hyphens=False, break_long_words=False)
            for line in lines
        )

    return "\n\n".join(wrapped(s) if isinstance(s, str) else _laid_out(s) for s in sections if s)
