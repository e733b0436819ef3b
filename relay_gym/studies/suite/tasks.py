"""The tasks, with their run lengths, seeds and classical rules. To change any, raise `VERSION`."""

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

VERSION = 1
RULES = Path(__file__).with_name(f"rules-{VERSION}.json")
"""The best setting of plain `sp-bp` for each task, as docs/measure/suite_rules.py found it."""
RUNS = 128
"""Each task has this many runs, or a multiple."""


@functools.cache
def _rules() -> dict[str, Document]:
    return dict(json.loads(RULES.read_text("utf-8")))


@dataclasses.dataclass(frozen=True)
class Task:
    """One network of the suite, and how long it is played.

    Attributes:
        name: The name of its scenario.
        slots: The slots measured in each run, after a warm-up of a quarter as many.
        runs: The number of independent runs.
    """

    name: str
    slots: int = 20_000
    runs: int = RUNS

    @property
    def scenario(self) -> Network:
        """The network."""
        return load_scenario(self.name)

    @property
    def seed_text(self) -> str:
        """The text whose bytes, read as one number, are the seed."""
        return f"relay-gym suite {VERSION} {self.name}"

    @property
    def plan(self) -> Plan:
        """The slots, runs, seed and warm-up."""
        # A seed this large is far from any that is used in training or tuning, or typed.
        seed = int.from_bytes(self.seed_text.encode())
        return Plan(self.slots, self.runs, seed, warmup=self.slots // 4)

    @property
    def rule(self) -> Document:
        """The classical rule that scores 1 here: a built-in `policy`'s name and its `settings`."""
        return _rules()[self.name].copy()

    @property
    def rule_name(self) -> str:
        """The rule as it would be typed, without its links' lengths, which are worked out anew."""
        settings = [f"{k}={v}" for k, v in self.rule["settings"].items() if k != "lengths"]
        return ":".join([self.rule["policy"], *settings])

    def classical(self) -> Policy:
        """Return the classical rule as a policy."""
        return make_policy(self.rule["policy"], self.scenario, self.rule["settings"])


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


def chosen(names: object) -> list[Task]:
    """Return the tasks with these names, or all for None, in the suite's own order."""
    if names is None:
        return list(TASKS.values())
    wanted = [names] if isinstance(names, str) else checks.listed("tasks", names, "names")
    checks.keys("task", wanted, TASKS)
    if not wanted:
        raise InputError(f"tasks must name one or more of {', '.join(TASKS)}")
    return [task for name, task in TASKS.items() if name in wanted]
