"""From what the user gave to a policy for each task, with a hash of what its results rest on."""

import dataclasses
import functools
import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeGuard

from relay_gym import agents, baselines, checks
from relay_gym.adapters import InferenceOptions, is_foreign, name_of
from relay_gym.adapters.torch_modules import is_module
from relay_gym.agents.saved import FACTS, WEIGHTS
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.policies.catalogue import BUILT_IN
from relay_gym.policies.policy import Policy
from relay_gym.registry import Setting, is_named, make_policy, settings_of, split_settings
from relay_gym.studies.shared_state import held_by, state_hash
from relay_gym.studies.suite.tasks import Task, all_tasks

SLOW_TO_MAKE = ("optimal", "tuned", "tuned-plus", "tuned-backoff")
"""These solve or tune, so they are made only once no task has been refused."""
TRIAL = Plan(slots=200, runs=2)
"""The short evaluation whose result goes into the fingerprint of a user's object."""


class CannotPlayError(InputError):
    """The policy cannot play every task. `playable` names those that it can play."""

    def __init__(self, message: str, playable: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.playable = list(playable)


@dataclasses.dataclass(frozen=True)
class Entry:
    """An entrant's policy for one task, and a text that identifies it in stored results."""

    policy: Policy
    fingerprint: str
    reusable: bool  # whether the fingerprint changes whenever the policy does
    overwritten: bool = False  # whether making a later task's policy may have changed this one


def _hash(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.cache
def package_hash() -> str:
    """Return a hash of our code and shipped agents, which can change under one version."""
    roots = [Path(__file__).parents[2], Path(agents.__path__[0]), Path(baselines.__path__[0])]
    files = (file for root in roots for file in sorted(root.rglob("*")))
    return _hash(file for file in files if file.suffix in (".py", ".json", ".npz"))


def _is_built_in(name: str) -> bool:
    return any(name in names for names in BUILT_IN.values())


def _split(source: object) -> tuple[str, dict[str, Setting]]:
    """Return the name or path, and the settings written after it. An object has neither."""
    return split_settings(os.fspath(source)) if isinstance(source, str | os.PathLike) else ("", {})


def _folder(source: object) -> Path | None:
    """Return the path that `source` is, or None for a policy's name or an object."""
    name = _split(source)[0]
    return Path(name) if name and not (isinstance(source, str) and is_named(name)) else None


def _is_factory(source: object) -> TypeGuard[Callable[[Network], object]]:
    return callable(source) and not hasattr(source, "predict") and not is_module(source)


@dataclasses.dataclass(frozen=True)
class Entrant:
    """What is to be scored. `source` is the `policy` of `suite`, whose arguments the rest are."""

    source: object
    guard: int | bool | None
    inference: InferenceOptions
    revision: str | None

    @property
    def name(self) -> str:
        """What to call it in results and messages."""
        if isinstance(self.source, str | os.PathLike):
            return os.fspath(self.source)
        return str(getattr(self.source, "name", None) or name_of(self.source))

    def entries(self, tasks: Sequence[Task]) -> list[Entry]:
        """Return an entry for each task, or raise `CannotPlayError` before any long work."""
        if (folder := _folder(self.source)) and not folder.exists():
            make_policy(self.source, tasks[0].scenario)  # says which names there are
        made, states, refusals = {}, {}, {}
        for task in tasks:
            try:
                spec = self._source_for(task)
                entry = None if self._can_wait(spec, task) else self._entry(spec, task)
                made[task] = spec, entry
                if entry and task is not tasks[-1] and self._is_made_by_user(spec):
                    states[task] = entry, self._state(entry)
            except InputError as reason:
                refusals[task.name] = str(reason)
        if refusals:
            raise self._refusal(refusals, [task.name for task in made])
        for task, (entry, state) in states.items():
            if state is None or state != self._state(entry):
                made[task] = None, dataclasses.replace(entry, overwritten=True)
        return [entry or self._entry(spec, task) for task, (spec, entry) in made.items()]

    def make_again(self, task: Task) -> Entry:
        """Return a new entry, which must be played before the next task's is made."""
        return self._entry(self._source_for(task), task)

    def notes(self, task: Task) -> tuple[str, ...]:
        """Return a note on which agent is played, if a folder offers two for this task."""
        folder = _folder(self.source)
        if not (folder and (folder / FACTS).exists() and (folder / task.name / FACTS).exists()):
            return ()
        return (
            f"The agent in {folder} itself was played, and not that in {folder / task.name}. To "
            f"play the sub-folders, move {FACTS} and {WEIGHTS} out of {folder}.",
        )

    def _is_made_by_user(self, spec: object) -> bool:
        """Return whether the user's factory, registered or not, makes it for each task."""
        if name := _split(spec)[0]:
            return not (_folder(spec) or _is_built_in(name))
        return _is_factory(self.source)

    def _state(self, entry: Entry) -> str | None:
        return state_hash([held_by(entry.policy), self.inference.wrap], self.source)

    def _refusal(self, refusals: dict[str, str], playable: list[str]) -> CannotPlayError:
        by_reason: dict[str, list[str]] = {}
        for name, reason in refusals.items():
            by_reason.setdefault(reason, []).append(name)
        lines = [f"{self.name} cannot play every task that was asked for."]
        lines += [f"  {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
        subset = f"It can play this subset: --tasks {','.join(playable)} (tasks= in Python)"
        lines.append(subset if playable else "It can play none of them.")
        return CannotPlayError("\n".join(lines), playable)

    def _source_for(self, task: Task) -> object:
        """Return the *spec* for this task, which is what `evaluate` would be given."""
        source, folder = self.source, _folder(self.source)
        has_sub_folders = folder and any((folder / name).is_dir() for name in all_tasks())
        if folder and has_sub_folders and not (folder / FACTS).exists():
            if not (folder / task.name).is_dir():
                raise InputError(f"{folder} has no sub-folder of that name")
            written = self.name.removeprefix(_split(source)[0])
            return Path(f"{folder / task.name}{written}")
        if not _is_factory(source):
            return source
        spec = source(task.scenario)
        if not (_split(spec)[0] or callable(spec) or isinstance(spec, Policy) or is_foreign(spec)):
            raise InputError(
                "a function is called as factory(scenario) and must return a policy, got "
                f"{checks.show(spec)}. For a function of observations give lambda _: function"
            )
        return spec

    def _can_wait(self, spec: object, task: Task) -> bool:
        """Return whether it is slow to make, and if so make its quick checks now."""
        name, written = _split(spec)
        if not isinstance(spec, str) or name not in SLOW_TO_MAKE:
            return False
        checks.keys(f"setting of {name}", written, settings_of(spec, task.scenario))
        if name == "optimal" and not task.scenario.sees_all:
            raise InputError("optimal is known only with full sensing")
        return True

    def _entry(self, spec: object, task: Task) -> Entry:
        (name, written), network = _split(spec), task.scenario
        guard = written.get("guard", False) if self.guard is None else self.guard
        policy = make_policy(spec, network, {"guard": guard}, self.inference)
        rests_on: list[object] = [package_hash(), guard, written]
        if folder := _folder(spec):
            folder = folder.parent if folder.name == FACTS else folder
            return Entry(policy, repr([*rests_on, _hash([folder / FACTS, folder / WEIGHTS])]), True)
        if _is_built_in(name):
            return Entry(policy, repr([*rests_on, name]), True)
        # Only its author knows whether an object has changed. A short trial shows its mistakes
        # early, and catches most changes that were made without a new revision.
        with warnings.catch_warnings(action="ignore"):
            trial = measure(policy, network, TRIAL, jobs=1).mean_backlog.per_run
        rests_on += [self.name, self.revision, policy.settings(), trial]
        return Entry(policy, repr(rests_on), self.revision is not None)
