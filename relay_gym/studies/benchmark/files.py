"""A benchmark's results as files: JSON, CSV, plots and a page."""

import contextlib
from pathlib import Path

from relay_gym.evaluation.statistics import columns_of
from relay_gym.files import to_json, write_csv, write_json
from relay_gym.reports.page import Code, Part, Plot, write_page
from relay_gym.reports.style import save_figure
from relay_gym.scenarios.kinds import kind_of
from relay_gym.studies.benchmark.comparison import FORMAT_VERSION, Comparison
from relay_gym.studies.benchmark.link_use import link_use
from relay_gym.studies.benchmark.tables import details_of, summary_of
from relay_gym.studies.plots import backlog_against_time, backlog_by_policy


def _remove_our_delays(path: Path) -> None:
    """Delete an earlier benchmark's delays, which would pass for this one's, but no user's file."""
    with contextlib.suppress(FileNotFoundError, IsADirectoryError):
        with path.open("rb") as file:
            is_ours = file.readline(200).startswith(b"policy,node,packets,")
        if is_ours:
            path.unlink()


def write_results(comparison: Comparison, folder: Path) -> None:
    """Write `results.json`, the CSV tables and the plot of the backlog into the folder."""
    results, plan = comparison.results, comparison.plan
    write_json(folder / "results.json", comparison.to_dict())
    summary: list[dict[str, object]] = []
    for result in results:
        labels = {"policy": result.policy, "access": result.access, "stability": result.stability}
        summary.append({**labels, **columns_of(result.figures() | comparison.comparisons(result))})
    write_csv(folder / "results.csv", summary)
    write_csv(folder / "backlog.csv", [row for r in results for row in r.curve.rows(r.policy)])
    if plan.delays:
        delays = [
            {"policy": result.policy, **vars(delay), **columns_of({"mean": delay.mean})}
            for result in results
            for delay in result.packet_delays or ()
        ]
        write_csv(folder / "delays.csv", delays)
    else:
        _remove_our_delays(folder / "delays.csv")
    save_figure(backlog_against_time(results, plan.warmup), folder / "backlog")


def write_report(comparison: Comparison, path: Path, command: str) -> None:
    """Write one HTML page with the tables, the plots and the `command` that repeats them."""
    results, plan, document = comparison.results, comparison.plan, comparison.to_dict()
    policies = {result.policy: result.policy_settings for result in results}
    settings = {**document["settings"], "policies": policies, "versions": document["versions"]}
    heading, *summary = summary_of(comparison)
    maps = kind_of(comparison.scenario).maps
    parts: list[Part] = [
        heading,
        Plot("Mean backlog of each policy", backlog_by_policy(results, comparison.optimum)),
        *summary,
        "\n".join(comparison.notes),
        *(maps.page_parts(comparison.scenario, link_use(comparison)) if maps else []),
        Plot("Backlog against time", backlog_against_time(results, plan.warmup)),
        *details_of(comparison),
        Code("To repeat it", command),
        Code("Settings", to_json(settings)),
    ]
    write_page(path, "relay-gym benchmark", FORMAT_VERSION, parts)
