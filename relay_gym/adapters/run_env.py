"""One run of an evaluation, as an environment that the user's wrappers go around."""

import copy
import dataclasses
from typing import Any, SupportsFloat

import gymnasium
import numpy as np

from relay_gym.adapters.options import EnvOptions
from relay_gym.adapters.policy import DecodingDecider
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.core.observing import BACKLOG
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import EPISODE_STEPS
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Totals, totals_since
from relay_gym.scenarios.kinds import kind_of


class RunEnv(gymnasium.Wrapper[Numbers, Numbers, Numbers, Numbers]):
    """A real environment, and a `Simulation` on the same sample path that keeps the score.

    Slots are counted here, so the wrappers above may play any number of them for an action.
    The run is one unbroken path: `reset` shows the present state, and changes nothing.
    """

    simulation: Simulation | None = None

    def __init__(self, scenario: Network, options: EnvOptions) -> None:
        arguments: dict[str, Any] = {"scenario": scenario, **options}
        super().__init__(gymnasium.make(kind_of(scenario).env_id, **arguments).unwrapped)
        # Wrappers that show the time read its scale here, as they did in training.
        assert self.env.spec is not None
        self.env.spec = dataclasses.replace(self.env.spec, max_episode_steps=EPISODE_STEPS)
        self._latest = self.env.reset(seed=0)

    def start(self, simulation: Simulation, warmup: int, seed: int, run: int) -> None:
        """Go to this run's sample path: that of the episode `run` after `reset(seed=seed)`."""
        self.simulation, self._warmup = simulation, warmup
        self._totals_at_warmup = simulation.totals()
        self._latest = self.env.reset(seed=seed)
        # Wrappers draw from `np_random` too, and each run needs numbers of its own.
        first = self.env.np_random.bit_generator
        assert isinstance(first, np.random.PCG64)
        bits = first.jumped(run)
        for _ in range(run):
            self._latest = self.env.reset()
        self.env.np_random = np.random.Generator(bits)
        self.env.action_space.seed(int(bits.jumped().random_raw()))

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Numbers, dict[str, object]]:
        """Return the latest observation and info, and leave the network as it is."""
        if options:
            raise InputError(
                f"a wrapper resets with the options {', '.join(options)}, but every policy's runs "
                "start alike. Leave it out of wrap="
            )
        return copy.deepcopy(self._latest)

    def step(self, action: Numbers) -> tuple[Numbers, SupportsFloat, bool, bool, dict[str, object]]:
        """Play one slot, in the simulation and then in the environment."""
        simulation = self.simulation
        if simulation is None:  # the wrappers are only being tried
            return self.env.step(action)
        is_scored = simulation.slot < simulation.slots  # a repeated action may overrun the end
        if is_scored:
            decider = simulation.deciders[0]
            assert isinstance(decider, DecodingDecider)
            decider.agent_actions = [action]
            simulation.advance(1)
            action = decider.interface.encode(simulation.actions)[0]  # a guard may have changed it
            if simulation.slot == self._warmup:
                self._totals_at_warmup = simulation.totals()
        observation, reward, terminated, truncated, info = self.env.step(action)
        if is_scored and info["backlog"] != simulation.state.outcome[BACKLOG, 0]:
            raise InputError(
                "a wrapper changed the network through env.unwrapped, so the run left the sample "
                "path that every policy gets. Leave it out of wrap="
            )
        self._latest = observation.copy(), dict(info)
        return observation, reward, terminated, truncated, info

    def totals(self) -> Totals:
        """Return the run's counts so far, with and without the warm-up."""
        assert self.simulation is not None
        return totals_since(self._totals_at_warmup, self.simulation)
