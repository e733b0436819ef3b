"""What the Gymnasium and SB3 vector environments share: their networks, seeds and time limit."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints
from relay_gym.envs.batch import Batch, episode_limit
from relay_gym.scenarios.resolve import FADING, SETTINGS, load_scenario
from relay_gym.scenarios.scenario import Scenario

MAX_ENVS = 2**20
RATES = ("on_probs", "arrival_rates")
MAY_DIFFER = (*RATES, "on_burst_lengths", "arrival_burst_lengths", *FADING)


def _has_rows(value: Any) -> bool:
    return checks.is_list(value) and len(value) > 0 and checks.is_list(value[0])


def scenarios_for(count: int, scenario: Any, settings: Mapping[str, Any]) -> tuple[Scenario, ...]:
    """A scenario for each sub-environment."""
    count = checks.whole("the number of environments", count, 1, MAX_ENVS)
    varying = {name: settings[name] for name in RATES if _has_rows(settings.get(name))}
    if checks.is_list(scenario):
        varying["scenario"] = list(scenario)
    if not varying:
        return (load_scenario(scenario, **settings),) * count
    for name, rows in varying.items():
        if len(rows) != count:
            raise InputError(f"{name} has {len(rows)} entries for {count} environments")
    shared = {"scenario": scenario, **settings}
    scenarios = tuple(
        load_scenario(**shared | {name: rows[index] for name, rows in varying.items()})
        for index in range(count)
    )
    for name in ("relays", *(field for field in SETTINGS if field not in MAY_DIFFER)):
        if len({getattr(each, name) for each in scenarios}) > 1:
            raise InputError(f"sub-environments may differ in rates and bursts, but not in {name}")
    return scenarios


@dataclasses.dataclass
class Episodes:
    batch: Batch
    max_episode_steps: int | None

    def __post_init__(self) -> None:
        self.limit = episode_limit(self.max_episode_steps)
        self.next_end = math.inf
        self.generators: dict[int, np.random.Generator] = {}

    def reset(
        self,
        runs: Ints,
        seeds: Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Start new episodes in these runs. `seeds` has an entry for every run of the batch."""
        for run in runs.tolist():
            seed = None if seeds is None else seeds[run]
            if seed is not None or run not in self.generators:
                self.generators[run] = np.random.default_rng(seed)
        self.batch.reset(runs, self.generators, options)
        self.next_end = int(self.batch.started_at.min()) + self.limit

    def ended(self) -> Ints:
        return np.flatnonzero(self.batch.clock - self.batch.started_at >= self.limit)

    def attribute(self, name: str) -> list[Any]:
        """What each sub-environment would have under this name, were it a single one."""
        if name == "scenario":
            return list(self.batch.scenarios)
        if name in ("render_mode", "observation_space", "action_space"):
            return [getattr(self.batch, name)] * self.batch.runs
        raise AttributeError(f"a relay network has no attribute {name!r}")
