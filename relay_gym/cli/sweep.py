"""The command `relay-gym sweep`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from relay_gym.cli.common import Cluster, Jobs, Json, Policies, progress_bar, show, with_plan
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_assignments, parse_axis, parse_names
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan
from relay_gym.files import Document
from relay_gym.reports.text import Table, format_number
from relay_gym.studies.cost import KEPT_FILLING, LOSS, Cost

MAX_ROWS_SHOWN = 60


def _table(cost: Cost, rows: Sequence[Document], varied: Iterable[str]) -> Table:
    from relay_gym.studies.sweeps.store import is_comparable
    from relay_gym.studies.sweeps.summary import shown_value  # Matplotlib is slow to import

    labels = [*varied, "policy"]
    if any(row["stability"] != "bounded" for row in rows):
        labels.append("stability")
    figures = [cost.figure + suffix for suffix in ("", "_low", "_high")]
    cells = [
        [shown_value(name, row[name]) for name in labels]
        + [format_number(row[name]) for name in figures]
        for row in rows
    ]
    headings = labels + [f"{name}\n({cost.unit})" for name in (cost.words, "90% low", "90% high")]
    if cost is LOSS and not all(map(is_comparable, rows)):
        headings.append("not compared")
        for cell, row in zip(cells, rows, strict=True):
            cell.append("" if is_comparable(row) else KEPT_FILLING)
    words = [*range(len(labels)), len(labels) + len(figures)]
    return Table(headings, cells, words, f"{cost.words.capitalize()} at each setting")


@with_network
@with_plan
def command(
    *,
    context: Context,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="As in load=0.5,0.9, arrival_rates[0]=0.1:0.6:0.1, buffer=2,4,inf or "
            "beta=0.1,1. Repeatable.",
        ),
    ],
    out: Annotated[Path, Option(help="The sweep's folder.")] = Path("results/sweep"),
    policies: Policies = None,
    plan: Plan,
    jobs: Jobs = None,
    scheduler: Cluster = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a sweep with other settings in --out.")
    ] = False,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """Evaluate policies over a grid of settings. The same command resumes it."""
    from relay_gym.studies.sweeps.summary import rows_by_cost  # Matplotlib is slow to import
    from relay_gym.studies.sweeps.sweep import sweep

    axes = {name: parse_axis(text) for name, text in parse_assignments("--vary", vary).items()}
    if context.params["load"] is not None:  # it must hold in every cell, whatever else varies
        axes.setdefault("load", [context.params["load"]])
    names = None if policies is None else parse_names(policies)
    options = {**vars(plan), "jobs": jobs, "scheduler": scheduler, "overwrite": overwrite}
    with progress_bar("Sweeping") as progress:
        done = sweep(axes, out, names, network, progress=progress, **options)
    by_cost = rows_by_cost(done.rows) if len(done.rows) <= MAX_ROWS_SHOWN else {}
    tables = [_table(cost, rows, axes) for cost, rows in by_cost.items()]
    counts = f"{done.computed:,} cells computed, {done.reused:,} reused"
    ending = f"{counts}. Tables and plot are in {out}."
    show(as_json, vars(done), [*tables, *done.notes, ending])
