"""relay-gym sweep"""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from relay_gym.cli.common import Cluster, Jobs, Json, Policies, progress_bar, show, with_plan
from relay_gym.cli.network import with_network
from relay_gym.cli.values import assignments, axis, names
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan
from relay_gym.reports.text import Table, figure

SHOWN_ROWS = 60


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

    axes = {name: axis(text) for name, text in assignments("--vary", vary).items()}
    if context.params["load"] is not None:  # it must hold in every cell, whatever else varies
        axes.setdefault("load", [context.params["load"]])
    with progress_bar("Sweeping") as progress:
        done = sweep(
            axes,
            out,
            None if policies is None else names(policies),
            network,
            **vars(plan),
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    words, numbers = (
        [*axes, "policy", "stability"],
        [f"mean_backlog{e}" for e in ("", "_low", "_high")],
    )
    rows = [[*(str(r[w]) for w in words), *(figure(r[n]) for n in numbers)] for r in done.rows]
    headings = [*words, *(f"{name}\n(packets)" for name in ("mean backlog", "90% low", "90% high"))]
    table = Table(headings, rows, range(len(words)), "Mean backlog at each setting")
    ending = (
        f"{done.computed:,} cells computed, {done.reused:,} reused. Tables and plot are in {out}."
    )
    show(as_json, vars(done), [table if len(rows) <= SHOWN_ROWS else "", *done.notes, ending])
