"""The command `relay-gym reproduce`."""

from pathlib import Path
from typing import Annotated

from relay_gym.cli import panels
from relay_gym.cli.common import Jobs, Json, Seed, progress_bar, show
from relay_gym.reports.text import Table

EXAMPLES = ("relay-gym reproduce --quick --out paper",)


def command(
    out: Annotated[
        Path,
        panels.output(
            metavar="FOLDER", help="Gets each figure as PNG and PDF, with its data as CSV."
        ),
    ] = Path("results/paper"),
    seed: Seed = 0,
    jobs: Jobs = None,
    quick: Annotated[
        bool,
        panels.task(
            "--quick",
            help="Try it out with a coarse grid, short runs, and no verdicts on stability.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Repeat the RQ-CSMA paper's experiments, and test its claims."""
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
