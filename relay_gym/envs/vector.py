"""The native Gymnasium vector environment."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats, Ints
from relay_gym.core.kind import Kind, Transmission
from relay_gym.core.network import Network
from relay_gym.envs.arguments import JsonSpec, check_keywords
from relay_gym.envs.batch import RENDER_MODES, Batch
from relay_gym.envs.changes import RATES, has_rows
from relay_gym.envs.episodes import Episodes, scenarios_for, split_options
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY

_VECTOR_ARGUMENTS = ("num_envs", "vectorization_mode", "autoreset_mode")
_MAKE_ARGUMENTS = ("max_episode_steps", "disable_env_checker")


def _single_spec(spec: EnvSpec, run: int) -> EnvSpec:
    """The spec from which `gymnasium.make` makes this sub-environment."""
    kwargs = {name: value for name, value in spec.kwargs.items() if name not in _VECTOR_ARGUMENTS}
    for name, value in kwargs.items():
        if (name == "scenario" and checks.is_list(value)) or (name in RATES and has_rows(value)):
            kwargs[name] = value[run]
    fields = {name: kwargs.pop(name, None) for name in _MAKE_ARGUMENTS}
    fields = {name: value for name, value in fields.items() if value is not None}
    if fields.get("max_episode_steps") == -1:
        fields["max_episode_steps"] = None
    return dataclasses.replace(spec, kwargs=kwargs, **fields)


def _mode(given: AutoresetMode | str) -> AutoresetMode:
    if isinstance(given, AutoresetMode):
        return given
    return AutoresetMode(checks.choice("autoreset_mode", given, [m.value for m in AutoresetMode]))


class NetworkVectorEnv(VectorEnv[NDArray[Any], Any, NDArray[Any]]):
    """`num_envs` copies of the single environment in one kernel, equal to `SyncVectorEnv` of them.

    It takes the single environment's arguments. Rates may differ between sub-environments: give
    `scenario` a list, or `on_probs` or `arrival_rates` a row for each.
    """

    kind: Kind
    spec: Any = JsonSpec()
    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": 2,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        reward: str = "drift",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        action_mask_in_info: bool = False,
        disable_env_checker: bool | None = None,  # as in `gymnasium.make`, but there is no checker
        **settings: Any,
    ) -> None:
        check_keywords(self.kind, settings)
        options = split_options(settings)
        scenarios = scenarios_for(num_envs, scenario, settings, self.kind)
        self.num_envs = len(scenarios)
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._batch = Batch(scenarios, reward, render_mode, action_mask_in_info, **options)
        self._episodes = Episodes(self._batch, max_episode_steps)
        self._waiting: Ints | None = None  # truncated, and not yet reset
        self._flags = np.zeros((5, self.num_envs), bool)
        self._flags[2:] = True
        self.single_observation_space = self._batch.observation_space
        self.single_action_space = self._batch.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenarios(self) -> tuple[Network, ...]:
        """Those in play. `set_attr("scenario", ...)` and the options of `reset` change them."""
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
        warnings.warn(
            "setting np_random has no effect, as each sub-environment has its own. "
            "Seed them with reset(seed=...)",
            stacklevel=2,
        )

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not checks.is_list(seed):
            first = checks.whole("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be a number or a list of {self.num_envs}, got {len(seed)}")
        return [None if each is None else checks.whole("seed", each, 0) for each in seed]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        seeds = self._seeds(seed)
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(
                f"options['reset_mask'] must be {self.num_envs} booleans, at least one of them True"
            )
        (runs,) = mask.nonzero()
        self._episodes.reset(runs, seeds, options)
        if self._waiting is not None:
            left = self._waiting[~mask[self._waiting]]
            self._waiting = left if len(left) else None
        return self._batch.observe(), self._infos(mask)

    def _infos(self, mask: Flags) -> dict[str, Any]:
        infos: dict[str, Any] = {}
        for name, values in self._batch.infos().items():
            infos[name], infos[f"_{name}"] = (values.T * mask).T, mask.copy()
        return infos

    def step(self, actions: ArrayLike) -> tuple[NDArray[Any], Floats, Flags, Flags, dict[str, Any]]:
        batch, waiting = self._batch, self._waiting
        if waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError(
                f"sub-environment {waiting[0]} is truncated and autoreset is disabled: "
                "call reset(options={'reset_mask': truncations}) first"
            )
        batch.take(actions)
        observations, rewards = batch.step()
        if waiting is not None:
            self._episodes.reset(waiting)
            observations, rewards[waiting], self._waiting = batch.observe(), 0, None
        # Two copies give all eight small arrays, which is most of a small batch's time.
        flags, counts = self._flags.copy(), batch.counts.copy()
        truncations = flags[1]
        infos = {
            "backlog": counts[0],
            "_backlog": flags[2],
            "delivered": counts[1],
            "_delivered": flags[3],
            "arrived": counts[2],
            "_arrived": flags[4],
        }
        if batch.mask_in_info:
            infos["action_mask"], infos["_action_mask"] = batch.info_masks(), flags[2].copy()
        if batch.clock >= self._episodes.next_end:
            ended = self._episodes.ended()
            truncations[ended] = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                infos = self._reset_at_once(ended, truncations, observations)
                observations = batch.observe()
            else:
                self._waiting = ended
        return observations, rewards, flags[0], truncations, infos

    def _reset_at_once(self, ended: Ints, mask: Flags, last: NDArray[Any]) -> dict[str, Any]:
        final = np.full(self.num_envs, None, object)
        for run in ended:
            final[run] = last[run]
        infos = {"final_obs": final, "final_info": self._infos(mask)}
        infos |= {"_final_obs": mask.copy(), "_final_info": mask.copy()}
        self._episodes.reset(ended)
        return infos | self._infos(np.ones(self.num_envs, bool))

    def action_masks(self) -> Flags:
        """A row for each sub-environment."""
        return self._batch.masks()

    def transmissions(self) -> tuple[list[Transmission], ...]:
        """Those of the slot just played, for each sub-environment."""
        return tuple(self._batch.transmissions(run) for run in range(self.num_envs))

    def set_attr(self, name: str, values: Any) -> None:
        """Set `scenario`, `on_probs` or `arrival_rates` from each one's next episode on."""
        self._batch.plan(range(self.num_envs), name, values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The single environment's attribute, for each sub-environment.

        As in `SyncVectorEnv`, a method (`action_masks`, `transmissions` or `render`) is called.
        """
        if name in ("action_masks", "transmissions", "render"):
            return tuple(getattr(self, name)())
        if name == "spec":
            return tuple(self.spec and _single_spec(self.spec, run) for run in range(self.num_envs))
        if name == "metadata":
            return (self.metadata,) * self.num_envs
        return tuple(self._episodes.attribute(name))

    def call(self, name: str) -> tuple[Any, ...]:
        """As `SyncVectorEnv.call`, for `action_masks`, `transmissions`, `render` and attributes."""
        return self.get_attr(name)

    def render(self) -> tuple[Any, ...]:
        return tuple(self._batch.render(run) for run in range(self.num_envs))


class RelayNetworkVectorEnv(NetworkVectorEnv):
    kind = RELAY


class RelayMeshVectorEnv(NetworkVectorEnv):
    kind = MESH
