"""The command `relay-gym sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Context

from relay_gym.cli import panels
from relay_gym.cli.common import Cluster, Jobs, Json, Policies, progress_bar, show, with_plan
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_assignments, parse_axis, parse_names
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan

EXAMPLES = (
    "relay-gym sweep --vary load=0.5:0.9:0.1 --policies mws,ub --out loads",
    "relay-gym sweep --scenario line --vary buffer=2,4,inf --out buffers",
)
MAX_ROWS_SHOWN = 60


@with_network
@with_plan
def command(
    *,
    context: Context,
    vary: Annotated[
        list[str],
        panels.task(
            metavar="NAME=VALUES",
            help="A setting of the scenario or of a policy, one node's entry, load or scenario. "
            "Its values are a list, FIRST:LAST:STEP or JSON, as in load=0.5,0.9, "
            "arrival_rates[0]=0.1:0.6:0.1, buffer=2,4,inf or beta=0.1,1. A policy that lacks the "
            "setting is run only once. Repeatable.",
        ),
    ],
    out: Annotated[
        Path, panels.output(metavar="FOLDER", help="Gets the tables, the plot and each cell.")
    ] = Path("results/sweep"),
    policies: Policies = None,
    plan: Plan,
    jobs: Jobs = None,
    scheduler: Cluster = None,
    overwrite: Annotated[
        bool,
        panels.output(
            "--overwrite",
            help="Replace a sweep with other settings in --out, keeping cells that still apply.",
        ),
    ] = False,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """Evaluate policies at every combination of settings.

    A cell is one policy at one combination. All cells use the same seed, and each is saved when it
    is finished, so the same command resumes a sweep that was stopped.
    """
    from relay_gym.studies.sweeps.sweep import sweep  # Matplotlib is slow to import
    from relay_gym.studies.sweeps.tables import tables_of

    axes = {name: parse_axis(text) for name, text in parse_assignments("--vary", vary).items()}
    if context.params["load"] is not None:  # it must hold in every cell, whatever else varies
        axes.setdefault("load", [context.params["load"]])
    names = None if policies is None else parse_names(policies)
    options = {**vars(plan), "jobs": jobs, "scheduler": scheduler, "overwrite": overwrite}
    with progress_bar("Sweeping") as progress:
        done = sweep(axes, out, names, network, progress=progress, **options)
    tables = tables_of(done.rows) if len(done.rows) <= MAX_ROWS_SHOWN else []
    counts = f"{done.computed:,} cells computed, {done.reused:,} reused"
    ending = f"{counts}. Tables and plot are in {out}."
    show(as_json, vars(done), [*tables, *done.notes, ending])
