"""Flags and output that several commands share."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

from rich import progress as bars
from rich.console import Console
from typer import Option

from relay_gym.core.jit import told_of_compiling
from relay_gym.evaluation.evaluate import Plan
from relay_gym.files import to_json
from relay_gym.keywords import bundles
from relay_gym.reports.text import Section, as_text

COMPILING = "Compiling, which is done only once: {} functions so far"

Policies = Annotated[
    str | None,
    Option(
        metavar="A,B,...",
        help="Names or saved agents' folders, with any settings: mws,rq-csma:beta=1,runs/mine.",
    ),
]
Seed = Annotated[int, Option(help="The same seed gives the same numbers.")]
Jobs = Annotated[int | None, Option(help="Threads; all cores by default. It changes no result.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]


def _plan(
    slots: Annotated[int, Option(help="Slots measured in each run.")] = Plan.slots,
    runs: Annotated[int, Option(help="Independent runs.")] = Plan.runs,
    seed: Seed = Plan.seed,
    warmup: Annotated[
        int, Option("--warmup", "--warm-up", help="Slots played before measuring.")
    ] = Plan.warmup,
    delays: Annotated[bool, Option("--delays", help="Follow every packet, for its delay.")] = False,
) -> Plan:
    return Plan(slots, runs, seed, warmup, delays)


with_plan = bundles(plan=_plan)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """On standard error: a bar on a terminal, and elsewhere a line for each fifth."""
    if not sys.stderr.isatty():
        shown, told = 0, 0.0

        def compiling(count: int) -> None:
            nonlocal told
            if not told or time.monotonic() - told > 5:
                told = time.monotonic()
                print(COMPILING.format(count), file=sys.stderr, flush=True)

        def log(share: float) -> None:
            nonlocal shown
            if int(share * 5) > shown:
                shown = int(share * 5)
                print(f"{label}: {shown * 20}%", file=sys.stderr, flush=True)

        with told_of_compiling(compiling):
            yield log
        return
    columns = (*bars.Progress.get_default_columns(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1)
        with told_of_compiling(lambda count: bar.update(task, description=COMPILING.format(count))):
            yield lambda share: bar.update(task, completed=share, description=label)


def show(as_json: bool, document: Any, sections: Sequence[Section]) -> None:
    print(to_json(document).rstrip() if as_json else as_text(sections))
