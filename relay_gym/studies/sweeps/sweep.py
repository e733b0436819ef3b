"""A sweep, from its settings to its files."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.evaluation.evaluate import Plan
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import PathLike, make_folder, plain
from relay_gym.keywords import bundles
from relay_gym.policies.catalogue import SWEPT
from relay_gym.registry import fitting
from relay_gym.scenarios.kinds import kind_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.studies.shared_state import make_and_watch
from relay_gym.studies.sweeps.executors import connect, on_cluster, on_threads
from relay_gym.studies.sweeps.grid import axes_of, cells_of
from relay_gym.studies.sweeps.store import Record, Store
from relay_gym.studies.sweeps.summary import Row, write_plot, write_tables


@dataclasses.dataclass(frozen=True)
class Sweep:
    """`rows` are those of `summary.csv`, and `reused` counts the cells that were done before."""

    rows: list[Row]
    computed: int
    reused: int
    notes: list[str]


def _names(policies: Any) -> list[str]:
    given = list(policies) if checks.is_list(policies) else [policies]
    if not given or not all(isinstance(policy, str | os.PathLike) for policy in given):
        raise InputError(
            "a sweep's policies must be a list of names or saved agents' folders. "
            "relay_gym.register_policy gives your own a name"
        )
    return list(dict.fromkeys(map(os.fspath, given)))


@bundles(plan=Plan)
def sweep(
    vary: Mapping[str, Iterable[Any]],
    out: PathLike,
    policies: Iterable[PathLike] | None = None,
    scenario: ScenarioLike = None,
    *,
    plan: Plan,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Evaluate each policy at every combination of settings. Called again, it resumes.

    Args:
        vary: Values by name: a setting of the scenario or of a policy, one node's entry such as
            "arrival_rates[0]", "load", or "scenario".
        out: The folder for finished cells, the tables and the plot.
        scheduler: A Dask scheduler's address. By default the cells run on this machine.
        overwrite: Replace a sweep with other settings in `out`, keeping cells that still apply.
    """
    jobs, axes, base = job_count(jobs), axes_of(vary), load_scenario(scenario)
    first = load_scenario(axes.get("scenario", [base])[0])
    names = _names(
        list(fitting(SWEPT[kind_of(first).name], first, {})) if policies is None else policies
    )
    if "scenario" in axes and scenario is not None:
        raise InputError("give a scenario or vary it, not both. A setting may vary over one value")
    cells = cells_of(axes, names, first, plan)
    settings = {"vary": axes, "policies": names, "scenario": base.to_dict(), **vars(plan)}
    store = Store(Path(out))
    if not overwrite:
        store.refuse_changes(settings, cells)
    distinct = {cell.key: cell for cell in cells}
    records = {key: record for key, cell in distinct.items() if (record := store.read(cell))}
    pending = [cell for key, cell in distinct.items() if key not in records]
    made, share_state = make_and_watch((cell.policy, cell.build()) for cell in pending)
    tasks = [(policy, cell.scenario, plan) for policy, cell in zip(made, pending, strict=True)]
    if share_state and scheduler is not None:
        warnings.warn(
            "These policies may share state, so they are played on this machine and not on the "
            "cluster. Let the factory make a new model each time.",
            stacklevel=3,
        )
        scheduler = None

    def finished(index: int, record: Record) -> None:
        store.write(pending[index].key, record)
        records[pending[index].key] = plain(record)
        if progress is not None:
            progress(len(records) / len(distinct))

    with (
        connect(scheduler)
        if tasks and scheduler is not None
        else contextlib.nullcontext() as client
    ):
        make_folder(out)
        store.begin(settings, cells)
        if share_state:
            for index, cell in enumerate(pending):
                alone = [(cell.build(), cell.scenario, plan)]
                on_threads(alone, lambda _, record, index=index: finished(index, record), jobs)  # type: ignore[misc]
        elif client is not None:
            on_cluster(tasks, finished, client)
        elif tasks:
            on_threads(tasks, finished, jobs)
    rows = write_tables(store.folder, cells, records)
    write_plot(store.folder, rows, list(axes))
    notes = list(dict.fromkeys(note for cell in cells for note in records[cell.key]["notes"]))
    return Sweep(rows, len(pending), len(distinct) - len(pending), notes)
