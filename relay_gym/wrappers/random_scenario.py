"""Another network for each episode."""

from collections.abc import Callable, Mapping, Sequence

import gymnasium
import numpy as np
from gymnasium.core import ActType, ObsType
from gymnasium.utils import RecordConstructorArgs

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.envs.arguments import as_json
from relay_gym.envs.batch import Info, batch_of
from relay_gym.envs.changes import interface_like
from relay_gym.scenarios.resolve import ScenarioLike, load_of_kind

_SCENARIO_STREAM = 3
"""The spawn key that sets the wrapper's random numbers apart from all others of the same seed."""


class RandomScenario(gymnasium.Wrapper[ObsType, ActType, ObsType, ActType], RecordConstructorArgs):
    """Draw another network for each episode.

    The seed of `reset` fixes the draws. They have a generator of their own, so each episode has the
    sample path that it would have without the wrapper.

    Args:
        env: A single environment.
        scenarios: A list of scenarios, of which each is as likely, or a function that takes a
            NumPy generator and returns a scenario. All must keep the environment's spaces.

    Raises:
        InputError: If `env` is no single environment, or the list is empty or has a scenario that
            does not fit.

    Example:
        >>> env = gymnasium.make("RelayNetwork-v0", scenario="one-relay-a")
        >>> env = RandomScenario(env, ["one-relay-b", "one-relay-c"])
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.arrival_rates in [(0.39, 0.41), (0.11, 0.69)]
        True
    """

    def __init__(
        self,
        env: gymnasium.Env[ObsType, ActType],
        scenarios: Sequence[ScenarioLike] | Callable[[np.random.Generator], ScenarioLike],
    ) -> None:
        batch = batch_of(env, "RandomScenario")
        if not callable(scenarios):
            listed = checks.listed("scenarios", scenarios, "scenarios, or a function")
            if not listed:
                raise InputError("scenarios is empty")
            scenarios = [load_of_kind(batch.kind, batch.kind.env_id, each) for each in listed]
            for network in scenarios:
                interface_like(batch.interface, network)  # raises if the spaces would change
        RecordConstructorArgs.__init__(self, scenarios=as_json(scenarios))
        gymnasium.Wrapper.__init__(self, env)
        self.scenarios = scenarios
        self._generator: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[ObsType, Info]:
        """Reset the environment with a drawn scenario, unless `options` names one."""
        if seed is not None or self._generator is None:
            seed = None if seed is None else checks.whole("seed", seed, 0)
            stream = np.random.SeedSequence(seed, spawn_key=(_SCENARIO_STREAM,))
            self._generator = np.random.default_rng(stream)
        if not callable(self.scenarios):
            drawn: ScenarioLike = self.scenarios[self._generator.integers(len(self.scenarios))]
        elif (drawn := self.scenarios(self._generator)) is None:
            raise InputError("the function given to RandomScenario must return a scenario")
        return self.env.reset(seed=seed, options={"scenario": drawn, **(options or {})})
