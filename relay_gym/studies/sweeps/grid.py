"""From the settings to vary to a list of cells: one policy on one scenario each."""

import dataclasses
import functools
import hashlib
import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.agents.saved import fingerprint
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan
from relay_gym.files import plain, to_json
from relay_gym.policies.policy import Policy
from relay_gym.registry import (
    defaults_of,
    is_named,
    make_policy,
    settings_of,
    split_settings,
)
from relay_gym.scenarios.kinds import SETTINGS
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.theory.capacity import scale_to_load

MAX_CELLS = 20_000
MAX_ROWS = 1_000_000
_ENTRY = re.compile(r"(\w+)\[(\d+)\]")


@dataclasses.dataclass(frozen=True)
class Cell:
    point: dict[str, Any]  # a value of each varied setting
    scenario: Network
    policy: str
    settings: dict[str, Any]  # those of the point that this policy takes
    plan: Plan
    fingerprint: str  # of a saved agent's files, or of a compiled scheduler's defaults

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that the cell's result depends on."""
        parts = [self.scenario.identity(), self.policy, sorted(self.settings.items())]
        text = to_json([*parts, vars(self.plan), self.fingerprint])
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def build(self) -> Policy:
        return make_policy(self.policy, self.scenario, self.settings)


def _with_entry(scenario: Network, name: str, node: int, value: Any) -> Network:
    given = getattr(scenario, checks.choice("list", name, scenario.settings()))
    values = list(given) if checks.is_list(given) else []
    if not values:
        raise InputError(f"{name}[{node}] cannot vary, as the scenario has no list of {name}")
    values[checks.whole(f"the index of {name}", node, 0, len(values) - 1)] = value
    return load_scenario(scenario, **{name: values})


def _scenario_at(base: Network, point: Mapping[str, Any]) -> Network:
    changes = {name: value for name, value in point.items() if name in SETTINGS}
    scenario = load_scenario(point.get("scenario", base), **changes)
    for name, value in point.items():
        if entry := _ENTRY.fullmatch(name):
            scenario = _with_entry(scenario, entry[1], int(entry[2]), value)
    return scale_to_load(scenario, point["load"]) if "load" in point else scenario


def _fingerprint(name: str, scenario: Network) -> str:
    if not is_named(name):
        return fingerprint(Path(name))
    defaults = defaults_of(name, scenario)
    return to_json(sorted(defaults.items())) if defaults else ""


def axes_of(vary: Any) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary must give a setting and its values, as --vary load=0.5,0.9 does")
    axes = {}
    for name, given in vary.items():
        values = [
            os.fspath(v) if isinstance(v, os.PathLike) else v
            for v in checks.listed(name, given, "values")
        ]
        try:
            distinct = set(map(to_json, values))
        except TypeError:
            raise InputError(f"the values of {name} must be numbers, text or lists") from None
        if not values or len(distinct) < len(values):
            raise InputError(f"{name} must have one value or more, and none of them twice")
        axes[name] = plain(values)
    return axes


def cells_of(
    axes: Mapping[str, Sequence[Any]], policies: Sequence[str], base: Network, plan: Plan
) -> list[Cell]:
    """A policy that does not take a varied setting has cells with one key, which are run once."""
    count = math.prod(map(len, axes.values())) * len(policies)
    if count > MAX_CELLS or count * plan.runs > MAX_ROWS:
        raise InputError(
            f"the sweep is too large: {count:,} cells of {plan.runs:,} runs. The limits are "
            f"{MAX_CELLS:,} cells (settings times policies) and {MAX_ROWS:,} runs in all"
        )
    takes = {
        p: [s for s in settings_of(p, base) if s not in split_settings(p)[1]] for p in policies
    }
    for policy in policies:
        for name in split_settings(policy)[1]:
            if name in axes and not any(name in each for each in takes.values()):
                raise InputError(f"{name} cannot vary, as {policy} fixes it")
    known = dict.fromkeys(["scenario", "load", *base.settings(), *itertools.chain(*takes.values())])
    checks.keys("setting to vary", [name for name in axes if not _ENTRY.fullmatch(name)], known)
    prints = {policy: _fingerprint(split_settings(policy)[0], base) for policy in policies}
    cells = []
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        scenario = _scenario_at(base, point)
        for policy in policies:
            settings = {name: point[name] for name in takes[policy] if name in point}
            cells.append(Cell(point, scenario, policy, settings, plan, prints[policy]))
    return cells
