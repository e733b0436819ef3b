"""One look for every figure, with one colour and dash for each policy."""

import io
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relay_gym.files import atomic
from relay_gym.reports.fonts import add_fallbacks

# Okabe and Ito's colours and some of Paul Tol's, which the colour-blind can tell apart. Dashes
# and markers say the same again.
_STYLES: dict[str, tuple[str, Any, str]] = {
    "mws": ("#0072B2", "-", "o"),
    "gms": ("#88CCEE", ":", "h"),
    "sp-bp": ("#999933", "-.", "p"),
    "tuned": ("#AA3377", (0, (3, 1)), "d"),
    "rq-csma": ("#D55E00", "--", "s"),
    "rq-csma-bp": ("#E69F00", "-.", "D"),
    "q-csma": ("#CC79A7", ":", "^"),
    "ub": ("#777777", (0, (5, 1, 1, 1, 1, 1)), "v"),
    "optimal": ("#000000", (0, (6, 2)), "*"),
    "ppo": ("#009E73", "-", "P"),
    "generalist": ("#332288", ":", "X"),
    "priority-backoff": ("#56B4E9", "--", "<"),
    "learned-backoff": ("#882255", "-.", ">"),
}
_SPARE = ("#44AA99", "#CC6677", "#117733", "#661100", "#6699CC")
_VARIANTS = (("-", "x"), ("--", "+"), (":", "1"), ("-.", "2"), ((0, (6, 2)), "3"), ("-", "4"))


def styles(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Matplotlib's line arguments for each policy. One with settings has its family's colour."""
    spare = zip(itertools.cycle(_SPARE), itertools.cycle(("-", "--", ":")), itertools.cycle("hpd8"))
    variants = {family: itertools.cycle(_VARIANTS) for family in _STYLES}
    chosen = {}
    for name in policies:
        family, has_settings, _ = name.partition(":")
        if family in _STYLES and has_settings:
            chosen[name] = (_STYLES[family][0], *next(variants[family]))
        else:
            chosen[name] = _STYLES.get(name) or next(spare)
    return {name: {"color": c, "linestyle": d, "marker": m} for name, (c, d, m) in chosen.items()}


def literal(text: str) -> str:
    """Users' text as Matplotlib must get it: $ starts a formula, and _ hides a legend entry."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 4.2), **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25, linewidth=0.5)
    return figure, axes


def legend_beside(axes: Axes) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, handlelength=3)


def legend_below(figure: Figure) -> None:
    """One legend for all panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    shape = {"ncols": min(len(entries), 4), "frameon": False, "handlelength": 3}
    figure.legend(entries.values(), entries, loc="outside lower center", **shape)


def picture(figure: Figure, kind: str = "png") -> bytes:
    """The figure as a "png" or a "pdf" file. Every figure is drawn here."""
    fallbacks = add_fallbacks(figure)
    # Publishers refuse the default Type 3 fonts, but only TrueType can be embedded as Type 42.
    font_type = 42 if all(font.fname.lower().endswith(".ttf") for font in fallbacks) else 3
    # Without a date, the same data give the same file.
    metadata = {"CreationDate": None} if kind == "pdf" else None
    file = io.BytesIO()
    with rc_context({"pdf.fonttype": font_type}), warnings.catch_warnings():
        # `add_fallbacks` has said this once, where Matplotlib would for every character.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(file, format=kind, dpi=150, metadata=metadata)
    return file.getvalue()


def save_figure(figure: Figure, stem: Path) -> None:
    """Write PNG and PDF."""
    for kind in ("png", "pdf"):
        with atomic(stem.with_name(f"{stem.name}.{kind}")) as path:
            path.write_bytes(picture(figure, kind))
