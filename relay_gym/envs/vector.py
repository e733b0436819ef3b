"""The vector environments that `gymnasium.make_vec` makes, which step in one kernel."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats, Ints
from relay_gym.core.kind import Kind, Transmission
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED
from relay_gym.core.protocols import Numbers
from relay_gym.envs.arguments import JsonSpec, check_keywords
from relay_gym.envs.batch import METADATA, Batch, Info
from relay_gym.envs.changes import ResetOptions, is_per_run
from relay_gym.envs.episodes import Episodes, scenarios_for, split_options
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.resolve import ScenarioLike

_VECTOR_ARGUMENTS = ("num_envs", "vectorization_mode", "autoreset_mode")
_MAKE_ARGUMENTS = ("max_episode_steps", "disable_env_checker")
# The rows of the flags that `step` returns: `terminated`, `truncated`, and for each count in
# `infos` the sub-environments that have it, which are all.
_TERMINATED, _TRUNCATED, _HAS_BACKLOG, _HAS_DELIVERED, _HAS_ARRIVED = _FLAG_ROWS = range(5)


def _single_spec(spec: EnvSpec, run: int) -> EnvSpec:
    """Return the spec from which `gymnasium.make` makes this sub-environment on its own."""
    kwargs = {name: value for name, value in spec.kwargs.items() if name not in _VECTOR_ARGUMENTS}
    for name, value in kwargs.items():
        if is_per_run(name, value):
            kwargs[name] = value[run]
    fields = {name: kwargs.pop(name, None) for name in _MAKE_ARGUMENTS}
    fields = {name: value for name, value in fields.items() if value is not None}
    if fields.get("max_episode_steps") == -1:
        fields["max_episode_steps"] = None
    return dataclasses.replace(spec, kwargs=kwargs, **fields)


class NetworkVectorEnv(VectorEnv[Numbers, ArrayLike, Any]):
    """Copies of a single environment, which return what a `SyncVectorEnv` of them would.

    The sub-environments may differ in their rates and bursts: give `scenario` as a list, or a
    setting of `changes.RATES` with a row for each. They share their links, conflicts, success
    chances, flows' ends and batches, buffers, deadlines, traces and sensing, which can change only
    for all at once.

    ## Changing the networks

    The option `scenario` of `reset`, or any setting, takes one value or a list with an entry for
    every sub-environment. With `reset_mask`, only those that are reset change. `set_attr` changes
    them from their next episodes on.

    In the SB3 environment of `agents.make_vec_env`, call `set_options({"scenario": s})` and then
    `reset()`. From the next episode on, use `set_attr("scenario", s, indices)` or
    `env_method("set_wrapper_attr", "scenario", s)`. SB3's own `DummyVecEnv` and `SubprocVecEnv`
    need the `env_method` form, as their `set_attr` stops at the outermost wrapper.

    ## Spaces and rewards

    Actions, observations, rewards and masks are those of the single environment, with a row for
    each sub-environment.

    ## Episode end

    An episode never terminates, and is truncated after `max_episode_steps` slots. What follows
    depends on `autoreset_mode`:

    - "NextStep": the next step plays no part of an episode, but returns the first observation of a
      new one, with the reward 0.
    - "SameStep": the same step returns the first observation of a new episode, and `infos` has the
      last of the old one under `final_obs` and `final_info`.
    - "Disabled": the caller must reset it, with the option `reset_mask`, before the next step.

    ## Info

    Each key of the single environment's `info` holds an array. As is usual in Gymnasium, the same
    key after an underscore says which sub-environments have a value.
    """

    kind: Kind[Any, Any, Any]
    spec: Any = JsonSpec()
    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sequence[ScenarioLike] = None,
        *,
        reward: str | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        action_mask_in_info: bool = False,
        disable_env_checker: bool | None = None,
        **settings: object,
    ) -> None:
        check_keywords(self.kind, settings)
        options = split_options(settings)
        scenarios = scenarios_for(num_envs, scenario, settings, self.kind)
        self.num_envs = len(scenarios)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._batch = Batch(scenarios, reward, render_mode, action_mask_in_info, **options)
        self._episodes = Episodes(self._batch, max_episode_steps)
        self._awaiting_reset: Ints | None = None  # truncated, and not yet reset
        self._flags = np.ones((len(_FLAG_ROWS), self.num_envs), bool)
        self._flags[[_TERMINATED, _TRUNCATED]] = False
        self.single_observation_space = self._batch.observation_space
        self.single_action_space = self._batch.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenarios(self) -> tuple[Network, ...]:
        """The networks in play. `set_attr` and the options of `reset` change them."""
        return self._batch.scenarios

    @property
    def np_random_seed(self) -> Any:
        """A tuple of each sub-environment's seed."""
        return self.get_attr("np_random_seed")

    @property
    def np_random(self) -> Any:
        """A tuple of the generators that start each sub-environment's episodes."""
        return self.get_attr("np_random")

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        """Warn that one generator cannot be set for all."""
        warnings.warn(
            "setting np_random has no effect, as each sub-environment has its own. "
            "Seed them with reset(seed=...)",
            stacklevel=2,
        )

    def _seeds(self, seed: object) -> list[int | None]:
        """Return each sub-environment's seed."""
        if seed is None:
            return [None] * self.num_envs
        if not checks.is_list(seed):
            first = checks.whole("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        seeds = checks.listed("seed", seed)
        if (count := len(seeds)) != self.num_envs:
            raise InputError(f"seed must be a number or a list of {self.num_envs}, got {count}")
        return [None if each is None else checks.whole("seed", each, 0) for each in seeds]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: ResetOptions = None
    ) -> tuple[Numbers, Info]:
        """Start new episodes.

        Args:
            seed: A number, which gives sub-environment i the seed `seed + i`, or a list of seeds.
            options: The single environment's options. The first state and the rates may have a row
                for each sub-environment. `reset_mask`, a boolean for each, resets only some.

        Returns:
            The observations of all sub-environments, and the infos of those that were reset.

        Raises:
            InputError: If a seed or an option is bad.
        """
        seeds = self._seeds(seed)
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(
                f"options['reset_mask'] must be {self.num_envs} booleans, at least one of them True"
            )
        (runs,) = mask.nonzero()
        self._episodes.reset(runs, seeds, options)
        if self._awaiting_reset is not None:
            left = self._awaiting_reset[~mask[self._awaiting_reset]]
            self._awaiting_reset = left if len(left) else None
        return self._batch.observe(), self._infos(mask)

    def _infos(self, mask: Flags) -> Info:
        """Return the infos of the sub-environments in the mask, with zeros for the others."""
        infos: Info = {}
        for name, values in self._batch.infos().items():
            infos[name], infos[f"_{name}"] = (values.T * mask).T, mask.copy()
        return infos

    def step(self, actions: ArrayLike) -> tuple[Numbers, Floats, Flags, Flags, Info]:
        """Play one slot in every sub-environment.

        Args:
            actions: An action for each sub-environment.

        Returns:
            The observations, rewards, terminations, truncations and infos, in new arrays.

        Raises:
            InputError: If an action is not valid, or autoreset is disabled and an episode is over.
            ResetNeeded: If a sub-environment has never been reset.
        """
        batch, waiting = self._batch, self._awaiting_reset
        if waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError(
                f"sub-environment {waiting[0]} is truncated and autoreset is disabled: "
                "call reset(options={'reset_mask': truncations}) first"
            )
        batch.take(actions)
        observations, rewards = batch.step()
        if waiting is not None:
            self._episodes.reset(waiting)
            observations = batch.observe()
            rewards[waiting] = 0
            self._awaiting_reset = None
        # Making arrays is most of a small batch's time, so two copies give all eight.
        flags, counts = self._flags.copy(), batch.counts.copy()
        truncations = flags[_TRUNCATED]
        infos: Info = {
            "backlog": counts[BACKLOG],
            "_backlog": flags[_HAS_BACKLOG],
            "delivered": counts[DELIVERED],
            "_delivered": flags[_HAS_DELIVERED],
            "arrived": counts[ARRIVED],
            "_arrived": flags[_HAS_ARRIVED],
        }
        if batch.is_lossy:
            infos["lost"], infos["_lost"] = batch.lost.copy(), flags[_HAS_BACKLOG].copy()
        if batch.mask_in_info:
            infos["action_mask"] = batch.info_masks()
            infos["_action_mask"] = flags[_HAS_BACKLOG].copy()
        if batch.clock >= self._episodes.next_end:
            ended = self._episodes.ended()
            truncations[ended] = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                infos = self._reset_in_same_step(ended, truncations, observations)
                observations = batch.observe()
            else:
                self._awaiting_reset = ended
        return observations, rewards, flags[_TERMINATED], truncations, infos

    def _reset_in_same_step(self, ended: Ints, mask: Flags, last: Numbers) -> Info:
        """Reset the ended runs, and return infos that also hold the end of their episodes."""
        final = np.full(self.num_envs, None, object)
        for run in ended:
            final[run] = last[run]
        infos: Info = {"final_obs": final, "final_info": self._infos(mask)}
        infos |= {"_final_obs": mask.copy(), "_final_info": mask.copy()}
        self._episodes.reset(ended)
        return infos | self._infos(np.ones(self.num_envs, bool))

    def action_masks(self) -> Flags:
        """Return the action masks, with a row for each sub-environment."""
        return self._batch.masks()

    def transmissions(self) -> tuple[list[Transmission], ...]:
        """Return each sub-environment's transmissions in the slot just played.

        In an SB3 environment, `env_method("transmissions")` gives the same.
        """
        return tuple(self._batch.transmissions(run) for run in range(self.num_envs))

    def set_attr(self, name: str, values: object) -> None:
        """Change the network, from each sub-environment's next episode on.

        Args:
            name: "scenario", "on_probs" or "arrival_rates".
            values: One value for all sub-environments, or a list with one for each.

        Raises:
            AttributeError: For any other name.
            InputError: If the sub-environments cannot take on these networks.
        """
        self._batch.plan(range(self.num_envs), name, values)

    def get_attr(self, name: str) -> tuple[object, ...]:
        """Return an attribute of the single environment, for each sub-environment.

        Args:
            name: The attribute's name. As in `SyncVectorEnv`, a method (`action_masks`,
                `transmissions` or `render`) is called.

        Returns:
            A value for each sub-environment.

        Raises:
            AttributeError: If a sub-environment has no such attribute.
        """
        if name in ("action_masks", "transmissions", "render"):
            return tuple(getattr(self, name)())
        if name == "spec":
            return tuple(self.spec and _single_spec(self.spec, run) for run in range(self.num_envs))
        if name == "metadata":
            return (self.metadata,) * self.num_envs
        return tuple(self._episodes.attribute(name))

    def call(self, name: str) -> tuple[object, ...]:
        """Return `get_attr(name)`, under the name that `SyncVectorEnv` also has for it."""
        return self.get_attr(name)

    def render(self) -> tuple[Any, ...]:
        """Return a picture or a text of each sub-environment, as `render_mode` says."""
        return tuple(self._batch.render(run) for run in range(self.num_envs))


