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
from relay_gym.studies.plots import backlog_against_time, backlog_by_policy, loss_by_policy


def _remove_ours(path: Path, start: bytes) -> bool:
    """Delete an earlier benchmark's table, which would pass for this one's, but no user's file.

    Ours has this `start`. Return whether it was there.
    """
    with contextlib.suppress(FileNotFoundError, IsADirectoryError):
        with path.open("rb") as file:
            is_ours = file.readline(200).startswith(start)
        if is_ours:
            path.unlink()
            return True
    return False


def _write_losses(comparison: Comparison, folder: Path) -> None:
    """Write each flow's loss and the plot of the losses, or else delete an earlier call's."""
    rows = [
        {"policy": result.policy, "flow": flow, **columns_of({"loss": loss})}
        | {"hoards_packets": result.hoards_packets}
        for result in comparison.results
        for flow, loss in enumerate(result.loss_by_flow or ())
    ]
    if rows:
        write_csv(folder / "loss.csv", rows)
        save_figure(loss_by_policy(comparison.results), folder / "loss")
    elif _remove_ours(folder / "loss.csv", b"policy,flow,loss,loss_low,"):
        for name in ("loss.png", "loss.pdf"):
            (folder / name).unlink(missing_ok=True)


def write_results(comparison: Comparison, folder: Path) -> None:
    """Write `results.json`, the CSV tables and the plots into the folder."""
    results, plan = comparison.results, comparison.plan
    write_json(folder / "results.json", comparison.to_dict())
    summary: list[dict[str, object]] = []
    for result in results:
        labels: dict[str, object] = {"policy": result.policy, "access": result.access}
        labels["stability"] = result.stability
        if result.loss is not None:
            labels["hoards_packets"] = result.hoards_packets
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
        _remove_ours(folder / "delays.csv", b"policy,node,packets,")
    _write_losses(comparison, folder)
    save_figure(backlog_against_time(results, plan.warmup), folder / "backlog")


def write_report(comparison: Comparison, path: Path, command: str) -> None:
    """Write one HTML page with the tables, the plots and the `command` that repeats them."""
    results, plan, document = comparison.results, comparison.plan, comparison.to_dict()
    policies = {result.policy: result.policy_settings for result in results}
    settings = {**document["settings"], "policies": policies, "versions": document["versions"]}
    heading, *summary = summary_of(comparison)
    network, maps = comparison.scenario, kind_of(comparison.scenario).maps
    # Where every queue is bounded and level, the backlog explains nothing.
    backlog_matters = not (network.is_bounded and all(result.is_steady for result in results))
    against_time = [Plot("Backlog against time", backlog_against_time(results, plan.warmup))]
    parts: list[Part] = [
        heading,
        Plot("Loss of each policy", loss_by_policy(results))
        if network.is_lossy
        else Plot("Mean backlog of each policy", backlog_by_policy(results, comparison.optimum)),
        *summary,
        "\n".join(comparison.notes),
        *(maps.page_parts(network, link_use(comparison)) if maps else []),
        *(against_time if backlog_matters else []),
        *details_of(comparison),
        Code("To repeat it", command),
        Code("Settings", to_json(settings)),
    ]
    write_page(path, "relay-gym benchmark", FORMAT_VERSION, parts)
