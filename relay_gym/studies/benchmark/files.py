"""A benchmark's results as files: JSON, CSV, plots and a page."""

import contextlib
from pathlib import Path
from typing import Any

from relay_gym.evaluation.statistics import columns_of
from relay_gym.files import to_json, write_csv, write_json
from relay_gym.reports.page import Code, Part, Plot, write_page
from relay_gym.reports.style import save_figure
from relay_gym.studies.benchmark.comparison import FORMAT_VERSION, Comparison
from relay_gym.studies.benchmark.tables import details_of, summary_of
from relay_gym.studies.plots import backlog_against_time, backlog_by_policy


def _remove_our_delays(path: Path) -> None:
    """An earlier benchmark's would pass for this one's. A user's file of that name stays."""
    with contextlib.suppress(FileNotFoundError, IsADirectoryError):
        with path.open("rb") as file:
            is_ours = file.readline(200).startswith(b"policy,node,packets,")
        if is_ours:
            path.unlink()


def write_results(found: Comparison, folder: Path) -> None:
    write_json(folder / "results.json", found.to_dict())
    summary: list[dict[str, Any]] = []
    for result in found.results:
        figures = result.figures() | found.comparisons(result)
        words = {"policy": result.policy, "access": result.access, "stability": result.stability}
        summary.append(words | columns_of(figures))
    write_csv(folder / "results.csv", summary)
    write_csv(
        folder / "backlog.csv", [row for r in found.results for row in r.curve.rows(r.policy)]
    )
    if found.plan.delays:
        delays = [
            {"policy": result.policy, **vars(delay), **columns_of({"mean": delay.mean})}
            for result in found.results
            for delay in result.packet_delays or ()
        ]
        write_csv(folder / "delays.csv", delays)
    else:
        _remove_our_delays(folder / "delays.csv")
    save_figure(backlog_against_time(found.results, found.plan.warmup), folder / "backlog")


def write_report(found: Comparison, path: Path, command: str) -> None:
    document = found.to_dict()
    policies = {result.policy: result.policy_settings for result in found.results}
    settings = {**document["settings"], "policies": policies, "versions": document["versions"]}
    heading, *summary = summary_of(found)
    parts: list[Part] = [
        heading,
        Plot("Mean backlog of each policy", backlog_by_policy(found.results, found.optimum)),
        *summary,
        "\n".join(found.notes),
        Plot("Backlog against time", backlog_against_time(found.results, found.plan.warmup)),
        *details_of(found),
        Code("To repeat it", command),
        Code("Settings", to_json(settings)),
    ]
    write_page(path, "relay-gym benchmark", FORMAT_VERSION, parts)
