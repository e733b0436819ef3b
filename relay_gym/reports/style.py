"""One look for every figure, with one colour and dash for each policy."""

import io
from collections.abc import Iterable
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relay_gym.files import atomic
from relay_gym.reports.fonts import add_fallbacks, quiet_about_missing_glyphs
from relay_gym.reports.text import visible

Dash = str | tuple[int, tuple[int, ...]]
"""A line style of Matplotlib's: a name, or an offset and the lengths of dashes and gaps."""


# Okabe and Ito's colours and some of Paul Tol's, which the colour-blind can tell apart. Dashes
# and markers say the same again.
_STYLES: dict[str, tuple[str, Dash, str]] = {
    "mws": ("#0072B2", "-", "o"),
    "gms": ("#88CCEE", ":", "h"),
    "sp-bp": ("#999933", "-.", "p"),
    "edf": ("#DDCC77", "--", "s"),
    "tuned": ("#AA3377", (0, (3, 1)), "d"),
    "tuned-plus": ("#EE3377", (0, (3, 1, 1, 1)), "H"),
    "rq-csma": ("#D55E00", "--", "s"),
    "rq-csma-bp": ("#E69F00", "-.", "D"),
    "q-csma": ("#CC79A7", ":", "^"),
    "ub": ("#777777", (0, (5, 1, 1, 1, 1, 1)), "v"),
    "optimal": ("#000000", (0, (6, 2)), "*"),
    "ppo": ("#009E73", "-", "P"),
    "generalist": ("#332288", ":", "X"),
    "priority-backoff": ("#56B4E9", "--", "<"),
    "tuned-backoff": ("#225588", (0, (1, 1)), "8"),
    "learned-backoff": ("#882255", "-.", ">"),
}
_SPARE_COLOURS = ("#44AA99", "#CC6677", "#117733", "#661100", "#6699CC")
_VARIANT_DASHES: tuple[Dash, ...] = ("-", "--", ":", "-.", (0, (6, 2)), "-")
_VARIANTS = tuple(zip(_VARIANT_DASHES, "x+1234", strict=True))
"""Dashes and markers for policies with settings, such as "ub:window=2"."""


def styles(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return each policy's keywords for a line. Settings leave a policy its colour."""
    spare = zip(cycle(_SPARE_COLOURS), cycle(("-", "--", ":")), cycle("hpd8"))
    variants = {family: cycle(_VARIANTS) for family in _STYLES}
    by_policy = {}
    for name in policies:
        family, has_settings, _ = name.partition(":")
        if family in _STYLES and has_settings:
            colour, (dash, marker) = _STYLES[family][0], next(variants[family])
        else:
            colour, dash, marker = _STYLES.get(name) or next(spare)
        by_policy[name] = {"color": colour, "linestyle": dash, "marker": marker}
    return by_policy


def literal(text: str) -> str:
    """Escape users' text for Matplotlib, where $ starts a formula and _ hides a legend entry."""
    text = visible(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (7.5, 4.2),
    *,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches and its panels, row by row, without using pyplot."""
    figure = Figure(size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.5)
    return figure, panels


def legend_beside(axes: Axes) -> None:
    """Add a legend to the right of one panel."""
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, handlelength=3)


def legend_below(figure: Figure) -> None:
    """Add one legend for all panels below the figure."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    layout = {"ncols": min(len(entries), 4), "frameon": False, "handlelength": 3}
    figure.legend(entries.values(), entries, loc="outside lower center", **layout)


def picture(figure: Figure, file_format: str = "png") -> bytes:
    """Draw the figure, and return it as the bytes of a "png", "pdf" or "svg" file."""
    fallbacks = add_fallbacks(figure)
    # Publishers refuse the default Type 3 fonts, but only TrueType can be embedded as Type 42.
    font_type = 42 if all(font.fname.lower().endswith(".ttf") for font in fallbacks) else 3
    # Without a date, the same data give the same file.
    metadata = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(file_format)
    file = io.BytesIO()
    with (
        rc_context({"pdf.fonttype": font_type, "svg.hashsalt": "relay-gym"}),
        quiet_about_missing_glyphs(),
    ):
        figure.savefig(file, format=file_format, dpi=150, metadata=metadata)
    return file.getvalue()


def save_figure(figure: Figure, stem: Path) -> None:
    """Write the figure to `stem` with .png added, and with .pdf added."""
    for file_format in ("png", "pdf"):
        with atomic(stem.with_name(f"{stem.name}.{file_format}")) as path:
            path.write_bytes(picture(figure, file_format))