class RelayNetworkVectorEnv(NetworkVectorEnv):
    """Many copies of `RelayNetwork-v0` in one kernel.

    `single.RelayNetworkEnv` specifies the actions, observations, rewards and info of each copy, and
    `NetworkVectorEnv` how they are batched and how episodes end.

    Args:
        num_envs: The number of sub-environments.
        scenario: A scenario as `RelayNetworkEnv` takes it, or a list with one for each.
        reward: The name of a reward of `RelayNetworkEnv`, or None for its default.
        render_mode: "rgb_array" for pictures, "ansi" for texts, or None.
        max_episode_steps: The slots in an episode. None is 1,000, and -1 is no limit.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", or that `AutoresetMode`.
        action_mask_in_info: Whether `infos` has the action masks.
        disable_env_checker: Taken as `gymnasium.make` takes it. There is no checker to disable.
        **settings: Any other argument of `RelayNetworkEnv`.

    Raises:
        InputError: If an argument is unknown or has a bad value, or the networks differ too much.

    Example:
        >>> import gymnasium
        >>> rates = [[0.2, 0.1], [0.4, 0.1], [0.6, 0.1]]
        >>> envs = gymnasium.make_vec(
        ...     "RelayNetwork-v0", num_envs=3, on_probs=[0.4, 0.7], arrival_rates=rates
        ... )
        >>> observations, infos = envs.reset(seed=0)
        >>> observations.shape
        (3, 5)
    """

    kind = RELAY


class RelayMeshVectorEnv(NetworkVectorEnv):
    """Many copies of `RelayMesh-v0` in one kernel.

    `single.RelayMeshEnv` specifies the actions, observations, rewards and info of each copy, and
    `NetworkVectorEnv` how they are batched and how episodes end.

    Args:
        num_envs: The number of sub-environments.
        scenario: A scenario as `RelayMeshEnv` takes it, or a list with one for each.
        reward: The name of a reward of `RelayMeshEnv`, or None for its default.
        render_mode: "rgb_array" for pictures, "ansi" for texts, or None.
        max_episode_steps: The slots in an episode. None is 1,000, and -1 is no limit.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", or that `AutoresetMode`.
        action_mask_in_info: Whether `infos` has the action masks.
        disable_env_checker: Taken as `gymnasium.make` takes it. There is no checker to disable.
        **settings: Any other argument of `RelayMeshEnv`.

    Raises:
        InputError: If an argument is unknown or has a bad value, or the networks differ too much.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("RelayMesh-v0", num_envs=4, scenario="grid-3")
        >>> observations, infos = envs.reset(seed=0)
        >>> infos["backlog"].tolist()
        [0, 0, 0, 0]
    """

    kind = MESH
