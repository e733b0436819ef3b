"""A benchmark's results as files: JSON, CSV and a plot."""

from pathlib import Path
from typing import Any

from relay_gym.evaluation.statistics import columns_of
from relay_gym.files import write_csv, write_json
from relay_gym.reports.curves import backlog_against_time
from relay_gym.reports.style import save_figure
from relay_gym.studies.benchmark import Benchmark


def write_results(found: Benchmark, folder: Path) -> None:
    write_json(folder / "results.json", found.to_dict())
    summary: list[dict[str, Any]] = []
    for result in found.results:
        figures = result.figures() | {
            "difference_from_mws": found.difference_from_mws(result),
            "gap_to_optimum": found.gap_to_optimum(result),
        }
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
    save_figure(backlog_against_time(found.results, found.plan.warmup), folder / "backlog")
