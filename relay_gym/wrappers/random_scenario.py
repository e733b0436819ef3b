"""Another network for each episode."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.envs.arguments import as_json
from relay_gym.envs.batch import batch_of
from relay_gym.envs.changes import interface_like
from relay_gym.scenarios.resolve import ScenarioLike, load_for


class RandomScenario(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Each `reset` takes one of a list of scenarios, or what a function of a generator returns.

    The generator follows from the seed, but is not the one that the sample path comes from.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        scenarios: Sequence[ScenarioLike] | Callable[[np.random.Generator], ScenarioLike],
    ) -> None:
        batch = batch_of(env, "RandomScenario")
        if not callable(scenarios):
            given = checks.listed("scenarios", scenarios, "scenarios, or a function")
            if not given:
                raise InputError("scenarios is empty")
            scenarios = [load_for(batch.kind, batch.kind.env_id, each) for each in given]
            for network in scenarios:
                interface_like(batch.interface, network)
        RecordConstructorArgs.__init__(self, scenarios=as_json(scenarios))
        gymnasium.Wrapper.__init__(self, env)
        self.scenarios = scenarios
        self._generator: np.random.Generator | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if seed is not None or self._generator is None:
            seed = None if seed is None else checks.whole("seed", seed, 0)
            self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,)))
        if not callable(self.scenarios):
            drawn = self.scenarios[self._generator.integers(len(self.scenarios))]
        elif (drawn := self.scenarios(self._generator)) is None:
            raise InputError("the function given to RandomScenario must return a scenario")
        return self.env.reset(seed=seed, options={"scenario": drawn, **(options or {})})
