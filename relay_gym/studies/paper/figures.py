"""The figures of the paper's experiments."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from relay_gym.core.jit import Floats, Ints
from relay_gym.evaluation.result import Result
from relay_gym.relay.region import draw_region, rate_label
from relay_gym.reports import curves
from relay_gym.reports.style import legend_below, legend_beside, new_figure
from relay_gym.studies.paper.experiments import (
    CORNERS,
    GAMMAS,
    HIGHEST_RATE,
    ON_PROBS,
    POINTS,
    SLOTS,
)

CONTOUR_LEVELS = (0, 3, 10, 30, 100, 300, 1000, 3000, 10_000)
# None of these is a policy's colour.
QUEUE_STYLES = {
    "$Q_0$, source": ("#222222", "-"),
    "$Q_1$, relay's own": ("#DDCC77", "-"),
    "$R_1$, relayed": ("#AA4499", ":"),
}


def _mark_corners(axes: Axes) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for name, (source, relay) in CORNERS.items():
        axes.plot(relay, source, "o", color="black", markeredgecolor="white")
        axes.annotate(name, (relay, source), (5, 5), textcoords="offset points", path_effects=halo)


def regions(edges: Mapping[tuple[float, float], Floats]) -> Figure:
    """Return a plot of the capacity region for each pair of ON probabilities, from its edge."""
    figure, grid = new_figure(1, 2, (8.5, 4.2), sharex=True, sharey=True)
    for axes, (on_probs, edge) in zip(grid, edges.items(), strict=True):
        draw_region(axes, edge, 1, 0)
        case = "<" if on_probs[1] < 0.5 else r"\geq"
        title = rf"$\rho_1 {case} 0.5$: $\rho_0$ = {on_probs[0]}, $\rho_1$ = {on_probs[1]}"
        axes.set(title=title, xlim=(0, HIGHEST_RATE), ylim=(0, HIGHEST_RATE))
        if on_probs == ON_PROBS:
            _mark_corners(axes)
    return figure


def contours(rates: Floats, backlogs: Mapping[str, Floats], edge: Floats) -> Figure:
    """Return a contour plot of each policy's mean backlog, under the capacity region's edge."""
    rows, columns = (1, 1) if len(backlogs) == 1 else (2, 3)
    figure, grid = new_figure(rows, columns, (2 + 3.4 * columns, 1 + 3.4 * rows))
    norm, halo = BoundaryNorm(CONTOUR_LEVELS, 256), [withStroke(linewidth=4, foreground="white")]
    for axes, (policy, backlog) in zip(grid, backlogs.items(), strict=False):
        filled = axes.contourf(rates, rates, backlog, CONTOUR_LEVELS, cmap="cividis", norm=norm)
        axes.plot(*edge.T, color="black", linewidth=2, path_effects=halo, label="capacity boundary")
        _mark_corners(axes)
        axes.set(title=policy, xlabel=rate_label(1), ylabel=rate_label(0), aspect="equal")
        axes.grid(False)
    for axes in grid[len(backlogs) :]:
        axes.remove()
    label = f"{curves.BACKLOG_LABEL} over {SLOTS:,} slots"
    figure.colorbar(filled, ax=figure.axes, label=label, format=curves.PLAIN_NUMBERS, shrink=0.8)
    legend_below(figure)
    return figure


def queues(paths: Mapping[tuple[str, str], Ints]) -> Figure:
    """Return a panel for each policy and point, with a path that `Study.queues` gave."""
    columns = min(3, len(paths))
    rows = len(paths) // columns
    figure, grid = new_figure(rows, columns, (0.5 + 3.7 * columns, 0.8 + 2.8 * rows))
    for axes, ((policy, point), path) in zip(grid, paths.items(), strict=True):
        for lengths, (label, (colour, dash)) in zip(path.T[1:], QUEUE_STYLES.items(), strict=True):
            axes.plot(path[:, 0], lengths, dash, color=colour, label=label, linewidth=1.4)
        axes.set_title(f"{policy} at {point}, λ = {POINTS[point].arrival_rates}", size=10)
        axes.set(ylabel="Queue (packets)", ylim=(0, None))
        axes.yaxis.set_major_formatter(curves.PLAIN_NUMBERS)
        curves.format_slot_axis(axes, ticks=3)
    legend_below(figure)
    return figure


def against_gamma(results: Mapping[str, Sequence[Result]]) -> Figure:
    """Return a plot of each policy's mean backlog against γ."""
    figure, (axes,) = new_figure()
    lines = {}
    for policy, by_gamma in results.items():
        backlogs = [result.mean_backlog for result in by_gamma]
        lines[policy] = curves.Line(
            GAMMAS, *np.array([(b.mean, b.low, b.high) for b in backlogs]).T
        )
    curves.draw_lines(axes, lines, markers=True)
    title = f"Three relays, {SLOTS:,} slots: mean across runs, 90% interval"
    axes.set(
        xlabel=r"$\gamma$, with $\lambda_0 = 0.4 + \gamma$",
        ylabel=curves.BACKLOG_LABEL,
        title=title,
    )
    axes.set_xticks(GAMMAS[::2])
    legend_beside(axes)
    return figure
