"""From the settings to vary to a list of cells: one policy on one scenario each."""

import dataclasses
import functools
import hashlib
import itertools
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.agents.saved import fingerprint
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.core.refusals import LOSS_SETTINGS, refuse_loss_settings
from relay_gym.evaluation.measure import Plan
from relay_gym.files import Document, plain, to_json
from relay_gym.policies.policy import Policy
from relay_gym.registry import defaults_of, is_named, make_policy, settings_of, split_settings
from relay_gym.scenarios.kinds import SETTINGS
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.theory.capacity import scale_to_load

MAX_CELLS = 20_000
MAX_TOTAL_RUNS = 1_000_000
_LIST_ENTRY = re.compile(r"(\w+)\[(\d+)\]")
"""The name of one entry in a setting that is a list, such as "arrival_rates[0]"."""


@dataclasses.dataclass(frozen=True)
class Cell:
    """One policy at one point of the grid.

    Attributes:
        point: A value of each varied setting.
        scenario: The network at that point.
        policy: The policy's name, or a saved agent's folder.
        settings: Those of the point's settings that this policy takes.
        plan: The slots, runs, seed and warm-up.
        fingerprint: A hash of a saved agent's files, or a compiled scheduler's default settings.
    """

    point: Document
    scenario: Network
    policy: str
    settings: Document
    plan: Plan
    fingerprint: str

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that the cell's result depends on."""
        parts = [self.scenario.identity(), self.policy, sorted(self.settings.items())]
        text = to_json([*parts, vars(self.plan), self.fingerprint])
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def build(self) -> Policy:
        """Make the cell's policy."""
        return make_policy(self.policy, self.scenario, self.settings)


def _with_entry(scenario: Network, name: str, node: int, value: object) -> Network:
    """Return the scenario with one entry of the list `name` replaced."""
    current = getattr(scenario, checks.choice("list", name, scenario.settings()), ())
    values = list(current) if checks.is_list(current) else []
    if not values and name in LOSS_SETTINGS:
        raise InputError(f"{name}[{node}] cannot vary alone. Vary {name} over whole lists")
    if not values:
        raise InputError(f"{name}[{node}] cannot vary, as the scenario has no list of {name}")
    values[checks.whole(f"the index of {name}", node, 0, len(values) - 1)] = value
    return load_scenario(scenario, **{name: values})


def _scenario_at(base: Network, point: Document) -> Network:
    """Return the network at a point. Any load is applied last, so that it always holds."""
    changes = {name: value for name, value in point.items() if name in SETTINGS}
    # An axis holds infinity as None, which `load_scenario` would take for no change.
    changes |= {name: "none" for name in LOSS_SETTINGS if changes.get(name, 0) is None}
    scenario = load_scenario(point.get("scenario", base), **changes)
    for name, value in point.items():
        if entry := _LIST_ENTRY.fullmatch(name):
            scenario = _with_entry(scenario, entry[1], int(entry[2]), value)
    return scale_to_load(scenario, point["load"]) if "load" in point else scenario


def _fingerprint(name: str, scenario: Network) -> str:
    """Return text that changes if the policy behind this name or folder does."""
    if not is_named(name):
        return fingerprint(Path(name))
    defaults = defaults_of(name, scenario)
    return to_json(sorted(defaults.items())) if defaults else ""


def axes_of(vary: object) -> dict[str, list[Any]]:
    """Check a sweep's `vary`, and return each setting's values in JSON's types."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary must give a setting and its values, as --vary load=0.5,0.9 does")
    axes = {}
    for name, raw_values in vary.items():
        listed = checks.listed(name, raw_values, "values")
        values = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in listed]
        try:
            distinct = set(map(to_json, values))
        except TypeError:
            raise InputError(f"the values of {name} must be numbers, text or lists") from None
        if not values or len(distinct) < len(values):
            raise InputError(f"{name} must have one value or more, and none of them twice")
        axes[name] = plain(values)
    return axes


def _free_settings(
    varied: Collection[str], policies: Sequence[str], base: Network
) -> dict[str, list[str]]:
    """Return the settings that each policy's name leaves open, and check that `varied` can vary."""
    fixed = {policy: split_settings(policy)[1] for policy in policies}
    free = {
        policy: [name for name in settings_of(policy, base) if name not in fixed[policy]]
        for policy in policies
    }
    free_in_any = list(itertools.chain(*free.values()))
    for policy in policies:
        for name in fixed[policy]:
            if name in varied and name not in free_in_any:
                raise InputError(f"{name} cannot vary, as {policy} fixes it")
    known = dict.fromkeys(["scenario", "load", *base.settings(), *free_in_any])
    whole_settings = [name for name in varied if not _LIST_ENTRY.fullmatch(name)]
    refuse_loss_settings(whole_settings, known)
    checks.keys("setting to vary", whole_settings, known)
    return free


def cells_of(
    axes: Mapping[str, Sequence[object]], policies: Sequence[str], base: Network, plan: Plan
) -> list[Cell]:
    """Return a cell for each policy at each combination of the axes' values.

    Where a policy does not take a varied setting, its cells share a key and are run only once.
    """
    count = math.prod(map(len, axes.values())) * len(policies)
    if count > MAX_CELLS or count * plan.runs > MAX_TOTAL_RUNS:
        raise InputError(
            f"the sweep is too large: {count:,} cells of {plan.runs:,} runs. The limits are "
            f"{MAX_CELLS:,} cells (settings times policies) and {MAX_TOTAL_RUNS:,} runs in all"
        )
    free = _free_settings(axes, policies, base)
    fingerprints = {policy: _fingerprint(split_settings(policy)[0], base) for policy in policies}
    cells = []
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        scenario = _scenario_at(base, point)
        for policy in policies:
            settings = {name: point[name] for name in free[policy] if name in point}
            cells.append(Cell(point, scenario, policy, settings, plan, fingerprints[policy]))
    return cells
