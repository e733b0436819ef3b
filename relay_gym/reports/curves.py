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
from relay_gym.theory.dynamic_programming import Optimum

BACKLOG = "Mean backlog (packets)"
PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}")


class Line(NamedTuple):
    x: ArrayLike
    mean: ArrayLike
    low: ArrayLike
    high: ArrayLike


def _label(name: str) -> str:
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
        axes.plot(line.x, line.mean, label=_label(name), linewidth=1.6, markersize=4.5, **style)
        low, high = np.array(line.low, float), np.array(line.high, float)
        axes.fill_between(line.x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    if fit:
        scale_to_fit(axes, np.concatenate([line.mean for line in lines.values()]))


def slot_axis(axes: Axes, label: str = "Slot", ticks: int = 5) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=ticks)


def backlog_against_time(results: Sequence[Result], warmup: int = 0) -> Figure:
    figure, (axes,) = new_figure()
    draw_lines(axes, {result.policy: Line(*vars(result.curve).values()) for result in results})
    if warmup:
        axes.axvspan(0, warmup, color="black", alpha=0.07, label="warm-up", linewidth=0)
    axes.set(ylabel="Backlog (packets)", title="Mean across runs, 90% interval")
    slot_axis(axes)
    legend_beside(axes)
    return figure


def backlog_by_policy(results: Sequence[Result], optimum: Optimum | None) -> Figure:
    figure, (axes,) = new_figure(size=(7.5, 1.3 + 0.35 * len(results)))
    looks = styles(result.policy for result in results)
    for row, result in enumerate(results):
        backlog = result.mean_backlog
        half = backlog.high - backlog.mean
        axes.errorbar(backlog.mean, row, xerr=half, capsize=3, **looks[result.policy])
    if optimum is not None:
        axes.axvline(optimum.mean_backlog, color="black", linestyle="--", label="optimum")
        legend_beside(axes)
    if all(result.mean_backlog.mean > 0 for result in results) and axes.get_xlim()[1] > 50:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(PLAIN)
    axes.set_yticks(range(len(results)), [_label(result.policy) for result in results])
    axes.set(xlabel=f"{BACKLOG}, with its 90% interval", ylim=(len(results) - 0.5, -0.5))
    return figure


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
