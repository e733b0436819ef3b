"""`tuned-plus` and `tuned-backoff`: rules with more settings than `tuned`'s tournament could try.

Each starts from `tuned`'s choice, and improves it by coordinate descent: one setting at a time
moves along a list of values for as long as the backlog falls, or on a lossy mesh the loss. All
trials share their sample paths. The outcome then has to beat the start on other, longer runs, and
be seen to be stable there.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from relay_gym.baselines.tuning import plainest, trial_plan, tune, tuned
from relay_gym.core.cache import cached_result
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import paired_difference
from relay_gym.files import Document
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.scenarios.kinds import least_load

VALUES: dict[str, Sequence[float | str]] = {
    "factor": (1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.5, 2),
    "metric": ("hops", "time", "price"),
    "price_share": (0.25, 0.5, 0.75, 0.9),
    "lookahead": (0, 0.25, 0.5, 0.75, 1),
    "power": (0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.25, 1.5, 2),
    "bias": (0, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16, 23, 32, 64, 128, 256),
    "sharpness": (0.2, 0.35, 0.5, 0.75, 1, 1.4, 2),
    "toll": (0, 0.25, 0.5, 1, 2, 4),
    "last_hop": (0, 0.5, 1, 2, 4, 8),
    "ingress": (0, 0.5, 1, 2, 4, 8),
    "urgency": (-1, -0.5, 0, 0.25, 0.5, 1, 1.5, 2),
    "margin": (0, 0.25, 0.5, 0.75, 1, 1.5, 2),
}
"""The values that each setting may take, for a rule that has it, in the order of the search."""
SEARCH_SEED, CHECK_SEED = int.from_bytes(b"refining: search"), int.from_bytes(b"refining: check")
LEAST_GAIN = 0.002
"""A step must lower the objective by this share. A smaller change is likely to be chance."""
CHECK_LENGTHS = (4, 16)
"""The check's runs are this many times as long as a trial's: the second if the first is unclear."""
UNSTABLE = "tuned-backoff saw none of its settings to be stable here."


class Effort(NamedTuple):
    """How long a search is."""

    work: int  # a trial's slots times the network's `cells`, within the next two limits
    least_slots: int
    most_slots: int
    passes: int  # the most times that it goes through all the settings

    def slots_on(self, scenario: Network) -> int:
        """Return the length of a trial's runs."""
        return min(self.most_slots, max(self.least_slots, self.work // scenario.cells))


FULL, QUICK = Effort(400_000, 2500, 16_000, 3), Effort(100_000, 1200, 4000, 2)
"""That of `tuned-plus`, and that of the generalist, which searches on every new mesh."""


def descend(
    objective_of: Callable[[Document], float],
    start: Document,
    values: Mapping[str, Sequence[float | str]],
    passes: int = FULL.passes,
) -> Document:
    """Return the settings that coordinate descent reaches. `start` has one of `values` for each."""
    cost = functools.cache(lambda *items: objective_of(dict(items)))
    best = start
    for _ in range(passes):
        before = best
        for name, choices in values.items():
            place = choices.index(best[name])
            for direction in (choices[place + 1 :], choices[:place][::-1]):
                misses = 0
                for value in direction:
                    trial = best | {name: value}
                    gain = 1 - (cost(*trial.items()) + 1e-9) / (cost(*best.items()) + 1e-9)
                    if gain >= LEAST_GAIN:
                        best, misses = trial, 0
                    # Whole-number queues make plateaus, so one level step is stepped over.
                    elif gain < -LEAST_GAIN or (misses := misses + 1) > 1:
                        break
        if best == before:
            break
    return best


def _without_unused(setting: Document) -> Document:
    unused = "price_share" if setting["metric"] != "price" else None
    return {name: value for name, value in setting.items() if name != unused}


def _beats(new: Result, old: Result) -> bool:
    """Return whether `new` is steady, and is significantly better than `old` unless that is not."""
    is_better = paired_difference(new.cost, old.cost).high < 0
    return new.is_steady and (is_better or not old.is_steady)


def _refine(name: str, scenario: Network, first: Document, effort: Effort) -> Document:
    """Return the refined settings of the rule `name`, and whether they were `seen_stable`."""

    def play(setting: Document, slots: int, seed: int) -> Result:
        policy = make_policy(name, scenario, _without_unused(setting))
        return measure(policy, scenario, trial_plan(slots, seed))

    rule: Any = make_policy(name, scenario, first)
    defaults = inspect.signature(type(rule)).parameters
    unused = rule.unused_on(scenario) if hasattr(rule, "unused_on") else ()
    values = {key: VALUES[key] for key in VALUES if key in defaults and key not in unused}
    values["metric"] = rule.metrics
    start = first | {key: first.get(key, defaults[key].default) for key in values}
    slots = effort.slots_on(scenario)
    found = descend(lambda x: play(x, slots, SEARCH_SEED).objective, start, values, effort.passes)
    for length in CHECK_LENGTHS:
        old, new = (play(each, slots * length, CHECK_SEED) for each in (start, found))
        if new.stability != "unclear":
            break
    if _beats(new, old):
        return _without_unused(found) | {"seen_stable": True}
    return _without_unused(start) | {"seen_stable": old.is_steady}


@functools.lru_cache(maxsize=1024)
def _refined(
    name: str, scenario: Network, first: tuple[tuple[str, object], ...], effort: Effort
) -> Document:
    key = [name, scenario.identity(), first, *([] if effort == FULL else effort)]
    module = type(make_policy(name, scenario, dict(first))).__module__
    start = dict(first)
    return cached_result(__name__, key, lambda: _refine(name, scenario, start, effort), module)


def refine(name: str, scenario: Network, first: Document, effort: Effort = FULL) -> Document:
    """Return the best settings of a rule that a search from `first` finds. They are cached."""
    return dict(_refined(name, scenario, tuple(sorted(first.items())), effort))


def best_sp_bp(scenario: Network, resolve: str | None, effort: Effort = FULL) -> Document | None:
    """Return all settings of `sp-bp` tuned, or None if `tuned` saw none to be stable."""
    if (first := tune(scenario, resolve)) is None:
        return None
    setting = refine("sp-bp", scenario, first, effort)
    del setting["seen_stable"]  # The search falls back on `first`, which was.
    return setting


def _loses_to_edf(rule: Policy, resolve: str) -> bool:
    scenario = rule.scenario
    edf = make_policy("edf", scenario, {"resolve": resolve})

    def compare() -> bool:
        plan = trial_plan(FULL.slots_on(scenario) * CHECK_LENGTHS[0], CHECK_SEED)
        return _beats(measure(edf, scenario, plan), measure(rule, scenario, plan))

    key = ["edf", scenario.identity(), rule.settings()]
    return bool(cached_result(__name__, key, compare, type(edf).__module__))


def tuned_plus(scenario: Network, resolve: str | None = None) -> Policy:
    """Return a mesh's `sp-bp` with all its settings tuned, or `edf` if that loses fewer packets.

    Where `tuned` finds no stable setting, it is that.
    """
    resolve = plainest(scenario, resolve)
    if (setting := best_sp_bp(scenario, resolve)) is None:
        return tuned(scenario, resolve)
    policy: Any = make_policy("sp-bp", scenario, setting)
    policy.remarks = {"seen_stable": True}
    if scenario.is_lossy and _loses_to_edf(policy, resolve):
        policy = make_policy("edf", scenario, {"resolve": resolve})
        policy.remarks = {"rule": "edf", "seen_stable": True}
    policy.uses_rates = True
    return policy


def tuned_backoff(scenario: Network) -> Policy:
    """Return `priority-backoff` with `sp-bp`'s weights, and its settings tuned.

    This is the policy `tuned-backoff`. It starts from the bias and metric of `tuned`, and searches
    `factor` and the weights' settings as `tuned-plus` does.
    """
    central = tune(scenario, "auto") or {"bias": 2}
    first = {"bias": central["bias"], "metric": central.get("metric", "hops")}
    if least_load(scenario) >= 1:
        setting = first | {"seen_stable": False}
    else:
        setting = refine("priority-backoff", scenario, first)
    is_stable = setting.pop("seen_stable")
    policy: Any = make_policy("priority-backoff", scenario, setting)
    policy.uses_rates, policy.remarks = True, {"seen_stable": is_stable}
    policy.notes = () if is_stable else (UNSTABLE,)
    return policy
