"""Flags and output that several commands share."""

import contextlib
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Annotated

import rich.progress
from rich.console import Console

from relay_gym.cli import panels
from relay_gym.core.jit import on_compile
from relay_gym.evaluation.measure import Plan
from relay_gym.evaluation.workers import Progress
from relay_gym.files import to_json
from relay_gym.keywords import bundles
from relay_gym.reports.text import Section, as_text

COMPILING = "Compiling, which is done only once: {} functions so far"
SECONDS_BETWEEN_LINES = 5
"""How often a log is told that compiling goes on."""
LOGGED_STEPS = 5

Policies = Annotated[
    str | None,
    panels.task(
        metavar="A,B,...",
        help="Names from the lists below, or saved agents' folders. Settings follow a name after "
        "colons, as in mws,ub:window=8,runs/mine. Default: the usual ones for the "
        "network.",
    ),
]
Seed = Annotated[
    int,
    panels.runs(
        metavar="N",
        help="The same seed gives the same numbers, and every policy the same arrivals and "
        "channels.",
    ),
]
Jobs = Annotated[
    int | None,
    panels.computing(metavar="N", help="Threads; all cores by default. It changes no result."),
]
Cluster = Annotated[
    str | None,
    panels.computing(
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler has this address, as in tcp://HOST:8786. It "
        "needs the extra 'cluster'.",
    ),
]
Delays = Annotated[
    bool,
    panels.runs(
        "--delays",
        help="Follow every packet, to measure the delays of each node or flow. The memory that "
        "this takes grows with the backlog.",
    ),
]
WARMUP = panels.runs(
    "--warmup",
    "--warm-up",
    metavar="N",
    help="Slots played before those that are measured. Give some for steady-state figures, as "
    "runs start from empty queues.",
)
Json = Annotated[bool, panels.output("--json", help="Print one JSON document in place of text.")]


def _plan(
    slots: Annotated[
        int, panels.runs(metavar="N", help="Slots measured in each run.")
    ] = Plan.slots,
    runs: Annotated[int, panels.runs(metavar="N", help="Independent runs.")] = Plan.runs,
    seed: Seed = Plan.seed,
    warmup: Annotated[int, WARMUP] = Plan.warmup,
    delays: Delays = False,
) -> Plan:
    return Plan(slots, runs, seed, warmup, delays)


with_plan = bundles(plan=_plan)
"""Gives a command these flags in place of its parameter `plan`."""


@contextlib.contextmanager
def _progress_in_lines(label: str) -> Iterator[Progress]:
    steps_logged, last_line_time = 0, 0.0

    def log_compiling(count: int) -> None:
        nonlocal last_line_time
        if not last_line_time or time.monotonic() - last_line_time > SECONDS_BETWEEN_LINES:
            last_line_time = time.monotonic()
            print(COMPILING.format(count), file=sys.stderr, flush=True)

    def log_progress(share: float) -> None:
        nonlocal steps_logged
        if (steps := int(share * LOGGED_STEPS)) > steps_logged:
            steps_logged = steps
            print(f"{label}: {steps / LOGGED_STEPS:.0%}", file=sys.stderr, flush=True)

    with on_compile(log_compiling):
        yield log_progress


@contextlib.contextmanager
def _progress_in_a_bar(label: str) -> Iterator[Progress]:
    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.TimeElapsedColumn())
    with rich.progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1)
        with on_compile(lambda count: bar.update(task, description=COMPILING.format(count))):
            yield lambda share: bar.update(task, completed=share, description=label)


def progress_bar(label: str) -> contextlib.AbstractContextManager[Progress]:
    """Show progress on standard error: a bar on a terminal, and elsewhere a line for each fifth."""
    return _progress_in_a_bar(label) if sys.stderr.isatty() else _progress_in_lines(label)


def show(as_json: bool, document: object, sections: Sequence[Section]) -> None:
    """Print a command's outcome: the document as JSON, or else the sections as text."""
    print(to_json(document).rstrip() if as_json else as_text(sections))
