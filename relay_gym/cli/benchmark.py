"""The command `relay-gym benchmark`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from relay_gym.checks import InputError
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
        Option(help=f"Slots measured in each run: {Plan.slots}, or fewer on a large mesh."),
    ] = None,
    runs: Annotated[
        int | None, Option(help=f"Independent runs: {Plan.runs}, or fewer on a large mesh.")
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
    out: Annotated[Path | None, Option(help="A folder for the results and a plot.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write one page.")] = None,
    network: Network | None,
) -> None:
    """Compare policies on the same sample paths."""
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
