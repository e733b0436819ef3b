"""The tasks, with their run lengths, seeds and classical rules. To change any, raise `VERSION`."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.scenarios.resolve import load_scenario

VERSION = 1
RULES = Path(__file__).with_name(f"rules-{VERSION}.json")
"""What docs/measure/suite_rules.py found."""
RUNS = 128
"""Each task has this many runs, or a multiple."""


@functools.cache
def _rules() -> dict[str, Any]:
    return dict(json.loads(RULES.read_text("utf-8")))


@dataclasses.dataclass(frozen=True)
class Task:
    name: str  # of its scenario
    slots: int = 20_000
    runs: int = RUNS

    @property
    def scenario(self) -> Network:
        return load_scenario(self.name)

    @property
    def seed_text(self) -> str:
        return f"relay-gym suite {VERSION} {self.name}"

    @property
    def plan(self) -> Plan:
        """The seed is the text's bytes: far beyond training's, tuning's or one that is typed."""
        seed = int.from_bytes(self.seed_text.encode())
        return Plan(self.slots, self.runs, seed, warmup=self.slots // 4)

    @property
    def rule(self) -> dict[str, Any]:
        """The classical rule's `policy` and `settings`."""
        return dict(_rules()[self.name])

    @property
    def rule_name(self) -> str:
        """The rule as it would be typed, which leaves the lengths to be worked out anew."""
        settings = [f"{k}={v}" for k, v in self.rule["settings"].items() if k != "lengths"]
        return ":".join([self.rule["policy"], *settings])

    def classical(self) -> Policy:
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


def chosen(names: Any) -> list[Task]:
    """These tasks, or all for None, in the suite's own order."""
    if names is None:
        return list(TASKS.values())
    given = [names] if isinstance(names, str) else checks.listed("tasks", names, "names")
    checks.keys("task", given, TASKS)
    if not given:
        raise InputError(f"tasks must name one or more of {', '.join(TASKS)}")
    return [task for name, task in TASKS.items() if name in given]
