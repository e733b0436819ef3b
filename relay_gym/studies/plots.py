"""Plots of results."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from relay_gym.evaluation.result import Result
from relay_gym.reports import curves
from relay_gym.reports.style import legend_beside, new_figure, styles
from relay_gym.studies.cost import KEPT_FILLING
from relay_gym.theory.dynamic_programming import Optimum

MAX_LINEAR_BACKLOG = 50
"""An axis of mean backlogs that reaches further is logarithmic."""


def backlog_against_time(results: Sequence[Result], warmup: int = 0) -> Figure:
    """Return a plot of each policy's backlog against time, with the warm-up shaded."""
    figure, (axes,) = new_figure()
    by_policy = {result.policy: result.curve for result in results}
    lines = {name: curves.Line(c.slots, c.mean, c.low, c.high) for name, c in by_policy.items()}
    curves.draw_lines(axes, lines)
    if warmup:
        axes.axvspan(0, warmup, color="black", alpha=0.07, label="warm-up", linewidth=0)
    axes.set(ylabel="Backlog (packets)", title="Mean across runs, 90% interval")
    if results[0].loss is not None:
        axes.set_title(f"{axes.get_title()}\nLost packets leave the queues, so lower is not better")
    curves.format_slot_axis(axes)
    legend_beside(axes)
    return figure


def _row_for_each(results: Sequence[Result], label: str) -> tuple[Figure, Axes]:
    """Return an empty plot with a row for each policy, and this label on its x axis."""
    figure, (axes,) = new_figure(size=(7.5, 1.3 + 0.35 * len(results)))
    axes.set_yticks(range(len(results)), [curves.label_of(result.policy) for result in results])
    axes.set(xlabel=f"{label}, with its 90% interval", ylim=(len(results) - 0.5, -0.5))
    return figure, axes


def loss_by_policy(results: Sequence[Result]) -> Figure:
    """Return a plot of each policy's loss and its interval. One that is too low gets no point."""
    figure, axes = _row_for_each(results, curves.LOSS_LABEL)
    style_of = styles(result.policy for result in results)
    for row, result in enumerate(results):
        loss, style = result.cost, style_of[result.policy]
        if result.is_comparable:
            half = loss.high - loss.mean
            axes.errorbar(loss.mean, row, xerr=half, capsize=3, **style)
        else:
            axes.text(0, row, f" not compared: {KEPT_FILLING}", va="center", style="italic")
    any_lost = any(result.is_comparable and result.cost.mean > 0 for result in results)
    end = 1.05 * axes.dataLim.x1 if any_lost else 1
    axes.set_xlim(-0.02 * end, end)
    axes.xaxis.set_major_formatter(curves.PLAIN_NUMBERS)
    return figure


def backlog_by_policy(results: Sequence[Result], optimum: Optimum | None) -> Figure:
    """Return a plot of each policy's mean backlog and its interval, beside any optimum."""
    figure, axes = _row_for_each(results, curves.BACKLOG_LABEL)
    style_of = styles(result.policy for result in results)
    for row, result in enumerate(results):
        backlog = result.mean_backlog
        half = backlog.high - backlog.mean
        axes.errorbar(backlog.mean, row, xerr=half, capsize=3, **style_of[result.policy])
    if optimum is not None:
        axes.axvline(optimum.mean_backlog, color="black", linestyle="--", label="optimum")
        legend_beside(axes)
    all_positive = all(result.mean_backlog.mean > 0 for result in results)
    if all_positive and axes.get_xlim()[1] > MAX_LINEAR_BACKLOG:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(curves.PLAIN_NUMBERS)
    return figure
