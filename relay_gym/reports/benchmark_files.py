"""A benchmark's results as files: JSON, CSV and a plot."""

import contextlib
from pathlib import Path
from typing import Any

from relay_gym.evaluation.statistics import columns_of
from relay_gym.files import write_csv, write_json
from relay_gym.reports.curves import backlog_against_time
from relay_gym.reports.style import save_figure
from relay_gym.studies.benchmark import Benchmark


def _remove_our_delays(path: Path) -> None:
    """An earlier benchmark's would pass for this one's. A user's file of that name stays."""
    with contextlib.suppress(FileNotFoundError, IsADirectoryError):
        with path.open("rb") as file:
            is_ours = file.readline(200).startswith(b"policy,node,packets,")
        if is_ours:
            path.unlink()


def write_results(found: Benchmark, folder: Path) -> None:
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
