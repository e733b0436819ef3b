"""Line plots with 90% intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from relay_gym.reports.style import legend_beside, literal, new_figure, styles

BACKLOG_LABEL = "Mean backlog (packets)"
LOSS_LABEL = "Loss (share of arrivals)"
PLAIN_NUMBERS = FuncFormatter(
    lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"
)
MAX_LABEL, LABEL_START = 36, 14
"""The characters of a label, and those that a longer name keeps from its start."""
MAX_LINEAR_RANGE = 8
"""An axis is logarithmic if its greatest value is more than this many times its least."""


class Line(NamedTuple):
    """The points of a curve: at each x, a mean and the ends of its interval."""

    x: ArrayLike
    mean: ArrayLike
    low: ArrayLike
    high: ArrayLike


def label_of(name: str) -> str:
    """Return a policy's name as a label.

    A long name would squeeze the plot. It loses its middle, as folders differ at their ends.
    """
    if len(name) > MAX_LABEL:
        name = f"{name[:LABEL_START]}…{name[LABEL_START + 1 - MAX_LABEL :]}"
    return literal(name)


def fit_y_axis(axes: Axes, values: ArrayLike) -> None:
    """Set the y axis for these values: logarithmic if they differ widely, or linear from 0."""
    array = np.asarray(values, float)
    positive = array[array > 0]
    if len(positive) and positive.max() > MAX_LINEAR_RANGE * positive.min():
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 1.3, positive.max() * 1.3)
        if positive.max() < 1000 * positive.min():
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PLAIN_NUMBERS)


def fit_loss_axis(axes: Axes, values: ArrayLike) -> None:
    """Set the y axis as `fit_y_axis` does, but with a place for any loss of 0."""
    array = np.asarray(values, float)
    fit_y_axis(axes, array)
    if not (array == 0).any():
        return
    if axes.get_yscale() == "log":
        least_decade = 10 ** math.floor(math.log10(array[array > 0].min()))
        axes.set_yscale("symlog", linthresh=least_decade, linscale=0.6)
        axes.set_ylim(-0.2 * least_decade, 1.3 * np.nanmax(array))
        axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
    else:
        top = 1.15 * np.nanmax(array) or 1
        axes.set_ylim(-0.03 * top, top)


def draw_lines(
    axes: Axes, lines: Mapping[str, Line], markers: bool = False, fit: bool = True
) -> None:
    """Draw each policy's line with its interval as a band, and with `fit` set the y axis."""
    for (name, line), style in zip(lines.items(), styles(lines).values(), strict=True):
        if not markers:
            style["marker"] = None
        axes.plot(line.x, line.mean, label=label_of(name), linewidth=1.6, markersize=4.5, **style)
        low, high = np.array(line.low, float), np.array(line.high, float)
        axes.fill_between(line.x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    if fit:
        fit_y_axis(axes, np.concatenate([line.mean for line in lines.values()]))


def draw_rings(axes: Axes, x: ArrayLike, y: ArrayLike, label: str, size: int) -> None:
    """Draw a black ring around each of these points."""
    axes.plot(x, y, "o", color="black", fillstyle="none", markersize=size, label=label)


def format_slot_axis(axes: Axes, label: str = "Slot", ticks: int = 5) -> None:
    """Label the x axis, and give it a few ticks with plain numbers."""
    axes.set_xlabel(label)
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.locator_params(axis="x", nbins=ticks)


def learning_curve(
    points: Sequence[Mapping[str, float]], references: Mapping[str, float]
) -> Figure:
    """Return a plot of an agent's progress in training, with its best checkpoint ringed.

    Args:
        points: Each checkpoint's `steps`, `mean_backlog`, and the interval's `low` and `high`.
            If they have a `loss`, that is plotted, and the interval is its.
        references: The same measure of other policies by name, to draw as level lines.
    """
    figure, (axes,) = new_figure()
    measure, label = (
        ("loss", LOSS_LABEL) if "loss" in points[0] else ("mean_backlog", BACKLOG_LABEL)
    )
    columns = ("steps", measure, "low", "high")
    line = Line(*([point[column] for point in points] for column in columns))
    draw_lines(axes, {"agent": line}, markers=True, fit=False)
    for name, style in styles(references).items():
        style["marker"] = None
        axes.axhline(references[name], label=name, **style)
    best = min(points, key=lambda point: (point[measure], point["mean_backlog"]))
    draw_rings(axes, best["steps"], best[measure], "saved", size=12)
    fit = fit_loss_axis if measure == "loss" else fit_y_axis
    fit(axes, np.append(line.mean, list(references.values())))
    axes.set(ylabel=label, title="All on the same sample paths")
    format_slot_axis(axes, "Training steps")
    legend_beside(axes)
    return figure
