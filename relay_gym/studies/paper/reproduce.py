"""Every experiment of the paper, written out as figures with their data."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from relay_gym import checks
from relay_gym.core.jit import Ints
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import columns_of, estimate
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.files import PathLike, make_folder, versions, write_csv, write_json
from relay_gym.policies.catalogue import CLASSICAL
from relay_gym.relay.description import Scenario
from relay_gym.relay.load import boundary
from relay_gym.reports.style import save_figure
from relay_gym.studies.paper import claims, figures
from relay_gym.studies.paper.experiments import (
    EXPECTED,
    GAMMAS,
    ON_PROBS,
    POINTS,
    QUEUE_PLOTS,
    SHAPES,
    SLOTS,
    THREE_RELAYS,
    Study,
)
from relay_gym.studies.paper.product_form import holder_shares
from relay_gym.studies.plots import backlog_against_time

FORMAT_VERSION = 1
QUICK = {"grid": 5, "long_slots": 20_000}


def _write(stem: Path, figure: Figure, rows: Sequence[Mapping[str, Any]]) -> None:
    save_figure(figure, stem)
    write_csv(stem.with_name(f"{stem.name}.csv"), rows)


def _regions_and_contours(study: Study, folder: Path, progress: Progress | None) -> None:
    edges = {on_probs: boundary(Scenario(on_probs, (0, 0)), 1, 0, 701) for on_probs in SHAPES}
    rows = [
        {"rho_0": on_probs[0], "rho_1": on_probs[1], "lambda_1": relay, "lambda_0": source}
        for on_probs, edge in edges.items()
        for relay, source in edge
    ]
    _write(folder / "regions", figures.regions(edges), rows)
    means = {}
    for index, policy in enumerate(CLASSICAL):
        backlogs = study.contour(policy, part_of(progress, index, len(CLASSICAL)))
        means[policy] = backlogs.mean(axis=-1)
        rows = [
            {"lambda_0": source, "lambda_1": relay, **columns_of({"mean_backlog": estimate(runs)})}
            for source, line in zip(study.rates, backlogs, strict=True)
            for relay, runs in zip(study.rates, line, strict=True)
        ]
        figure = figures.contours(study.rates, {policy: means[policy]}, edges[ON_PROBS])
        _write(folder / f"contour-{policy}", figure, rows)
    save_figure(figures.contours(study.rates, means, edges[ON_PROBS]), folder / "contours")


def _queues(study: Study, folder: Path, progress: Progress | None) -> None:
    for index, (name, panels) in enumerate(QUEUE_PLOTS.items(), 1):
        for suffix, slots in (("", SLOTS), ("-long", study.long_slots)):
            paths: dict[tuple[str, str], Ints] = {}
            for policy, points in panels.items():
                found = study.queues(policy, [POINTS[point] for point in points], slots)
                paths |= {(policy, point): path for point, path in zip(points, found, strict=True)}
            columns = ("policy", "point", "slot", "Q_0", "Q_1", "R_1")
            rows = [
                dict(zip(columns, (*panel, *row), strict=True))
                for panel, path in paths.items()
                for row in path
            ]
            _write(folder / f"queues-{name}{suffix}", figures.queues(paths), rows)
        if progress is not None:
            progress(index / len(QUEUE_PLOTS))


def _against_time(stem: Path, results: Sequence[Result]) -> None:
    figure = backlog_against_time(results)
    figure.axes[0].set_title("Three relays, γ = 0.2: mean across runs, 90% interval")
    _write(stem, figure, [row for result in results for row in result.curve.rows(result.policy)])


def _three_relays(study: Study, folder: Path) -> list[claims.Claim]:
    results = study.against_gamma()
    rows = [
        {"policy": policy, "gamma": gamma, **columns_of({"mean_backlog": result.mean_backlog})}
        for policy, found in results.items()
        for gamma, result in zip(GAMMAS, found, strict=True)
    ]
    _write(folder / "three-relays-gamma", figures.against_gamma(results), rows)
    _against_time(folder / "three-relays-time", [found[-1] for found in results.values()])
    return claims.of_ranking(results)


def _stability(study: Study, folder: Path, progress: Progress | None) -> list[claims.Claim]:
    batches: dict[tuple[str, int], list[str]] = {}
    for policy, point in EXPECTED:
        batches.setdefault((policy, POINTS[point].nodes), []).append(point)
    results: dict[tuple[str, str], Result] = {}
    for index, ((policy, _), points) in enumerate(batches.items()):
        part = part_of(progress, index, len(batches))
        played = study.results(policy, [POINTS[point] for point in points], study.long_slots, part)
        results |= {(policy, point): result for point, result in zip(points, played, strict=True)}
    rows = [
        {
            "policy": policy,
            "point": point,
            "stability": found.stability,
            **columns_of(found.figures()),
        }
        for (policy, point), found in results.items()
    ]
    write_csv(folder / "stability.csv", rows)
    _against_time(folder / "three-relays-time-long", [results[p, THREE_RELAYS] for p in CLASSICAL])
    return claims.of_stability(results, study.long_slots)


def _write_all(study: Study, folder: Path, progress: Progress | None) -> dict[str, Any]:
    _regions_and_contours(study, folder, part_of(progress, 0, 2))
    _queues(study, folder, part_of(progress, 3, 6))
    ranking = _three_relays(study, folder)
    shares = holder_shares(study.seed)
    write_csv(folder / "product-form.csv", shares)
    stability = _stability(study, folder, part_of(progress, 2, 3))
    found = [*claims.of_region(), claims.of_product_form(shares), *ranking, *stability]
    document = {
        "format_version": FORMAT_VERSION,
        "settings": {name: value for name, value in vars(study).items() if name != "jobs"},
        "versions": versions(),
        "claims": [claim._asdict() for claim in found],
    }
    write_csv(folder / "claims.csv", [claim._asdict() for claim in found])
    write_json(folder / "claims.json", document)
    return document


def reproduce(
    out: PathLike,
    seed: int = 0,
    jobs: int | None = None,
    quick: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the figures and their data into `out`, and return what `claims.json` holds."""
    study = Study(checks.whole("seed", seed, 0), job_count(jobs), **(QUICK if quick else {}))
    folder = make_folder(out)
    # A run that is stopped must not leave its figures among those of an earlier one.
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
        document = _write_all(study, Path(scratch), progress)
        for path in list(Path(scratch).iterdir()):
            path.replace(folder / path.name)
    return document
