"""A sweep, from its settings to its files."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.evaluation.measure import Plan
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import Document, PathLike, make_folder, plain
from relay_gym.keywords import bundles
from relay_gym.policies.catalogue import SWEPT
from relay_gym.registry import playable_policies
from relay_gym.reports.markup import as_html
from relay_gym.scenarios.kinds import kind_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.studies.shared_state import make_and_watch
from relay_gym.studies.sweeps.executors import connect, run_on_cluster, run_on_threads, run_task
from relay_gym.studies.sweeps.grid import axes_of, cells_of
from relay_gym.studies.sweeps.store import CellRecord, Store
from relay_gym.studies.sweeps.summary import rows_by_cost, write_plot, write_tables
from relay_gym.studies.sweeps.tables import tables_of


@dataclasses.dataclass(frozen=True)
class Sweep:
    """What a sweep found.

    Attributes:
        rows: The rows of `summary.csv`, one for each policy at each point. Each has the varied
            settings, `policy`, `load` and `stability`, and each figure's mean with the ends of its
            90% interval, as in `mean_backlog`, `mean_backlog_low` and `mean_backlog_high`. A
            lossy mesh adds `loss`, `flow_loss_0` and so on, and `hoards_packets`. Compare its rows
            by `loss`, and leave out those that hoard packets or are unstable.
        computed: The number of cells that this call played.
        reused: The number of cells that were found finished in the folder.
        notes: What a reader of these figures should know.
    """

    rows: list[Document]
    computed: int
    reused: int
    notes: list[str]

    def _repr_html_(self) -> str:
        return as_html([*tables_of(self.rows), *self.notes])


def _policy_names(policies: object) -> list[str]:
    entries = checks.listed("policies", policies) if checks.is_list(policies) else [policies]
    names = [os.fspath(entry) for entry in entries if isinstance(entry, str | os.PathLike)]
    if not names or len(names) < len(entries):
        raise InputError(
            "a sweep's policies must be a list of names or saved agents' folders. "
            "relay_gym.register_policy gives your own a name"
        )
    return list(dict.fromkeys(names))


@bundles(plan=Plan)
def sweep(  # noqa: D417 (callers give the fields of `plan`)
    vary: Mapping[str, Iterable[object]],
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

    A *cell* is one policy at one combination. All cells use the same seed, and each is saved as
    soon as it is finished.

    A policy that lacks a varied setting is run only once for it. "load" scales the arrival rates
    after all other changes. The folder gets these files:

    - `results.csv` has a row for each combination, policy and run.
    - `summary.csv` has a row for each combination and policy, with 90% intervals and the verdict on
      stability.
    - `sweep.png` and `sweep.pdf` show the mean backlog, or the loss, against the first setting,
      with a panel for each value of the others, up to 12.
    - `sweep.json` has the settings, and `cells/` each finished cell.

    A call that resumes computes only the cells that are missing or damaged. A cell is stored under
    a hash of its settings, its traces' content and its agent's weights, so results of other
    settings are never mixed in. The hash cannot see a registered policy's code.

    On a cluster, traces and agents travel with the cells, and results are written where the call
    runs. A lost worker's cells are run again on another, with the same result. If the scheduler is
    lost, the sweep stops with a message and keeps its finished cells.

    Args:
        vary: Values by name: a setting of the scenario or of a policy, one node's entry such as
            "arrival_rates[0]", "load", or "scenario". For "buffer" and "deadline", None or
            infinity is no limit.
        out: The folder for finished cells, the tables and the plot.
        policies: Names with any settings, or saved agents' folders. By default, a few classical
            policies that suit the network.
        scenario: A name, a file, a `Scenario` or a `Mesh`. By default "three-relay".
        slots: Slots measured in each run.
        runs: Independent runs in each cell.
        seed: The seed of the sample paths.
        warmup: Slots played before those that are measured.
        delays: Whether to follow every packet, for each node's or flow's mean delay.
        jobs: Threads; all cores by default. It changes no result.
        scheduler: A Dask scheduler's address. By default the cells run on this machine.
        overwrite: Replace a sweep with other settings in `out`, keeping cells that still apply.
        progress: Called with the share of the cells that are done.

    Returns:
        The summary's rows, and how many cells were computed and reused.

    Raises:
        InputError: If a setting or a policy is unknown or out of range, the sweep is too large,
            `out` holds other results, or the cluster cannot be reached or fails.

    Example:
        >>> import tempfile
        >>> import relay_gym
        >>> with tempfile.TemporaryDirectory() as out:
        ...     done = relay_gym.sweep({"load": [0.5, 0.8]}, out, ["mws"], slots=1000, runs=4)
        >>> [(row["load"], row["policy"]) for row in done.rows]
        [(0.5, 'mws'), (0.8, 'mws')]
    """
    jobs, axes, base = job_count(jobs), axes_of(vary), load_scenario(scenario)
    first = load_scenario(axes.get("scenario", [base])[0])
    if policies is None:
        policies = list(playable_policies(SWEPT[kind_of(first).name], first, {}))
    names = _policy_names(policies)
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
    built, share_state = make_and_watch((cell.policy, cell.build()) for cell in pending)
    tasks = [(policy, cell.scenario, plan) for policy, cell in zip(built, pending, strict=True)]
    if share_state and scheduler is not None:
        warnings.warn(
            "These policies may share state, so they are played on this machine and not on the "
            "cluster. Let the factory make a new model each time.",
            stacklevel=3,
        )
        scheduler = None

    def finished(index: int, record: CellRecord) -> None:
        store.write(pending[index].key, record)
        records[pending[index].key] = plain(record)
        if progress is not None:
            progress(len(records) / len(distinct))

    with contextlib.ExitStack() as context:
        # Connecting comes first, so that a wrong address leaves the folder as it was.
        client = None
        if tasks and scheduler is not None:
            client = context.enter_context(connect(scheduler))
        make_folder(out)
        store.begin(settings, cells)
        if share_state:
            # Each policy is played before the next is built, which might overwrite its state.
            for index, cell in enumerate(pending):
                finished(index, run_task((cell.build(), cell.scenario, plan), jobs))
        elif client is not None:
            run_on_cluster(tasks, finished, client)
        elif tasks:
            run_on_threads(tasks, finished, jobs)
    rows = write_tables(store.folder, cells, records)
    write_plot(store.folder, rows, list(axes))
    notes = list(dict.fromkeys(note for cell in cells for note in records[cell.key]["notes"]))
    if len(rows_by_cost(rows)) > 1:
        notes.append(
            "Cells with buffers or deadlines are compared by loss, and the others by backlog. "
            "Losing packets shortens the queues, so the two sorts cannot be compared by backlog."
        )
    return Sweep(rows, len(pending), len(distinct) - len(pending), notes)
