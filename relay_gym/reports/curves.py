"""Line plots with 90% intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from relay_gym.evaluation.result import Result
from relay_gym.reports.style import legend_beside, literal, new_figure, styles

BACKLOG = "Mean backlog (packets)"
PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}")


class Line(NamedTuple):
    x: ArrayLike
    mean: ArrayLike
    low: ArrayLike
    high: ArrayLike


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


def draw_lines(axes: Axes, lines: Mapping[str, Line], markers: bool = False) -> None:
    for (name, line), style in zip(lines.items(), styles(lines).values(), strict=True):
        style = style if markers else {**style, "marker": None}
        axes.plot(line.x, line.mean, label=literal(name), linewidth=1.6, markersize=4.5, **style)
        low, high = np.array(line.low, float), np.array(line.high, float)
        axes.fill_between(line.x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    scale_to_fit(axes, np.concatenate([line.mean for line in lines.values()]))


def backlog_against_time(results: Sequence[Result], warmup: int = 0) -> Figure:
    figure, (axes,) = new_figure()
    draw_lines(axes, {result.policy: Line(*vars(result.curve).values()) for result in results})
    if warmup:
        axes.axvspan(0, warmup, color="black", alpha=0.07, label="warm-up", linewidth=0)
    axes.set(xlabel="Slot", ylabel="Backlog (packets)", title="Mean across runs, 90% interval")
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=5)
    legend_beside(axes)
    return figure


def learning_curve(points: Sequence[Mapping[str, Any]], references: Mapping[str, float]) -> Figure:
    figure, (axes,) = new_figure()
    line = Line(*([point[k] for point in points] for k in ("steps", "mean_backlog", "low", "high")))
    draw_lines(axes, {"agent": line}, markers=True)
    for name, style in styles(references).items():
        axes.axhline(references[name], label=name, **{**style, "marker": None})
    best = min(points, key=lambda point: point["mean_backlog"])
    ring = {"markersize": 12, "fillstyle": "none", "color": "black"}
    axes.plot(best["steps"], best["mean_backlog"], "o", label="saved", **ring)
    axes.set_ylim(0, 1.15 * max(*line.high, *references.values(), 1e-9))  # type: ignore[misc]
    scale_to_fit(axes, [*line.mean, *references.values()])  # type: ignore[misc]
    axes.set(xlabel="Training steps", ylabel=BACKLOG, title="All on the same sample paths")
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=5)
    legend_beside(axes)
    return figure
