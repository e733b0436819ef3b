"""Tables and sentences, laid out for a terminal. The HTML report takes the same sections."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from relay_gym.evaluation.statistics import Estimate

WIDTH = 100
NOTHING = "-"


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)  # the columns that are not numbers


Section = Table | str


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


def _laid_out(table: Table) -> str:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.headings):
        grid.add_column(Text(heading), justify="left" if index in table.words else "right")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    # Wide enough for any table: a narrow terminal should wrap a number, not cut it short.
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def as_text(sections: Sequence[Section]) -> str:
    def wrapped(text: str) -> str:
        lines = text.split("\n")
        return "\n".join(
            textwrap.fill(line, WIDTH, break_on_hyphens=False, break_long_words=False)
            for line in lines
        )

    return "\n\n".join(wrapped(s) if isinstance(s, str) else _laid_out(s) for s in sections if s)
