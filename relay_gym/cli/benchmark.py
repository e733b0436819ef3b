"""The command `relay-gym benchmark`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Context

from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.common import WARMUP, Delays, Jobs, Json, Policies, Seed, progress_bar, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_names
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan
from relay_gym.files import make_folder
from relay_gym.keywords import bundles
from relay_gym.studies.benchmark import Benchmark, benchmark
from relay_gym.studies.benchmark.planning import Request
from relay_gym.studies.benchmark.tables import sections_of

EXAMPLES = (
    "relay-gym benchmark --scenario grid-3 --policies mws,sp-bp:bias=4",
    "relay-gym benchmark --load 0.9 --warmup 20000 --report report.html",
    "relay-gym benchmark --scenario line --deadline 8 --policies edf,tuned",
)


def _command_line(context: Context, comparison: Benchmark) -> str:
    """Return the command with its defaults written out, so that a later release repeats it."""
    names = ",".join(result.policy for result in comparison.results)
    flags = {**context.params, **vars(comparison.plan), "policies": names}
    words = ["relay-gym", "benchmark"]
    for option in context.command.params:
        value = flags.get(option.name or "")
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is True:
                words.append(option.opts[0])
            elif each is not None and each is not False:
                words += [option.opts[0], str(each)]
    return shlex.join(words)


def _request(
    slots: Annotated[
        int | None,
        panels.runs(
            metavar="N",
            help=f"Slots measured in each run. Default: {Plan.slots}. Above 256 links, unless you "
            "give --slots or --runs, there are 4 runs of 2000 to 20000 slots, by size, after a "
            "warm-up of a quarter as many.",
        ),
    ] = None,
    runs: Annotated[
        int | None, panels.runs(metavar="N", help=f"Independent runs. Default: {Plan.runs}.")
    ] = None,
    seed: Seed = Plan.seed,
    warmup: Annotated[int | None, WARMUP] = None,
    delays: Delays = False,
) -> Request:
    return Request(slots, runs, seed, warmup, delays)


@with_network
@bundles(request=_request)
def command(
    *,
    context: Context,
    policies: Policies = None,
    request: Request,
    jobs: Jobs = None,
    as_json: Json = False,
    out: Annotated[
        Path | None,
        panels.output(metavar="FOLDER", help="Write the results as JSON and CSV, and the plots."),
    ] = None,
    report: Annotated[
        Path | None,
        panels.output(
            metavar="FILE.html",
            help="Write one self-contained page with the tables, the plots, the settings and the "
            "command that repeats them.",
        ),
    ] = None,
    network: Network | None,
) -> None:
    """Compare policies on the same arrivals and channels.

    The measure is the mean backlog, which is the number of packets that wait. On a mesh with
    buffers or deadlines it is the share of packets that are lost. Each policy also gets its ratio
    to the yardstick, tuned, and to optimal where there is one, whether or not you list those.
    """
    if report is not None:
        if report.suffix.lower() not in (".html", ".htm") or report.is_dir():
            raise InputError(f"--report must name a file that ends in .html, got {report}")
        make_folder(report.parent)
    if out is not None and (make_folder(out) / "sweep.json").exists():
        raise InputError(f"{out} holds a sweep, whose results.csv would be lost: choose another")
    names = None if policies is None else parse_names(policies)
    with progress_bar("Simulating") as progress:
        comparison = benchmark(names, network, **vars(request), jobs=jobs, progress=progress)
    show(as_json, comparison.to_dict(), sections_of(comparison))
    if out is not None or report is not None:
        from relay_gym.studies.benchmark import files  # Matplotlib is slow to import

        if out is not None:
            files.write_results(comparison, out)
        if report is not None:
            files.write_report(comparison, report, _command_line(context, comparison))
