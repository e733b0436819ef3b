"""One run of an evaluation, as an environment that the user's wrappers go around."""

import copy
import dataclasses
from typing import Any

import gymnasium
import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.core.observing import BACKLOG
from relay_gym.envs.batch import EPISODE_STEPS
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Totals, totals_since
from relay_gym.policies.foreign import Given
from relay_gym.scenarios.kinds import kind_of


class RunEnv(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A real environment, and a `Simulation` on the same sample path that keeps the score.

    Slots are counted here, so the wrappers above may play any number of them for an action.
    The run is one unbroken path: `reset` shows the present state, and changes nothing.
    """

    simulation: Simulation | None = None

    def __init__(self, scenario: Network, options: dict[str, Any]) -> None:
        super().__init__(
            gymnasium.make(kind_of(scenario).env_id, scenario=scenario, **options).unwrapped
        )
        # Wrappers that show the time read its scale here, as they did in training.
        assert self.env.spec is not None
        self.env.spec = dataclasses.replace(self.env.spec, max_episode_steps=EPISODE_STEPS)
        self._shown = self.env.reset(seed=0)

    def start(self, simulation: Simulation, warmup: int, seed: int, run: int) -> None:
        """Go to this run's sample path: that of the episode `run` after `reset(seed=seed)`."""
        self.simulation, self._warmup, self._before = simulation, warmup, simulation.totals()
        self._shown = self.env.reset(seed=seed)
        # Wrappers draw from `np_random` too, and each run needs numbers of its own.
        own: Any = self.env.np_random.bit_generator
        own = own.jumped(run)
        for _ in range(run):
            self._shown = self.env.reset()
        self.env.np_random = np.random.Generator(own)
        self.env.action_space.seed(int(own.jumped().random_raw()))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options:
            raise InputError(
                f"a wrapper resets with the options {', '.join(options)}, but every policy's runs "
                "start alike. Leave it out of wrap="
            )
        return copy.deepcopy(self._shown)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        if simulation is None:  # the wrappers are only being tried
            return self.env.step(action)
        scored = simulation.slot < simulation.slots  # a repeated action may overrun the end
        if scored:
            given = simulation.deciders[0]
            assert isinstance(given, Given)
            given.rows = [action]
            simulation.advance(1)
            action = given.interface.encode(simulation.actions)[0]  # a guard may have overruled it
            if simulation.slot == self._warmup:
                self._before = simulation.totals()
        observation, reward, terminated, truncated, info = self.env.step(action)
        if scored and info["backlog"] != simulation.state.outcome[BACKLOG, 0]:
            raise InputError(
                "a wrapper changed the network through env.unwrapped, so the run left the sample "
                "path that every policy gets. Leave it out of wrap="
            )
        self._shown = observation.copy(), dict(info)
        return observation, reward, terminated, truncated, info

    def totals(self) -> Totals:
        assert self.simulation is not None
        return totals_since(self._before, self.simulation)
