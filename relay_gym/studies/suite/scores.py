"""From the runs of a policy and of the classical rule to scores."""

import dataclasses
import math
from collections.abc import Iterable, Mapping

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.evaluation.stability import MAX_LEVEL_RISE, Verdict
from relay_gym.evaluation.statistics import Estimate, estimate, estimates_as_dicts, paired_ratio
from relay_gym.files import Document, versions
from relay_gym.policies.policy import Policy
from relay_gym.reports.markup import as_html
from relay_gym.studies.cost import loss_ratio
from relay_gym.studies.suite.tasks import DEFAULT, RUNS, SUITES, VERSION, Task, all_tasks
from relay_gym.studies.sweeps.store import CellRecord, is_comparable

FORMAT_VERSION = 1
LOST_NOTHING = (
    "The policy lost nothing, so its ratio would be infinite. It is scored as if it had lost one "
    "packet in all the runs together."
)


@dataclasses.dataclass(frozen=True)
class TaskScore:
    """A policy's score on one task of the suite.

    Attributes:
        task: The task's name.
        score: `classical_backlog` over `backlog` with the delta method's interval, or 0 if the task
            is not counted. 1 is the classical rule, and more is better. In the suite `loss` it is
            `classical_loss` over `loss`.
        backlog: The policy's mean backlog, in packets.
        classical_backlog: The classical rule's mean backlog on the same sample paths.
        stability: The verdict on the policy: "stable", "unstable" or "unclear", or else "bounded".
        counted: Whether the policy was stable, or its backlog was shown to be level. With bounded
            queues, whether it did not hoard packets.
        guard_share: The share of slots that the guard gave to `mws`, or None without a guard.
        policy_settings: The settings that the policy was played with, by name.
        training: The `slots` and `seconds` that a learned policy took, as far as they are known.
        notes: What a reader of this score should know.
        loss: The share of arrivals that the policy lost, or None if the network is not lossy.
        classical_loss: The same for the classical rule.
    """

    task: str
    score: Estimate
    backlog: Estimate
    classical_backlog: Estimate
    stability: Verdict
    counted: bool
    guard_share: Estimate | None
    policy_settings: Mapping[str, object] = dataclasses.field(repr=False)
    training: dict[str, float] | None = dataclasses.field(repr=False)
    notes: tuple[str, ...] = dataclasses.field(repr=False)
    loss: Estimate | None = None
    classical_loss: Estimate | None = None

    @property
    def costs(self) -> tuple[Estimate, Estimate]:
        """What the score compares: the policy's loss or backlog, and the classical rule's."""
        return self.loss or self.backlog, self.classical_loss or self.classical_backlog

    def to_dict(self) -> Document:
        """Return the attributes by name, with the task's classical rule and plan."""
        task = all_tasks()[self.task]
        # As a number the seed is too long for most readers of JSON.
        plan = {**vars(task.plan), "seed": task.seed_text}
        fields = estimates_as_dicts(vars(self))
        if self.loss is None:
            fields = {name: value for name, value in fields.items() if "loss" not in name}
        return {**fields, "classical_rule": task.rule, "plan": plan}


def _is_counted(task: Task, record: CellRecord) -> bool:
    """Return whether the policy is comparable, with a level backlog if its stability is unclear.

    It is level if the one-sided 95% t bound on its rise is within `MAX_LEVEL_RISE`.
    """
    if record["stability"] != "unclear" or not is_comparable(record):
        return is_comparable(record)
    fastest_growth = estimate(record["per_run"]["growth"]).high
    rise = fastest_growth * (task.plan.warmup + task.plan.slots) / 2
    return bool(rise <= MAX_LEVEL_RISE * np.mean(record["per_run"]["mean_backlog"]))


def _figure(record: CellRecord, name: str) -> Estimate | None:
    return estimate(record["per_run"][name]) if name in record["per_run"] else None


def _one_packet(task: Task, record: CellRecord) -> Estimate:
    """Return the loss of one packet in all the runs, of a policy that delivered all the others."""
    delivered = np.sum(record["per_run"]["throughput"]) * task.slots
    return estimate(np.full(len(record["per_run"]["loss"]), 1 / (delivered + 1)))


