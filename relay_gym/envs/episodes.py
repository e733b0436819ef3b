"""What the Gymnasium and SB3 vector environments share: their networks, seeds and time limit."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.envs.batch import Batch, episode_limit
from relay_gym.envs.changes import RATES, check_shared, has_rows
from relay_gym.scenarios.kinds import KINDS
from relay_gym.scenarios.resolve import load_for, load_scenario

MAX_ENVS = 2**20


def split_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take out the arguments that are an `Interface`'s, which leaves the scenario's settings."""
    names = [name for name in arguments if any(name in kind.interface.OPTIONS for kind in KINDS)]
    return {name: arguments.pop(name) for name in names}


def scenarios_for(
    count: int, scenario: Any, settings: Mapping[str, Any], kind: Kind | None = None
) -> tuple[Network, ...]:
    """A scenario for each sub-environment, of this kind if one is given."""
    load: Any = functools.partial(load_for, kind, kind.env_id) if kind else load_scenario
    count = checks.whole("the number of environments", count, 1, MAX_ENVS)
    varying = {name: settings[name] for name in RATES if has_rows(settings.get(name))}
    if checks.is_list(scenario):
        varying["scenario"] = list(scenario)
    if not varying:
        return (load(scenario, **settings),) * count
    for name, rows in varying.items():
        if len(rows) != count:
            raise InputError(f"{name} has {len(rows)} entries for {count} environments")
    shared = {"scenario": scenario, **settings}
    scenarios = tuple(
        load(**shared | {name: rows[index] for name, rows in varying.items()})
        for index in range(count)
    )
    check_shared(scenarios)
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

    def _generator(self, run: int) -> Any:
        """As in Gymnasium, one that is asked for before the first `reset` has a random seed."""
        if run not in self.generators:
            self.generators[run] = np.random.default_rng()
        return self.generators[run]

    def attribute(self, name: str) -> list[Any]:
        """What each sub-environment would have under this name, were it a single one."""
        if name == "np_random":
            return [self._generator(run) for run in range(self.batch.runs)]
        if name == "np_random_seed":
            return [each.bit_generator.seed_seq.entropy for each in self.attribute("np_random")]
        if name == "scenario":
            return list(self.batch.scenarios)
        if name in RATES:
            return [getattr(each, name) for each in self.batch.scenarios]
        if name in ("render_mode", "observation_space", "action_space", "options"):
            return [getattr(self.batch, name)] * self.batch.runs
        raise AttributeError(f"a sub-environment has no attribute {name!r}")
