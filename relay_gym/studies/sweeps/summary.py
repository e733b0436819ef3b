"""A finished sweep's tables and plot."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from relay_gym.evaluation.statistics import columns_of, estimate
from relay_gym.files import Document, write_csv
from relay_gym.reports.curves import BACKLOG_LABEL, Line, draw_lines, draw_rings, fit_y_axis
from relay_gym.reports.style import legend_below, literal, new_figure, save_figure
from relay_gym.scenarios.kinds import known_load
from relay_gym.studies.sweeps.grid import Cell
from relay_gym.studies.sweeps.store import CellRecord

MAX_PANELS = 12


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
        summary.append({**labels, "stability": record["stability"], **estimates})
    write_csv(folder / "results.csv", runs)
    write_csv(folder / "summary.csv", summary)
    return summary


def _draw_panel(
    axes: Axes, by_policy: Mapping[str, list[Document]], x_name: str, numeric: bool
) -> None:
    """Draw each policy's mean backlog against the setting `x_name`, and ring unstable points."""

    def line_of(rows: Sequence[Document]) -> Line:
        x = [row[x_name] if numeric else literal(str(row[x_name])) for row in rows]
        columns = ("mean_backlog", "mean_backlog_low", "mean_backlog_high")
        return Line(x, *([row[column] for row in rows] for column in columns))

    lines = {policy: line_of(rows) for policy, rows in by_policy.items()}
    draw_lines(axes, lines, markers=True, fit=False)
    for rows in by_policy.values():
        if unstable := [row for row in rows if row["stability"] == "unstable"]:
            points = line_of(unstable)
            draw_rings(axes, points.x, points.mean, "unstable", size=11)


def write_plot(folder: Path, rows: Sequence[Document], varied: Sequence[str]) -> None:
    """Plot the backlog against the first varied setting, in a panel for each value of the rest."""
    x_name, *others = varied
    panels: dict[str, dict[str, list[Document]]] = {}
    numeric = all(type(row[x_name]) in (int, float) for row in rows)
    for row in sorted(rows, key=lambda row: row[x_name]) if numeric else rows:
        title = ", ".join(f"{name} = {row[name]}" for name in others)
        panels.setdefault(title, {}).setdefault(row["policy"], []).append(row)
    shown = list(panels)[:MAX_PANELS]
    wide = min(len(shown), 2 if len(shown) == 4 else 3)
    high = math.ceil(len(shown) / wide)
    figure, grid = new_figure(high, wide, (3 + 3.5 * wide, 1.5 + 3 * high), sharey=True)
    for axes, title in zip(grid, shown, strict=False):
        _draw_panel(axes, panels[title], x_name, numeric)
        axes.set(title=literal(title), xlabel=literal(x_name))
    fit_y_axis(grid[0], [row["mean_backlog"] for row in rows])
    for axes in grid[::wide]:
        axes.set_ylabel(BACKLOG_LABEL)
    for axes in grid[len(shown) :]:
        axes.remove()
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels):,} panels")
    legend_below(figure)
    save_figure(figure, folder / "sweep")
