"""A finished sweep's tables and plot."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from relay_gym.evaluation.statistics import columns_of, estimate
from relay_gym.files import write_csv
from relay_gym.reports.curves import BACKLOG, Line, draw_lines, scale_to_fit
from relay_gym.reports.style import legend_below, literal, new_figure, save_figure
from relay_gym.scenarios.kinds import known_load
from relay_gym.studies.sweeps.grid import Cell
from relay_gym.studies.sweeps.store import Record

MAX_PANELS = 12
Row = dict[str, Any]


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def write_tables(folder: Path, cells: Sequence[Cell], records: Mapping[str, Record]) -> list[Row]:
    """Write a row for each run, and a row for each cell, which is also returned."""
    runs, summary = [], []
    for cell in cells:
        record = records[cell.key]
        where = {name: _flat(value) for name, value in cell.point.items()}
        where |= {
            "policy": cell.policy,
            "load": where.get("load") or getattr(known_load(cell.scenario), "value", None),
        }
        figures = {name: np.array(values, float) for name, values in record["per_run"].items()}
        for run in range(cell.plan.runs):
            runs.append({**where, "run": run, **{name: v[run] for name, v in figures.items()}})
        estimates = columns_of({name: estimate(values) for name, values in figures.items()})
        summary.append({**where, "stability": record["stability"], **estimates})
    write_csv(folder / "results.csv", runs)
    write_csv(folder / "summary.csv", summary)
    return summary


def _figure(rows: Sequence[Row], across: str, others: Sequence[str]) -> Figure:
    """The first setting runs along the axis, and each value of the others has a panel."""
    panels: dict[str, dict[str, list[Row]]] = {}
    numeric = all(type(row[across]) in (int, float) for row in rows)
    for row in sorted(rows, key=lambda row: row[across]) if numeric else rows:
        title = ", ".join(f"{name} = {row[name]}" for name in others)
        panels.setdefault(title, {}).setdefault(row["policy"], []).append(row)
    shown = list(panels)[:MAX_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    lines = math.ceil(len(shown) / columns)
    figure, grid = new_figure(lines, columns, (3 + 3.5 * columns, 1.5 + 3 * lines), sharey=True)
    for axes, title in zip(grid, shown, strict=False):
        curves = {
            policy: Line(
                [row[across] if numeric else literal(str(row[across])) for row in found],
                *([row[f"mean_backlog{end}"] for row in found] for end in ("", "_low", "_high")),
            )
            for policy, found in panels[title].items()
        }
        draw_lines(axes, curves, markers=True, fit=False)
        for found in panels[title].values():
            unstable = [row for row in found if row["stability"] == "unstable"]
            x = [row[across] if numeric else literal(str(row[across])) for row in unstable]
            if unstable:
                y = [row["mean_backlog"] for row in unstable]
                axes.plot(
                    x, y, "o", color="black", fillstyle="none", markersize=11, label="unstable"
                )
        axes.set(title=literal(title), xlabel=literal(across))
    scale_to_fit(grid[0], [row["mean_backlog"] for row in rows])
    for axes in grid[::columns]:
        axes.set_ylabel(BACKLOG)
    for axes in grid[len(shown) :]:
        axes.remove()
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels):,} panels")
    legend_below(figure)
    return figure


def write_plot(folder: Path, rows: Sequence[Row], varied: Sequence[str]) -> None:
    save_figure(_figure(rows, varied[0], varied[1:]), folder / "sweep")
