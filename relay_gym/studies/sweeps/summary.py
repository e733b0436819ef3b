"""A finished sweep's tables and plot."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from relay_gym.core.refusals import LOSS_SETTINGS
from relay_gym.evaluation.statistics import columns_of, estimate
from relay_gym.files import Document, write_csv
from relay_gym.reports.curves import (
    BACKLOG_LABEL,
    LOSS_LABEL,
    Line,
    draw_lines,
    draw_rings,
    fit_loss_axis,
    fit_y_axis,
    label_of,
)
from relay_gym.reports.style import legend_below, literal, new_figure, save_figure, styles
from relay_gym.scenarios.kinds import known_load
from relay_gym.studies.cost import BACKLOG, KEPT_FILLING, LOSS, Cost
from relay_gym.studies.sweeps.grid import Cell
from relay_gym.studies.sweeps.store import CellRecord, is_comparable

MAX_PANELS = 12
_AXES = {LOSS: (LOSS_LABEL, fit_loss_axis), BACKLOG: (BACKLOG_LABEL, fit_y_axis)}
"""The label of each cost's axis, and what sets its scale."""


def rows_by_cost(rows: Sequence[Document]) -> dict[Cost, list[Document]]:
    """Return the summary's rows by what they are compared by. The two sorts share no axis.

    A lossy cell's backlog is shortened by its losses, and an unstable lossless cell loses nothing.
    """
    lossy = [row for row in rows if LOSS.figure in row]
    lossless = [row for row in rows if LOSS.figure not in row]
    return {cost: each for cost, each in ((LOSS, lossy), (BACKLOG, lossless)) if each}


def shown_value(name: str, value: object) -> str:
    """Return a varied setting's value as text for a table or a plot."""
    return "no limit" if name in LOSS_SETTINGS and value is None else str(value)


def _csv_value(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | dict) else value


def write_tables(
    folder: Path, cells: Sequence[Cell], records: Mapping[str, CellRecord]
) -> list[Document]:
    """Write `results.csv`, a row a run, and `summary.csv`, a row a cell. Return the latter rows."""
    runs, summary = list[Document](), list[Document]()
    for cell in cells:
        record = records[cell.key]
        labels = {name: _csv_value(value) for name, value in cell.point.items()}
        load = labels.get("load") or getattr(known_load(cell.scenario), "value", None)
        labels |= {"policy": cell.policy, "load": load}
        figures = {name: np.array(values, float) for name, values in record["per_run"].items()}
        for run in range(cell.plan.runs):
            runs.append({**labels, "run": run, **{name: v[run] for name, v in figures.items()}})
        estimates = columns_of({name: estimate(values) for name, values in figures.items()})
        labels["stability"] = record["stability"]
        if "hoards_packets" in record:
            labels["hoards_packets"] = record["hoards_packets"]
        summary.append(labels | estimates)
    write_csv(folder / "results.csv", runs)
    write_csv(folder / "summary.csv", summary)
    return summary


def _draw_panel(
    axes: Axes, by_policy: Mapping[str, list[Document]], cost: Cost, x_name: str, numeric: bool
) -> None:
    """Draw each policy's cost against the setting `x_name`, and mark what is not comparable."""

    def line_of(rows: Sequence[Document]) -> Line:
        x = [row[x_name] if numeric else literal(shown_value(x_name, row[x_name])) for row in rows]
        columns = (cost.figure + suffix for suffix in ("", "_low", "_high"))
        return Line(x, *([_plotted(row, cost, column) for row in rows] for column in columns))

    lines = {policy: line_of(rows) for policy, rows in by_policy.items()}
    draw_lines(axes, lines, markers=True, fit=False)
    for (name, rows), style in zip(by_policy.items(), styles(lines).values(), strict=True):
        if not (apart := [row for row in rows if not is_comparable(row)]):
            continue
        points = line_of(apart)
        if cost is BACKLOG:
            draw_rings(axes, points.x, points.mean, "unstable", size=11)
        else:
            top_edge: Document = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            label = f"{label_of(name)}: {KEPT_FILLING}"
            axes.plot(points.x, [1] * len(apart), "x", c=style["color"], label=label, **top_edge)


def _plotted(row: Document, cost: Cost, column: str) -> float:
    """Return a value for the plot. A loss that is too low would look best, so it is left out."""
    return row[column] if cost is BACKLOG or is_comparable(row) else math.nan


def write_plot(folder: Path, rows: Sequence[Document], varied: Sequence[str]) -> None:
    """Plot the cost against the first varied setting, in a panel for each value of the rest."""
    x_name, *others = varied
    by_cost = rows_by_cost(rows)
    is_mixed = len(by_cost) > 1
    numeric = {
        cost: all(type(row[x_name]) in (int, float) for row in each)
        for cost, each in by_cost.items()
    }
    panels: dict[tuple[Cost, str], dict[str, list[Document]]] = {}
    for cost, each in by_cost.items():
        for row in sorted(each, key=lambda row: row[x_name]) if numeric[cost] else each:
            words = [f"{name} = {shown_value(name, row[name])}" for name in others]
            title = ", ".join(words + ["without loss"] * (is_mixed and cost is BACKLOG))
            panels.setdefault((cost, title), {}).setdefault(row["policy"], []).append(row)
    shown = list(panels)[:MAX_PANELS]
    wide = min(len(shown), 2 if len(shown) == 4 else 3)
    high = math.ceil(len(shown) / wide)
    figure, grid = new_figure(high, wide, (3 + 3.5 * wide, 1.5 + 3 * high), sharey=not is_mixed)
    for axes, (cost, title) in zip(grid, shown, strict=False):
        _draw_panel(axes, panels[cost, title], cost, x_name, numeric[cost])
        axes.set(title=literal(title), xlabel=literal(x_name))
    for index, (axes, (cost, _)) in enumerate(zip(grid, shown, strict=False)):
        label, fit = _AXES[cost]
        if is_mixed or index == 0:
            fit(axes, [_plotted(row, cost, cost.figure) for row in by_cost[cost]])
        if is_mixed or index % wide == 0:
            axes.set_ylabel(label)
    for axes in grid[len(shown) :]:
        axes.remove()
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels):,} panels")
    legend_below(figure)
    save_figure(figure, folder / "sweep")
