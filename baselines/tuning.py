"""Finding the best setting of `sp-bp`, on sample paths that no evaluation meets.

It is a tournament, whose rounds have fewer settings and longer runs. A large bias can shine in a
short run while its queues still climb, so the rounds go on until the leader is seen to be stable.
"""

import dataclasses
import functools
from typing import Any

from relay_gym.core.cache import kept
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.registry import make_policy
from relay_gym.scenarios.kinds import least_load

Setting = dict[str, Any]

BIASES = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256)
SEED = int.from_bytes(b"tuning sp-bp")
"""Far from any seed that a person would type, and beyond the 63 bits of training's."""
RUNS = 16
FIELDS = (6, 3, 2)
"""The settings that go on to each round after the first."""
LONGER = 4


def _trial(scenario: Network, setting: Setting, slots: int) -> Result:
    plan = Plan(slots - slots // 4, RUNS, SEED, warmup=slots // 4)
    return measure(make_policy("sp-bp", scenario, setting), scenario, plan)


def _search(scenario: Network, settings: list[Setting]) -> Setting | None:
    if least_load(scenario) >= 1:
        return None
    slots = min(40_000, max(2500, 160_000 // scenario.cells))
    field, proven = settings, None
    for stage, size in enumerate((*FIELDS, 0)):
        trials = [(_trial(scenario, each, slots * LONGER**stage), each) for each in field]
        trials.sort(key=lambda trial: trial[0].mean_backlog.mean)
        proven = next((each for result, each in trials if result.stability == "stable"), proven)
        field = [each for _, each in trials[:size]]
        if stage and proven is trials[0][1]:
            break
        field += [proven] if proven and proven not in field else []
    return proven


@functools.lru_cache(maxsize=1024)
def _tuned(scenario: Network, resolve: str) -> Setting | None:
    rule: Any = make_policy("sp-bp", scenario, {"resolve": resolve})
    settings = [{"bias": 0}, *({"bias": b, "metric": m} for b in BIASES for m in rule.metrics)]
    settings = [each | {"resolve": resolve} for each in settings]
    key = [scenario.identity(), resolve]
    return kept(__name__, key, lambda: _search(scenario, settings), type(rule).__module__)


def tune(scenario: Network, resolve: str = "exact") -> Setting | None:
    """The best setting among those seen to be stable, if any was. It is kept in the cache."""
    ignored = {name: getattr(type(scenario), name) for name in scenario.PROTOCOL_SETTINGS}
    return _tuned(dataclasses.replace(scenario, **ignored), resolve)
