"""Find each suite task's best plain sp-bp, and write the rules of a new suite version.

It is a tournament on seeds of its own, whose last round has the suite's run lengths. `tuned`'s pick
plays in every round, and the winner must be seen to be stable. It then meets the biases near it.
"""

import sys
from typing import Any

from relay_gym.baselines.mesh.sp_bp import lengths
from relay_gym.baselines.tuning import tune
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import paired_ratio
from relay_gym.files import write_json
from relay_gym.mesh.description import Mesh
from relay_gym.registry import make_policy, split_settings
from relay_gym.reports.text import interval
from relay_gym.studies.suite.tasks import RULES, TASKS, Task

SEED = int.from_bytes(b"search for the suite's rules")
BIASES = [round(2 ** (step / 2), 2) for step in range(-2, 19)]
ROUNDS = ((16, 8, 20), (16, 2, 6), (32, 1, 2))
"""The runs, the divisor of the task's slots, and the rules that go on."""


def named(settings: dict[str, Any]) -> str:
    whole = {"metric": "hops", "resolve": "exact"} | settings
    return "sp-bp:bias={bias:g}:metric={metric}:resolve={resolve}".format(**whole)


def ranked(task: Task, field: list[str], runs: int, slots: int) -> list[Result]:
    network, plan = task.scenario, Plan(slots, runs, SEED + runs * slots, warmup=slots // 4)
    found = [measure(make_policy(name, network), network, plan) for name in dict.fromkeys(field)]
    return sorted(found, key=lambda result: result.mean_backlog.mean)


def search(task: Task) -> str:
    network, tuned = task.scenario, named(tune(task.scenario) or {"bias": 0})
    rule: Any = make_policy("sp-bp", network)
    is_mesh = isinstance(network, Mesh)
    field = ["mws", "gms"] + [
        named({"bias": bias, "metric": metric, "resolve": resolve})
        for resolve in (("exact", "greedy") if is_mesh else ("exact",))
        for metric in rule.metrics
        for bias in (0, *BIASES)
    ]
    for runs, divisor, kept in ROUNDS:
        # A relay network is quick enough for more runs.
        results = ranked(task, [tuned, *field], runs * (1 if is_mesh else 4), task.slots // divisor)
        if divisor == 1:
            results = [result for result in results if result.stability == "stable"]
        # Settings that play alike take one place.
        distinct = {result.mean_backlog.mean: result.policy for result in reversed(results)}
        field = [distinct[backlog] for backlog in sorted(distinct)[:kept]]
    results = ranked(task, [tuned, *field], task.runs, task.slots)
    best = next(result for result in results if result.stability == "stable")
    theirs = next(result for result in results if result.policy == tuned)
    ratio = interval(paired_ratio(best.mean_backlog, theirs.mean_backlog))
    print(f"{task.name}: {best.policy} {interval(best.mean_backlog)}, {ratio} of {tuned}")
    return best.policy


def refined(task: Task, winner: str) -> str:
    name, settings = split_settings(winner)
    if name != "sp-bp":
        return winner
    biases = [round(settings["bias"] * 2 ** (step / 4), 2) for step in (0, -1, 1, -2, 2)]
    field = [named(settings | {"bias": bias}) for bias in biases]
    results = ranked(task, field, task.runs // 2, task.slots)
    best = next((result.policy for result in results if result.stability == "stable"), winner)
    print(f"{task.name}: refined to {best}", [interval(each.mean_backlog) for each in results])
    return best


def frozen(task: Task, rule: str) -> dict[str, Any]:
    name, settings = split_settings(rule)
    if isinstance(task.scenario, Mesh) and name == "sp-bp":
        settings["lengths"] = lengths(task.scenario, settings["metric"])
    return {"policy": name, "settings": settings}


if __name__ == "__main__":
    if RULES.exists():
        sys.exit(f"{RULES.name} is frozen. Raise the suite's VERSION to search again.")
    write_json(RULES, {t.name: frozen(t, refined(t, search(t))) for t in TASKS.values()})
