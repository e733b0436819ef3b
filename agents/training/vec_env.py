"""A batch of networks as a Stable-Baselines3 `VecEnv`."""

import abc
import functools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from relay_gym import checks
from relay_gym.core.jit import Flags
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import RENDER_MODES, Batch
from relay_gym.envs.changes import scenario_changes
from relay_gym.envs.episodes import Episodes
from relay_gym.wrappers.on_top_of import SCALE, PressureCorrector

METHODS = ("action_masks", "render")
"""The methods that every sub-environment has."""


class KernelVecEnv(VecEnv):
    """A `VecEnv` whose sub-environments are runs of one kernel, and not Python objects."""

    @abc.abstractmethod
    def attribute_values(self, name: str) -> list[object]:
        """Return an attribute's value in every sub-environment, or raise `AttributeError`."""

    @abc.abstractmethod
    def masks(self) -> Flags:
        """Return the action masks, with a row for every sub-environment."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        """Return an attribute or a method of each of these sub-environments."""
        runs = self._get_indices(indices)
        if attr_name in METHODS:
            return [functools.partial(self._call_one, attr_name, run) for run in runs]
        values = self.attribute_values(attr_name)
        return [values[run] for run in runs]

    def _call_one(self, name: str, run: int) -> object:
        return self.env_method(name, indices=run)[0]

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[object]:
        """Return the result of one of `METHODS` in each of these sub-environments."""
        if method_name not in METHODS:
            raise AttributeError(f"sub-environments have action_masks and render, no {method_name}")
        values = self.masks() if method_name == "action_masks" else self.get_images()
        return [values[run] for run in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Raise `AttributeError`, as no attribute can be set."""
        raise AttributeError(f"sub-environments share one kernel, so {attr_name} cannot be set")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each of these sub-environments."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """Do nothing, as there is nothing to release."""


class RelayVecEnv(KernelVecEnv):
    """Relay networks or meshes with a central agent, as `make_vec_env` returns them.

    It equals a `DummyVecEnv` of single environments in `Monitor`s, except that `info` has
    `TimeLimit.truncated` only when it is true.
    """

    def __init__(self, batch: Batch, max_episode_steps: int | None) -> None:
        self._batch = batch
        self._episodes = Episodes(batch, max_episode_steps)
        self._returns, self._made_at = np.zeros(batch.runs), time.time()
        super().__init__(batch.runs, batch.observation_space, batch.action_space)
        self.metadata = dict[str, Any](render_modes=list(RENDER_MODES), render_fps=2)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give sub-environment i the seed `seed + i` at the next `reset`, and return the seeds."""
        return super().seed(None if seed is None else checks.whole("seed", seed, 0))

    def reset(self) -> Numbers:
        """Start new episodes, with any seeds and options that were set, and return observations."""
        runs = np.arange(self.num_envs)
        if any(self._options):
            self._reset_with_options()
        else:
            self._episodes.reset(runs, self._seeds)
        self._returns[:] = 0
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos()
        return self._batch.observe()

    def _reset_with_options(self) -> None:
        """Reset each run with its options. Networks change first, since a new layout needs all."""
        batch, networks = self._batch, dict[int, Network]()
        for run, options in enumerate(self._options):
            networks |= batch.next_networks([run], options)
        if networks:
            batch.adopt(networks)
        for run, options in enumerate(self._options):
            applied = dict.fromkeys(scenario_changes(batch.kind, options))
            self._episodes.reset(np.array([run]), self._seeds, (options or {}) | applied)

    def _infos(self) -> list[dict[str, object]]:
        infos = [
            {"backlog": backlog, "delivered": delivered, "arrived": arrived}
            for backlog, delivered, arrived in zip(*self._batch.counts.tolist(), strict=True)
        ]
        if self._batch.is_lossy:
            for info, lost in zip(infos, self._batch.lost.tolist(), strict=True):
                info["lost"] = lost
        if self._batch.mask_in_info:
            for info, mask in zip(infos, self._batch.info_masks(), strict=True):
                info["action_mask"] = mask
        return infos

    def step_async(self, actions: Numbers) -> None:
        """Store an action for each sub-environment."""
        self._batch.take(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot, and return observations, rewards, dones and infos.

        An episode that ends is reset at once, and its last observation goes into its `info`.
        """
        observations, rewards = self._batch.step()
        infos, dones = self._infos(), np.zeros(self.num_envs, bool)
        self._returns += rewards
        if self._batch.clock >= self._episodes.next_end:
            ended = self._episodes.ended()
            dones[ended] = True
            self._episodes.reset(ended)
            first_infos, seconds = self._infos(), round(time.time() - self._made_at, 6)
            for run in ended:
                total_reward = float(self._returns[run])
                infos[run]["episode"] = {"r": total_reward, "l": self._episodes.limit, "t": seconds}
                infos[run]["terminal_observation"] = observations[run]
                infos[run]["TimeLimit.truncated"] = True
                self.reset_infos[run] = first_infos[run]
            self._returns[ended] = 0
            observations = self._batch.observe()
        return observations, rewards.astype(np.float32), dones, infos

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Set `scenario`, `on_probs` or `arrival_rates` from each one's next episode on."""
        self._batch.plan(self._runs(indices), attr_name, value)

    def _runs(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[object]:
        """Return the result of a single environment's method in each of these sub-environments."""
        runs = self._runs(indices)
        if method_name == "transmissions":
            return [self._batch.transmissions(run) for run in runs]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], runs)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], runs)
            return [True] * len(runs)
        if method_name in METHODS:
            return super().env_method(method_name, indices=runs)
        raise AttributeError(
            "sub-environments have action_masks, transmissions, render, get_wrapper_attr and "
            f"set_wrapper_attr, no {method_name}. To change the network, use "
            'set_attr("scenario", s), or set_options({"scenario": s}) and reset()'
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return True only for `Monitor`, whose episode statistics this class gives itself."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def attribute_values(self, name: str) -> list[object]:
        """Return an attribute's value in every sub-environment."""
        return self._episodes.attribute(name)

    def masks(self) -> Flags:
        """Return the action masks, with a row for every sub-environment."""
        return self._batch.masks()

    def get_images(self) -> list[Any]:
        """Return each sub-environment's rendering."""
        return [self._batch.render(run) for run in range(self.num_envs)]


class OnTopOfVecEnv(VecEnvWrapper):
    """`wrappers.OnTopOf` for a `RelayVecEnv`: actions are added to the pressures of a rule."""

    def __init__(self, envs: RelayVecEnv, rule: str) -> None:
        super().__init__(envs)
        self.shifter = PressureCorrector(envs._batch, rule, SCALE)

    def reset(self) -> VecEnvObs:
        """Reset the wrapped environments, and return their observations."""
        return self.venv.reset()

    def step_async(self, actions: Numbers) -> None:
        """Store the schedule that the rule makes with these corrections."""
        self.venv.step_async(self.shifter(actions))

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot in the wrapped environments."""
        return self.venv.step_wait()
