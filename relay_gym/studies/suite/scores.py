"""From the runs of a policy and of the classical rule to scores."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.evaluation.stability import Verdict
from relay_gym.evaluation.statistics import Estimate, estimate, paired_ratio
from relay_gym.files import versions
from relay_gym.policies.policy import Policy
from relay_gym.studies.suite.tasks import RUNS, TASKS, VERSION, Task
from relay_gym.studies.sweeps.store import Record

FORMAT_VERSION = 1
MOST_RISE = 0.2
"""The rise over a run's second half, as a share of the mean backlog, that still counts as level.
A backlog that grows like time has 0.83, and one that grows like its square root 0.38."""


@dataclasses.dataclass(frozen=True)
class TaskScore:
    task: str
    score: Estimate
    backlog: Estimate
    classical_backlog: Estimate
    stability: Verdict
    counted: bool  # or else the score is 0
    guard_share: Estimate | None
    policy_settings: dict[str, Any] = dataclasses.field(repr=False)
    training: dict[str, float] | None = dataclasses.field(repr=False)
    notes: tuple[str, ...] = dataclasses.field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        task = TASKS[self.task]
        fields = {k: v.to_dict() if isinstance(v, Estimate) else v for k, v in vars(self).items()}
        # As a number the seed is too long for most readers of JSON.
        plan = {**vars(task.plan), "seed": task.seed_text}
        return {**fields, "classical_rule": task.rule, "plan": plan}


def _counts(task: Task, record: Record) -> bool:
    """An unclear verdict counts only if the backlog is shown, with 95% confidence, to be level."""
    if record["stability"] != "unclear":
        return bool(record["stability"] == "stable")
    rise = estimate(record["per_run"]["growth"]).high * (task.plan.warmup + task.plan.slots) / 2
    return bool(rise <= MOST_RISE * np.mean(record["per_run"]["mean_backlog"]))


def score_of(task: Task, policy: Policy, record: Record, classical: Record) -> TaskScore:
    ours, theirs = (estimate(each["per_run"]["mean_backlog"]) for each in (record, classical))
    ratio = paired_ratio(theirs, ours) if _counts(task, record) else None
    guarded = record["per_run"].get("guard_share")
    return TaskScore(
        task=task.name,
        score=ratio or estimate(np.zeros(len(ours.per_run))),
        backlog=ours,
        classical_backlog=theirs,
        stability=record["stability"],
        counted=ratio is not None,
        guard_share=None if guarded is None else estimate(guarded),
        policy_settings=policy.settings(),
        training=getattr(getattr(policy, "inner", policy), "training", None),
        notes=tuple(record["notes"]),
    )


@dataclasses.dataclass(frozen=True)
class Scores:
    """One policy on the suite. Intervals are of 90%, and cover the sample paths, not training.

    Attributes:
        tasks: Each task's score, by name.
        reused: The tasks whose results were found in `out`.
    """

    policy: str
    tasks: dict[str, TaskScore] = dataclasses.field(repr=False)
    reused: int = dataclasses.field(default=0, compare=False, repr=False)
    version: int = VERSION

    @property
    def is_subset(self) -> bool:
        return len(self.tasks) < len(TASKS)

    @property
    def guarded(self) -> bool:
        return any(each.guard_share is not None for each in self.tasks.values())

    @property
    def title(self) -> str:
        """What the score is a score on, with all that must be said beside it."""
        subset = f", a SUBSET of {len(self.tasks)} of its {len(TASKS)} tasks" * self.is_subset
        return f"relay-gym suite v{self.version}{subset}{', with a guard' * self.guarded}"

    def _batches(self) -> Floats:
        """Shaped (task, batch): each task's runs, in one number of independent batches."""
        runs = [np.reshape(each.score.per_run, (RUNS, -1)) for each in self.tasks.values()]
        return np.array([each.mean(axis=1) for each in runs])

    @property
    def score(self) -> Estimate:
        """The arithmetic mean over the tasks."""
        return estimate(self._batches().mean(axis=0))

    @property
    def geometric_mean(self) -> Estimate | None:
        """None if a task scores 0. The interval is the delta method's."""
        if not self.matrix.all():
            return None
        shares = self._batches() / self.matrix.T
        return estimate(math.exp(np.log(self.matrix).mean()) * shares.mean(axis=0))

    @property
    def matrix(self) -> Floats:
        """Shaped (runs, tasks) for rliable, whose run is one of training. So it has one row."""
        return np.array([[each.score.mean for each in self.tasks.values()]])

    def __repr__(self) -> str:
        return f"<{self.policy} on the {self.title}: {self.score}>"

    def to_dict(self) -> dict[str, Any]:
        geometric = self.geometric_mean
        return {
            "format_version": FORMAT_VERSION,
            "suite_version": self.version,
            "policy": self.policy,
            "subset": self.is_subset,
            "guarded": self.guarded,
            "score": self.score.to_dict(),
            "geometric_mean": geometric and geometric.to_dict(),
            "matrix": self.matrix,
            "tasks": [each.to_dict() for each in self.tasks.values()],
            "versions": versions(),
        }


def stack(results: Iterable[Scores]) -> Floats:
    """rliable's (runs, tasks) matrix, from the scores of one method for each training seed."""
    given = list(results)
    if len({(each.version, each.guarded, *each.tasks) for each in given}) != 1:
        raise InputError("stack takes one or more results, alike in version, tasks and guard")
    return np.vstack([each.matrix for each in given])
