"""From whatever stands for a scenario to a `Scenario`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from relay_gym import checks
from relay_gym.files import PathLike
from relay_gym.scenarios.scenario import DEFAULT, NAMED, Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any] | None

FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


def load_scenario(scenario: ScenarioLike = None, **changes: Any) -> Scenario:
    """The scenario of this name, file or dictionary, with any settings changed."""
    changes = {key: value for key, value in changes.items() if value is not None}
    checks.keys("scenario setting", changes, FIELDS)
    if isinstance(scenario, Mapping):
        base = Scenario(**scenario)
    elif isinstance(scenario, Scenario):
        base = scenario
    else:
        base = NAMED[checks.choice("scenario", DEFAULT if scenario is None else scenario, NAMED)]
    return dataclasses.replace(base, **changes) if changes else base
