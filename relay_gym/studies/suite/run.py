"""Playing the suite, on this machine or a cluster, and keeping what is finished."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from relay_gym import checks
from relay_gym.adapters import InferenceOptions
from relay_gym.checks import InputError
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.files import PathLike, make_folder, plain, read_versioned
from relay_gym.keywords import bundles
from relay_gym.studies.suite.entrant import Entrant, Entry, package_hash
from relay_gym.studies.suite.report import SUMMARY, write_files
from relay_gym.studies.suite.scores import FORMAT_VERSION, Scores, score_of
from relay_gym.studies.suite.tasks import SUITES, Task, chosen
from relay_gym.studies.sweeps.executors import connect, run_on_cluster, run_on_threads
from relay_gym.studies.sweeps.grid import Cell
from relay_gym.studies.sweeps.store import MANIFEST, CellRecord, Store, digest_of

_classical_records: dict[str, CellRecord] = {}
"""The classical rules' results by their cells' keys, so that a process plays each once."""


def _cells(role: str, tasks: Sequence[Task], entries: Sequence[Entry]) -> list[tuple[Cell, Entry]]:
    return [
        (Cell({}, task.scenario, role, {}, task.plan, entry.fingerprint), entry)
        for task, entry in zip(tasks, entries, strict=True)
    ]


def _open_store(out: PathLike, digest: str, overwrite: bool) -> Store:
    """Return the store in `out`, unless the folder holds other results than those of `digest`."""
    folder = make_folder(out)
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds a sweep: choose another folder")
    if not overwrite and (folder / SUMMARY).exists():
        before = read_versioned(folder / SUMMARY, "suite result", FORMAT_VERSION)
        if before.get("digest") != digest:
            raise InputError(
                f"{folder} holds the scores of another policy, agent, release or set of tasks. "
                "Choose another folder, or give --overwrite, which keeps the cells that still apply"
            )
    make_folder(folder / "cells")
    return Store(folder)


def _known_records(
    cells: Sequence[tuple[Cell, Entry]], store: Store | None
) -> dict[str, CellRecord]:
    """Return the records that need no playing, and store those that only this process has."""
    records = dict(_classical_records)
    for cell, entry in cells:
        if store and entry.reusable and (record := store.read(cell)):
            records[cell.key] = record
        elif store and cell.key in records:
            store.write(cell.key, records[cell.key])
    return records


def _play(
    pending: Sequence[tuple[Cell, Entry]],
    store: Store | None,
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
) -> dict[str, CellRecord]:
    """Play these cells, store each as it finishes, and return their records by key."""
    records: dict[str, CellRecord] = {}
    work = [(entry.policy, cell.scenario, cell.plan) for cell, entry in pending]

    def finished(index: int, record: CellRecord) -> None:
        key = pending[index][0].key
        records[key] = plain(record)
        if store is not None:
            store.write(key, record)
        if progress is not None:
            progress(len(records) / len(work))

    if work and scheduler is not None:
        with connect(scheduler) as client:
            run_on_cluster(work, finished, client)
    elif work:
        # Python policies may share an object, and do share the global random generators.
        run_on_threads(work, finished, jobs if all(policy.compiled for policy, *_ in work) else 1)
    return records


def suite_and_label(name: object, label: object) -> tuple[str | None, str | None]:
    """Return the suite's name and the policy's label, if given. `name` may be either."""
    name, label = (None if each is None else str(each) for each in (name, label))
    if name is None or name in SUITES:
        return name, label
    if label is not None:
        raise checks.unknown("suite", name, SUITES, ". With a label, name chooses the suite")
    return None, name


@bundles(inference=InferenceOptions)
def suite(  # noqa: D417 (the docstring has the bundled keywords)
    policy: object,
    tasks: Iterable[str] | None = None,
    *,
    out: PathLike | None = None,
    name: str | None = None,
    label: str | None = None,
    guard: int | bool | None = None,
    revision: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    inference: InferenceOptions,
) -> Scores:
    """Score a policy on fixed tasks: 1 is plain `sp-bp` at its best, and 0 is unstable.

    The suite "loss" has meshes with buffers or deadlines. There a score is a frozen classical
    rule's loss over the policy's, or 0 if the policy hoards packets. A policy that loses nothing is
    scored as if it had lost one packet.

    A function is always taken for a factory, so give a function of observations as
    `lambda _: function`. A Python policy is called for each of 550,000 slots of the default suite,
    so let it take all runs at once (`batched=True`). Without that, or behind `wrap`, the runs are
    stepped one by one, and they hold 166 million slots.

    The factory is called for every task before any is played, so a policy that cannot play one is
    refused at once. It may load each task's weights into one shared model. Such tasks are played
    one at a time on this machine. Weights that a policy reads from a file or a server while it
    plays are not watched, so give each task its own.

    A result in `out` is reused only if the agent's files, its settings and relay-gym's code are
    unchanged. On a cluster, give each worker one thread if the model draws random numbers, or its
    draws will not repeat. A task's seed is the bytes of its `seed_text`, such as
    "relay-gym suite 1 line", as one number. `suite.json` has each task's rule and plan.

    Args:
        policy: A name with any settings; a saved agent's folder, or a folder with one for each
            task; or `factory(scenario)`, which returns anything that `evaluate` takes. If its
            policies share state, such as one model, it is called again before a task is played.
        tasks: Some of the tasks' names. The result is then marked as a subset. Without `name`, they
            choose the suite.
        out: A folder for the tables, the plot and the page. Called again with it, this resumes.
        name: The suite, "default" or "loss". Any other text is taken as `label`.
        label: What to call the policy in the results.
        guard: A backlog above which `mws` takes over, or True for the default. None unless asked.
        revision: Your word that your own object or function is the same whenever this text is.
            Without it, their tasks are always played anew.
        jobs: The number of threads; all cores by default. It changes no result.
        scheduler: A Dask scheduler's address. By default the tasks run on this machine.
        overwrite: Replace other scores in `out`, keeping the cells that still apply.
        progress: Called with the share of the work done.
        wrap: As in `evaluate`.
        observation: As in `evaluate`.
        choose_relay: As in `evaluate`.
        resolve: As in `evaluate`.
        channels: As in `evaluate`.
        deterministic: As in `evaluate`.
        batched: As in `evaluate`.
        masked: As in `evaluate`.
        per_node: As in `evaluate`.

    Returns:
        Each task's score, in `tasks`. Print it for the table.

    Raises:
        InputError: If the policy cannot play one of the tasks, the tasks are of different suites,
            or `out` holds other results.

    Example:
        >>> import relay_gym
        >>> scores = relay_gym.suite("mws", tasks=["three-relay"])
        >>> list(scores.tasks)
        ['three-relay']
    """
    name, label = suite_and_label(name, label)
    jobs, chosen_tasks = job_count(jobs), chosen(tasks, name)
    if guard is not None and not isinstance(guard, bool):
        checks.whole("guard (or true or false)", guard, 0)
    if out is not None:
        make_folder(out)
    entrant = Entrant(policy, guard, inference, revision)
    entrant_cells = _cells("entrant", chosen_tasks, entrant.entries(chosen_tasks))
    rules = [Entry(task.classical(), package_hash(), True) for task in chosen_tasks]
    classical_cells = _cells("classical", chosen_tasks, rules)
    digest = digest_of([cell for cell, _ in entrant_cells])
    store = None if out is None else _open_store(out, digest, overwrite)
    records = _known_records(entrant_cells + classical_cells, store)
    reused = sum(cell.key in records for cell, _ in entrant_cells)
    pending = [
        (cell, entry)
        for cell, entry in entrant_cells + classical_cells
        if cell.key not in records and not entry.overwritten
    ]
    overwritten = [
        (task, cell)
        for task, (cell, entry) in zip(chosen_tasks, entrant_cells, strict=True)
        if entry.overwritten and cell.key not in records
    ]
    if scheduler is not None and any(entry.overwritten for _, entry in entrant_cells):
        # A worker imports the user's module anew, without what the factory has loaded into it.
        warnings.warn(
            f"The policies of {entrant.name} may share state, so they are played on this machine "
            "and not on the cluster. Let the factory make a new model for each task.",
            stacklevel=3,
        )
        scheduler = None
    stages = bool(pending) + bool(overwritten)
    records |= _play(pending, store, jobs, scheduler, part_of(progress, 0, stages))
    last_stage = part_of(progress, stages - 1, stages)
    # Policies that share their weights are each played before the next is made.
    for index, (task, cell) in enumerate(overwritten):
        part = part_of(last_stage, index, len(overwritten))
        records |= _play([(cell, entrant.make_again(task))], store, jobs, None, part)
    _classical_records.update({cell.key: records[cell.key] for cell, _ in classical_cells})
    by_task = {}
    sides = zip(chosen_tasks, entrant_cells, classical_cells, strict=True)
    for task, (cell, entry), (rule, _) in sides:
        score = score_of(task, entry.policy, records[cell.key], records[rule.key])
        for note in entrant.notes(task):
            warnings.warn(note, stacklevel=3)
            score = dataclasses.replace(score, notes=(*score.notes, note))
        by_task[task.name] = score
    played, label = SUITES[chosen_tasks[0].suite], entrant.name if label is None else label
    scores = Scores(label, by_task, reused, played.version, played.name)
    if out is not None:
        write_files(scores, Path(out), digest)
    return scores
