"""The suites: tasks, run lengths, seeds and classical rules. To change any, raise its version."""

import dataclasses
import functools
import json
from pathlib import Path

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan
from relay_gym.files import Document
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.studies.cost import BACKLOG, LOSS, Cost

DEFAULT = "default"
VERSION = 1
"""That of the default suite."""
RULES = Path(__file__).with_name(f"rules-{VERSION}.json")
"""The best setting of plain `sp-bp` for each task, as docs/measure/suite_rules.py found it."""
RUNS = 128
"""Each task has this many runs, or a multiple."""
MAX_SHOWN_SETTINGS = 3


@functools.cache
def _rules(path: Path) -> dict[str, Document]:
    return dict(json.loads(path.read_text("utf-8")))


@dataclasses.dataclass(frozen=True)
class Task:
    """One network of a suite, and how long it is played.

    Attributes:
        name: The name of its scenario.
        slots: The slots measured in each run, after a warm-up of a quarter as many.
        runs: The number of independent runs.
        suite: The name of its suite.
    """

    name: str
    slots: int = 20_000
    runs: int = RUNS
    suite: str = DEFAULT

    @property
    def scenario(self) -> Network:
        """The network."""
        return load_scenario(self.name)

    @property
    def seed_text(self) -> str:
        """The text whose bytes, read as one number, are the seed."""
        return f"{SUITES[self.suite].title} {SUITES[self.suite].version} {self.name}"

    @property
    def plan(self) -> Plan:
        """The slots, runs, seed and warm-up."""
        # A seed this large is far from any that is used in training or tuning, or typed.
        seed = int.from_bytes(self.seed_text.encode())
        return Plan(self.slots, self.runs, seed, warmup=self.slots // 4)

    @property
    def rule(self) -> Document:
        """The classical rule that scores 1 here: a built-in `policy`'s name and its `settings`."""
        return _rules(SUITES[self.suite].rules)[self.name].copy()

    @property
    def rule_name(self) -> str:
        """The rule as it would be typed, without its links' lengths, or in short if it is long."""
        settings = [f"{k}={v}" for k, v in self.rule["settings"].items() if k != "lengths"]
        if len(settings) > MAX_SHOWN_SETTINGS:
            return f"{self.rule['policy']}, with the settings in suite.json"
        return ":".join([self.rule["policy"], *settings])

    def classical(self) -> Policy:
        """Return the classical rule as a policy."""
        return make_policy(self.rule["policy"], self.scenario, self.rule["settings"])


@dataclasses.dataclass(frozen=True)
class Suite:
    """Tasks that are scored together.

    Attributes:
        name: What chooses it.
        title: What results call it. It is part of each task's seed.
        version: Scores of different versions cannot be compared.
        tasks: Its tasks by name, in order. No two suites share a name.
        rules: The file of its classical rules.
        yardstick: What scores 1, in a few words.
        cost: What a score compares.
    """

    name: str
    title: str
    version: int
    tasks: dict[str, Task]
    rules: Path
    yardstick: str
    cost: Cost


TASKS = {
    task.name: task
    for task in (
        Task("one-relay-a", 40_000, 6 * RUNS),
        Task("one-relay-b", 40_000, 6 * RUNS),
        Task("one-relay-c", 40_000, 6 * RUNS),
        Task("three-relay", 80_000),
        Task("three-relay-ack", 80_000),
        Task("two-source"),
        Task("line"),
        Task("grid-3"),
        Task("grid-4"),
        Task("random-16"),
        Task("two-source-ack"),
        Task("grid-3-delayed"),
        Task("grid-3-ack"),
    )
}
"""The tasks of the default suite."""
LOSS_TASKS = {
    name: Task(name, 10_000, suite="loss")
    for name in (
        *("line-buffer", "grid-3-buffer", "grid-4-overload"),
        *("two-source-deadline", "grid-3-deadline", "grid-4-deadline", "random-16-deadline"),
    )
}
SUITES = {
    suite.name: suite
    for suite in (
        Suite(
            name=DEFAULT,
            title="relay-gym suite",
            version=VERSION,
            tasks=TASKS,
            rules=RULES,
            yardstick="plain sp-bp at its best",
            cost=BACKLOG,
        ),
        Suite(
            name="loss",
            title="relay-gym loss suite",
            version=1,
            tasks=LOSS_TASKS,
            rules=RULES.with_name("rules-loss-1.json"),
            yardstick="the loss of the best classical rule found",
            cost=LOSS,
        ),
    )
}


def all_tasks() -> dict[str, Task]:
    """Return the tasks of every suite by name."""
    return {name: task for suite in SUITES.values() for name, task in suite.tasks.items()}


def chosen(names: object, suite: str | None = None) -> list[Task]:
    """Return the tasks with these names, or all for None, in the suite's own order.

    Without `suite`, it is the one that has these tasks, or else the default.
    """
    tasks, known = SUITES[suite or DEFAULT].tasks, all_tasks()
    if names is None:
        return list(tasks.values())
    wanted = [names] if isinstance(names, str) else checks.listed("tasks", names, "names")
    if not wanted:
        raise InputError(f"tasks must name one or more of {', '.join(tasks)}")
    checks.keys("task", wanted, known)
    found = [task for name, task in known.items() if name in wanted]
    suite = suite or found[0].suite
    if strangers := [task for task in found if task.suite != suite]:
        other = strangers[0]
        raise InputError(
            f"{other.name} is a task of the suite {other.suite}, and not of the suite {suite}. "
            f"Each suite is played on its own: give --name {other.suite} (name= in Python)"
        )
    return found
