"""The command `relay-gym reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from relay_gym.cli.common import Jobs, Json, Seed, progress_bar, show
from relay_gym.reports.text import Table


def command(
    out: Annotated[Path, Option(help="A folder for the figures and data.")] = Path("results/paper"),
    seed: Seed = 0,
    jobs: Jobs = None,
    quick: Annotated[
        bool, Option("--quick", help="A trial: a coarse grid, and no verdicts on stability.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Run every experiment of the RQ-CSMA paper, and test its claims."""
    from relay_gym.studies.paper.reproduce import reproduce  # Matplotlib is slow to import

    with progress_bar("Reproducing") as progress:
        document = reproduce(out, seed, jobs, quick, progress)
    columns = ("source", "claim", "verdict", "measured")
    rows = [[claim[column] for column in columns] for claim in document["claims"]]
    ending = (
        f"Stability is judged over {document['settings']['long_slots']:,} slots, and the backlog "
        f"is that at the end. Figures and data are in {out}."
    )
    show(as_json, document, [Table(columns, rows, range(len(columns)), "The claims"), ending])
