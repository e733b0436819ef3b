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

MAX_ROWS_SHOWN = 60


def _table(rows: Sequence[Document], varied: Iterable[str]) -> Table:
    labels = [*varied, "policy", "stability"]
    backlogs = ("mean_backlog", "mean_backlog_low", "mean_backlog_high")
    cells = [
        [str(row[name]) for name in labels] + [format_number(row[name]) for name in backlogs]
        for row in rows
    ]
    headings = [f"{name}\n(packets)" for name in ("mean backlog", "90% low", "90% high")]
    return Table(labels + headings, cells, range(len(labels)), "Mean backlog at each setting")


@with_network
@with_plan
def command(
    *,
    context: Context,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="As in load=0.5,0.9, arrival_rates[0]=0.1:0.6:0.1 or beta=0.1,1. Repeatable.",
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
    from relay_gym.studies.sweeps.sweep import sweep  # Matplotlib is slow to import

    axes = {name: parse_axis(text) for name, text in parse_assignments("--vary", vary).items()}
    if context.params["load"] is not None:  # it must hold in every cell, whatever else varies
        axes.setdefault("load", [context.params["load"]])
    names = None if policies is None else parse_names(policies)
    options = {**vars(plan), "jobs": jobs, "scheduler": scheduler, "overwrite": overwrite}
    with progress_bar("Sweeping") as progress:
        done = sweep(axes, out, names, network, progress=progress, **options)
    table = _table(done.rows, axes) if len(done.rows) <= MAX_ROWS_SHOWN else ""
    counts = f"{done.computed:,} cells computed, {done.reused:,} reused"
    ending = f"{counts}. Tables and plot are in {out}."
    show(as_json, vars(done), [table, *done.notes, ending])
