"""Tables and sentences, laid out for a terminal. The HTML report takes the same sections."""

import io
import math
import re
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
MISSING = "-"
_IN_ASCII = {"±": "+/-", "─": "-", "−": "-", "×": "x", "→": "->", "≥": ">=", "…": "..."}
_IN_ASCII |= {"β": "beta", "γ": "gamma", "ε": "epsilon", "λ": "lambda", "ρ": "rho"}
_UNSEEN = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
"""Controls but the line feed, marks that reverse the text after them, and what is no character."""


class Table(NamedTuple):
    """A table whose cells are already text.

    Attributes:
        headings: A heading for each column. A second line in it holds the unit.
        rows: The cells of each row, of which the first is its name.
        text_columns: The indices of the columns of words, which are aligned left.
        title: What stands above the table.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    title: str = ""


Section = Table | str
"""A table or a paragraph."""


class Interval(Protocol):
    """A symmetric confidence interval, such as an `Estimate`."""

    @property
    def mean(self) -> float:
        """Its middle."""

    @property
    def high(self) -> float:
        """Its upper end."""


def format_number(value: float | None, digits: int = 4) -> str:
    """Format a number to `digits` significant digits, or from 1,000 up as a whole number."""
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:,.0f}" if 1000 <= abs(value) < math.inf else f"{value:.{digits}g}"


def interval(
    value: Interval | None, percent: bool = False, sign: str = "", most_decimals: int = 4
) -> str:
    """Format an estimate as "mean ± half its interval", to the decimals that this bears out.

    With `percent` it is shown as a percentage, and with `sign="+"` a positive mean has its sign.
    """
    if value is None or math.isnan(value.mean):
        return MISSING
    scale, unit = (100, "%") if percent else (1, "")
    mean, half = scale * value.mean, scale * (value.high - value.mean)
    if not half > 0:
        return ("+" if sign and mean > 0 else "") + format_number(mean) + unit
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 2 if percent else most_decimals)
    return f"{mean:{sign}z,.{decimals}f} ± {half:,.{decimals}f}{unit}"


def visible(text: str) -> str:
    """Spell out the characters that would steer a terminal or spoil a file, as Python does."""
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], text)


def shortened(name: str, longest: int = 20) -> str:
    """Return a name on one line. A long one loses its middle, as names often differ at the end."""
    name, half = visible(" ".join(name.split())), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def _printable(text: str) -> str:
    """Return the text in characters that standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    spelt = (c if c.encode(encoding, "ignore") else _IN_ASCII.get(c, c) for c in visible(text))
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def _table_text(table: Table, max_name_width: float = math.inf) -> str:
    """Lay out a table. A name wider than `max_name_width` gets a line of its own."""
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    depth = max(heading.count("\n") for heading in table.headings)
    for index, heading in enumerate(table.headings):
        padded = _printable(heading) + "\n" * (depth - heading.count("\n"))
        grid.add_column(Text(padded), justify="left" if index in table.text_columns else "right")
    rows = [[_printable(" ".join(cell.splitlines())) for cell in row] for row in table.rows]
    for name, *cells in rows:
        grid.add_row(Text(name if cell_len(name) <= max_name_width else ""), *map(Text, cells))
    # Wide enough for any table: a narrow terminal should wrap a number, not cut it short.
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    rendered = [line.rstrip() for line in page.getvalue().splitlines()]
    if max_name_width > NAME_WIDTH and max(map(cell_len, rendered)) > WIDTH:
        return _table_text(table, NAME_WIDTH)
    header = depth + 2  # the headings' lines, and the rule below them
    lines = [table.title, *rendered[:header]] if table.title else rendered[:header]
    for (name, *_), line in zip(rows, rendered[header:], strict=True):
        lines += [line] if cell_len(name) <= max_name_width else [name, line]
    return _printable("\n".join(lines))


def _paragraph_text(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, WIDTH, break_on_hyphens=False, break_long_words=False)
        for line in _printable(text).split("\n")
    )


def as_text(sections: Sequence[Section]) -> str:
    """Lay out the sections for a terminal, with a blank line between them. Skip empty ones."""
    return "\n\n".join(
        _paragraph_text(section) if isinstance(section, str) else _table_text(section)
        for section in sections
        if section
    )
