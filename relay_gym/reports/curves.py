"""Line plots with 90% intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from relay_gym.reports.style import legend_beside, literal, new_figure, styles

BACKLOG = "Mean backlog (packets)"
PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}")


class Line(NamedTuple):
    x: ArrayLike
    mean: ArrayLike
    low: ArrayLike
    high: ArrayLike


def label_of(name: str) -> str:
    """A long name loses its middle, or it would squeeze the plot. Folders differ at their ends."""
    return literal(name if len(name) <= 36 else f"{name[:14]}…{name[-21:]}")


def scale_to_fit(axes: Axes, values: ArrayLike) -> None:
    """A logarithmic axis where the values differ too much for a linear one."""
    array = np.asarray(values, float)
    positive = array[array > 0]
    if len(positive) and positive.max() > 8 * positive.min():
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 1.3, positive.max() * 1.3)
        if positive.max() < 1000 * positive.min():
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PLAIN)


def draw_lines(
    axes: Axes, lines: Mapping[str, Line], markers: bool = False, fit: bool = True
) -> None:
    for (name, line), style in zip(lines.items(), styles(lines).values(), strict=True):
        style = style if markers else {**style, "marker": None}
        axes.plot(line.x, line.mean, label=label_of(name), linewidth=1.6, markersize=4.5, **style)
        low, high = np.array(line.low, float), np.array(line.high, float)
        axes.fill_between(line.x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    if fit:
        scale_to_fit(axes, np.concatenate([line.mean for line in lines.values()]))


def slot_axis(axes: Axes, label: str = "Slot", ticks: int = 5) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=ticks)


def learning_curve(points: Sequence[Mapping[str, Any]], references: Mapping[str, float]) -> Figure:
    figure, (axes,) = new_figure()
    line = Line(*([point[k] for point in points] for k in ("steps", "mean_backlog", "low", "high")))
    draw_lines(axes, {"agent": line}, markers=True, fit=False)
    for name, style in styles(references).items():
        style["marker"] = None
        axes.axhline(references[name], label=name, **style)
    best = min(points, key=lambda point: point["mean_backlog"])
    ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "color": "black"}
    axes.plot(best["steps"], best["mean_backlog"], "o", label="saved", **ring)
    scale_to_fit(axes, np.append(line.mean, list(references.values())))
    axes.set(ylabel=BACKLOG, title="All on the same sample paths")
    slot_axis(axes, "Training steps")
    legend_beside(axes)
    return figure
