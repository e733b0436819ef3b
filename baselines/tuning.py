"""`tuned`: `sp-bp` with its best setting, found on sample paths that no evaluation meets.

The search is a tournament, whose rounds have fewer settings and longer runs. A large bias can shine
in a short run while its queues still climb, so the rounds go on until the leader is seen to be
stable. It minimises the mean backlog, or on a lossy mesh the loss.
"""

import dataclasses
import functools
import itertools
from typing import Any

from relay_gym.core.cache import cached_result
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.solvers import plainest_resolve
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.scenarios.kinds import least_load

BIASES = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256)
SEED = int.from_bytes(b"tuning sp-bp")
"""Far from any seed that a person would type, and beyond the 63 bits of training's."""
RUNS = 16
SURVIVORS = (6, 3, 2, 0)
"""How many settings go on after each round."""
FIRST_ROUND_WORK = 160_000
"""The first round's slots times the network's `cells`, within the two limits below."""
LEAST_SLOTS, MOST_SLOTS = 2500, 40_000
SLOTS_GROWTH = 4
"""Each round is this many times as long as the one before."""
UNTUNED = (
    "tuned saw no setting to be stable here, so it picked none. It plays plain back-pressure "
    "(bias 0), whose exact form is stable below load 1 under full sensing."
)


def trial_plan(slots: int, seed: int) -> Plan:
    """Return the plan of a trial of this length, whose first quarter is a warm-up."""
    warmup = slots // 4
    return Plan(slots - warmup, RUNS, seed, warmup=warmup)


def _trial(scenario: Network, setting: Document, slots: int) -> Result:
    return measure(make_policy("sp-bp", scenario, setting), scenario, trial_plan(slots, SEED))


def _search(scenario: Network, settings: list[Document]) -> Document | None:
    """Play the tournament, and return the best stable setting of the last round that had one."""
    if least_load(scenario) >= 1:
        return None
    slots = min(MOST_SLOTS, max(LEAST_SLOTS, FIRST_ROUND_WORK // scenario.cells))
    candidates, best_stable = settings, None
    for round_index, survivors in enumerate(SURVIVORS):
        trials = [(_trial(scenario, setting, slots), setting) for setting in candidates]
        trials.sort(key=lambda trial: trial[0].objective)
        ranking = [setting for _, setting in trials]
        stable = [setting for result, setting in trials if result.is_steady]
        best_stable = stable[0] if stable else best_stable
        if round_index > 0 and best_stable is ranking[0]:
            break
        candidates, slots = ranking[:survivors], slots * SLOTS_GROWTH
        if best_stable and best_stable not in candidates:
            candidates.append(best_stable)
    return best_stable


@functools.lru_cache(maxsize=1024)
def _tuned(scenario: Network, resolve: str) -> Document | None:
    policy: Any = make_policy("sp-bp", scenario, {"resolve": resolve})
    settings: list[Document] = [{"bias": 0, "resolve": resolve}]
    for bias, metric in itertools.product(BIASES, policy.metrics):
        settings.append({"bias": bias, "metric": metric, "resolve": resolve})
    key, rule_module = [scenario.identity(), resolve], type(policy).__module__
    return cached_result(__name__, key, lambda: _search(scenario, settings), rule_module)


def plainest(scenario: Network, resolve: str | None) -> str:
    """Return one word for each method of finding schedules, so that each is tuned only once."""
    if isinstance(scenario, Mesh):
        return plainest_resolve(scenario, resolve)
    return "exact" if resolve in (None, "auto") else str(resolve)


def tune(scenario: Network, resolve: str | None = None) -> Document | None:
    """Return the best setting among those seen to be stable, if any was. The answer is cached."""
    # A central scheduler ignores how nodes contend, so those settings stay out of the key.
    defaults = {name: getattr(type(scenario), name) for name in scenario.PROTOCOL_SETTINGS}
    return _tuned(dataclasses.replace(scenario, **defaults), plainest(scenario, resolve))


def tuned(scenario: Network, resolve: str | None = None) -> Policy:
    """Return `sp-bp` with the best setting that is seen to be stable, or else with no bias.

    This is the policy `tuned`. It tries each metric with biases of 0 and of 0.5 to 256, in
    doublings. That is up to 31 settings, each of which plays at least 2,500 slots in each of 16
    runs. The best go on to longer runs, until the leader is seen to be stable. If no setting is,
    the result has a note, and `seen_stable` in its `policy_settings` is false.

    Args:
        scenario: The network.
        resolve: On a mesh, whether schedules are "exact", "greedy" or "auto".
    """
    resolve = plainest(scenario, resolve)
    best = tune(scenario, resolve)
    policy: Any = make_policy("sp-bp", scenario, (best or {"bias": 0}) | {"resolve": resolve})
    policy.uses_rates, policy.remarks = True, {"seen_stable": best is not None}
    policy.notes = () if best else (UNTUNED,)
    return policy