def score_of(task: Task, policy: Policy, record: CellRecord, classical: CellRecord) -> TaskScore:
    """Return a policy's score on a task, from the records of its runs and the classical rule's."""
    backlog = estimate(record["per_run"]["mean_backlog"])
    classical_backlog = estimate(classical["per_run"]["mean_backlog"])
    loss, classical_loss = _figure(record, "loss"), _figure(classical, "loss")
    notes = tuple(record["notes"])
    if not _is_counted(task, record):
        ratio = None
    elif loss is None or classical_loss is None:
        ratio = paired_ratio(classical_backlog, backlog)
    elif (ratio := loss_ratio(classical_loss, loss)) is None:
        ratio = paired_ratio(classical_loss, _one_packet(task, record))
        notes += (LOST_NOTHING,)
    return TaskScore(
        task=task.name,
        score=ratio or estimate(np.zeros(len(backlog.per_run))),
        backlog=backlog,
        classical_backlog=classical_backlog,
        stability=record["stability"],
        counted=ratio is not None,
        guard_share=_figure(record, "guard_share"),
        policy_settings=policy.settings(),
        training=getattr(getattr(policy, "inner", policy), "training", None),
        notes=notes,
        loss=loss,
        classical_loss=classical_loss,
    )


@dataclasses.dataclass(frozen=True)
class Scores:
    """One policy's scores on a suite.

    The intervals are of 90%. They cover the sample paths, and not the luck of training.

    Attributes:
        policy: The policy's name.
        tasks: Each task's score by name, in the suite's order.
        reused: The number of tasks whose results were found in `out`, and not played again.
        version: The suite's version. Scores of different versions cannot be compared.
        suite: The suite's name, "default" or "loss".
    """

    policy: str
    tasks: dict[str, TaskScore] = dataclasses.field(repr=False)
    reused: int = dataclasses.field(default=0, compare=False, repr=False)
    version: int = VERSION
    suite: str = DEFAULT

    @property
    def is_subset(self) -> bool:
        """Whether only some of the suite's tasks were played."""
        return len(self.tasks) < len(SUITES[self.suite].tasks)

    @property
    def guarded(self) -> bool:
        """Whether the policy had a guard on any task."""
        return any(each.guard_share is not None for each in self.tasks.values())

    @property
    def title(self) -> str:
        """The suite's name and version, with any subset or guard that qualifies the score."""
        suite = SUITES[self.suite]
        title = f"{suite.title} v{self.version}"
        if self.is_subset:
            title += f", a SUBSET of {len(self.tasks)} of its {len(suite.tasks)} tasks"
        return f"{title}, with a guard" if self.guarded else title

    def _batch_means(self) -> Floats:
        """Return the scores as batch means, shaped (task, batch).

        Tasks differ in their number of runs, so each one's are averaged into `RUNS` batches.
        """
        runs = [np.reshape(each.score.per_run, (RUNS, -1)) for each in self.tasks.values()]
        return np.array([each.mean(axis=1) for each in runs])

    @property
    def score(self) -> Estimate:
        """The arithmetic mean over the tasks, with a t interval across batch means."""
        return estimate(self._batch_means().mean(axis=0))

    @property
    def geometric_mean(self) -> Estimate | None:
        """The geometric mean over the tasks, by the delta method, or None if a task scores 0."""
        if not self.matrix.all():
            return None
        shares = self._batch_means() / self.matrix.T
        return estimate(math.exp(np.log(self.matrix).mean()) * shares.mean(axis=0))

    @property
    def matrix(self) -> Floats:
        """The tasks' scores, shaped (1, task): one training run's row of rliable's matrix."""
        return np.array([[each.score.mean for each in self.tasks.values()]])

    def __repr__(self) -> str:
        return f"<{self.policy} on the {self.title}: {self.score}>"

    def _repr_html_(self) -> str:
        from relay_gym.studies.suite.report import sections_of  # it imports this module

        return as_html(sections_of(self))

    def to_dict(self) -> Document:
        """Return what `suite.json` holds, but for its digest. `matrix` is a NumPy array."""
        return {
            "format_version": FORMAT_VERSION,
            "suite": self.suite,
            "suite_version": self.version,
            "policy": self.policy,
            "subset": self.is_subset,
            "guarded": self.guarded,
            "score": self.score.to_dict(),
            "geometric_mean": mean.to_dict() if (mean := self.geometric_mean) else None,
            "matrix": self.matrix,
            "tasks": [each.to_dict() for each in self.tasks.values()],
            "versions": versions(),
        }


def stack(results: Iterable[Scores]) -> Floats:
    """Stack the scores of one method's agents into the matrix that rliable takes.

    Args:
        results: What `suite` returned, for each seed of training.

    Returns:
        The mean scores, shaped (training seed, task).

    Raises:
        InputError: If there are no results, or they differ in suite, version, tasks or guard.
    """
    by_seed = list(results)
    if len({(each.suite, each.version, each.guarded, *each.tasks) for each in by_seed}) != 1:
        raise InputError(
            "stack takes one or more results, alike in suite, version, tasks and guard"
        )
    return np.vstack([each.matrix for each in by_seed])
