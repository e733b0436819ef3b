"""Every experiment of the paper, written out as figures with their data."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from relay_gym import checks
from relay_gym.core.jit import Ints
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import columns_of, estimate
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.files import Document, PathLike, make_folder, versions, write_csv, write_json
from relay_gym.policies.catalogue import CLASSICAL
from relay_gym.relay.description import Scenario
from relay_gym.relay.load import boundary
from relay_gym.reports.style import save_figure
from relay_gym.studies.paper import claims, experiments, figures
from relay_gym.studies.paper.experiments import LEMMA_ONE_CASES, ON_PROBS, POINTS, Study
from relay_gym.studies.paper.product_form import holder_shares
from relay_gym.studies.plots import backlog_against_time

FORMAT_VERSION = 1
QUICK_STUDY = {"grid": 5, "long_slots": 20_000}


def _write_figure(stem: Path, figure: Figure, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a figure, and beside it a CSV file of its data."""
    save_figure(figure, stem)
    write_csv(stem.with_name(f"{stem.name}.csv"), rows)


def _write_regions_and_contours(study: Study, folder: Path, progress: Progress | None) -> None:
    edges = {case: boundary(Scenario(case, (0, 0)), 1, 0, 701) for case in LEMMA_ONE_CASES}
    rows = [
        {"rho_0": on_probs[0], "rho_1": on_probs[1], "lambda_1": relay, "lambda_0": source}
        for on_probs, edge in edges.items()
        for relay, source in edge
    ]
    _write_figure(folder / "regions", figures.regions(edges), rows)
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
        _write_figure(folder / f"contour-{policy}", figure, rows)
    save_figure(figures.contours(study.rates, means, edges[ON_PROBS]), folder / "contours")


def _write_queues(study: Study, folder: Path, progress: Progress | None) -> None:
    for index, (name, panels) in enumerate(experiments.QUEUE_PLOTS.items(), 1):
        for suffix, slots in (("", experiments.SLOTS), ("-long", study.long_slots)):
            paths: dict[tuple[str, str], Ints] = {}
            for policy, points in panels.items():
                played = study.queues(policy, [POINTS[point] for point in points], slots)
                paths |= {(policy, point): path for point, path in zip(points, played, strict=True)}
            columns = ("policy", "point", "slot", "Q_0", "Q_1", "R_1")
            rows = [
                dict(zip(columns, (*panel, *row), strict=True))
                for panel, path in paths.items()
                for row in path
            ]
            _write_figure(folder / f"queues-{name}{suffix}", figures.queues(paths), rows)
        if progress is not None:
            progress(index / len(experiments.QUEUE_PLOTS))


def _write_against_time(stem: Path, results: Sequence[Result]) -> None:
    figure = backlog_against_time(results)
    figure.axes[0].set_title("Three relays, γ = 0.2: mean across runs, 90% interval")
    rows = [row for result in results for row in result.curve.rows(result.policy)]
    _write_figure(stem, figure, rows)


def _run_three_relays(study: Study, folder: Path) -> list[claims.Claim]:
    """Write the figures for three relays, and return the claims about the policies' ranking."""
    results = study.against_gamma()
    rows = [
        {"policy": policy, "gamma": gamma, **columns_of({"mean_backlog": result.mean_backlog})}
        for policy, by_gamma in results.items()
        for gamma, result in zip(experiments.GAMMAS, by_gamma, strict=True)
    ]
    _write_figure(folder / "three-relays-gamma", figures.against_gamma(results), rows)
    at_last_gamma = [by_gamma[-1] for by_gamma in results.values()]
    _write_against_time(folder / "three-relays-time", at_last_gamma)
    return claims.of_ranking(results)


def _run_stability(study: Study, folder: Path, progress: Progress | None) -> list[claims.Claim]:
    """Play the long runs, write their results, and return the claims about stability."""
    # Points can share a batch if they have one policy and one number of nodes.
    batches: dict[tuple[str, int], list[str]] = {}
    for policy, point in experiments.EXPECTED:
        batches.setdefault((policy, POINTS[point].nodes), []).append(point)
    results: dict[tuple[str, str], Result] = {}
    for index, ((policy, _), points) in enumerate(batches.items()):
        part = part_of(progress, index, len(batches))
        played = study.results(policy, [POINTS[point] for point in points], study.long_slots, part)
        results |= {(policy, point): result for point, result in zip(points, played, strict=True)}
    rows = [
        {"policy": policy, "point": point, "stability": r.stability, **columns_of(r.figures())}
        for (policy, point), r in results.items()
    ]
    write_csv(folder / "stability.csv", rows)
    three_relays = [results[policy, experiments.THREE_RELAYS] for policy in CLASSICAL]
    _write_against_time(folder / "three-relays-time-long", three_relays)
    return claims.of_stability(results, study.long_slots)


def _write_all(study: Study, folder: Path, progress: Progress | None) -> Document:
    # The contours count for half of the progress, the queues a sixth, and stability a third.
    _write_regions_and_contours(study, folder, part_of(progress, 0, 2))
    _write_queues(study, folder, part_of(progress, 3, 6))
    ranking = _run_three_relays(study, folder)
    shares = holder_shares(study.seed)
    write_csv(folder / "product-form.csv", shares)
    stability = _run_stability(study, folder, part_of(progress, 2, 3))
    tested = [*claims.of_region(), claims.of_product_form(shares), *ranking, *stability]
    document: Document = {
        "format_version": FORMAT_VERSION,
        "settings": {name: value for name, value in vars(study).items() if name != "jobs"},
        "versions": versions(),
        "claims": [claim._asdict() for claim in tested],
    }
    write_csv(folder / "claims.csv", document["claims"])
    write_json(folder / "claims.json", document)
    return document


def reproduce(
    out: PathLike,
    seed: int = 0,
    jobs: int | None = None,
    quick: bool = False,
    progress: Progress | None = None,
) -> Document:
    """Run every experiment of the paper, and write the figures and their data.

    Args:
        out: The folder to write into. Its files are replaced only once all is done.
        seed: The seed of every experiment.
        jobs: The threads to use; all cores by default. It changes no result.
        quick: Whether to make a trial, with a coarse grid and runs too short to judge stability.
        progress: Called with the share of the work that is done.

    Returns:
        What `claims.json` holds.

    Raises:
        InputError: If an argument is out of range, or `out` cannot be written into.
    """
    study = Study(checks.whole("seed", seed, 0), job_count(jobs), **(QUICK_STUDY if quick else {}))
    folder = make_folder(out)
    # A run that is stopped must not leave its figures among those of an earlier one.
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
        document = _write_all(study, Path(scratch), progress)
        for path in list(Path(scratch).iterdir()):
            path.replace(folder / path.name)
    return document
