"""What the adapters need of Stable-Baselines3's objects, and how they recognise them.

Its classes are known by name, so that only a type checker imports the library. A model is *live*
while it has its environment, and *loaded* otherwise.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import gymnasium
from gymnasium import spaces

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

Space = spaces.Space[object]


class HasSpaces(Protocol):
    """An environment, a model, or an `Interface`."""

    @property
    def observation_space(self) -> Space:
        """The space of one observation."""

    @property
    def action_space(self) -> Space:
        """The space of one action."""


class Normaliser(Protocol):
    """A `VecNormalize` that scales observations."""

    def normalize_obs(self, obs: Any) -> object:
        """Return observations scaled by the present statistics."""


def is_a(thing: object, *class_names: str) -> bool:
    """Return whether its class, or a base of that class, has one of these names."""
    return any(base.__name__ in class_names for base in type(thing).__mro__)


def is_algorithm(agent: object) -> "TypeGuard[BaseAlgorithm]":
    """Return whether this is a whole SB3 model, such as `PPO`."""
    return is_a(agent, "BaseAlgorithm")


def is_model(agent: object) -> TypeGuard[HasSpaces]:
    """Return whether this is an SB3 model, or the policy network of one."""
    return is_a(agent, "BaseAlgorithm", "BaseModel")


def is_vec_env(layer: object) -> "TypeGuard[VecEnv]":
    """Return whether this is one of SB3's batches of environments, wrapped or not."""
    return is_a(layer, "VecEnv")


def is_vec_wrapper(layer: object) -> "TypeGuard[VecEnvWrapper]":
    """Return whether this is a wrapper around one of SB3's batches."""
    return is_a(layer, "VecEnvWrapper")


def is_vec_normalize(layer: object) -> "TypeGuard[VecNormalize]":
    """Return whether this is a `VecNormalize`, whatever it scales."""
    return is_a(layer, "VecNormalize")


def is_normaliser(layer: object) -> "TypeGuard[VecNormalize]":
    """Return whether this is a `VecNormalize` that scales observations."""
    return is_vec_normalize(layer) and layer.norm_obs


def is_new_normaliser(layer: object) -> bool:
    """Return whether this is SB3's or Gymnasium's normaliser, and has seen no observation yet."""
    if not (is_normaliser(layer) or is_a(layer, "NormalizeObservation")):
        return False
    statistics = getattr(layer, "obs_rms", {})
    parts = statistics.values() if isinstance(statistics, Mapping) else [statistics]
    return not all(part.count >= 1 for part in parts)


def layers_of(env: object) -> list[object]:
    """Return the wrappers from the outermost in, and then the environment, or a batch's first."""
    if isinstance(env, gymnasium.Wrapper):
        return [env, *layers_of(env.env)]
    if is_vec_wrapper(env):
        return [env, *layers_of(env.venv)]
    if is_a(env, "DummyVecEnv") and hasattr(env, "envs"):
        return [env, *layers_of(env.envs[0])]
    return [] if env is None else [env]


def training_layers(agent: object) -> list[object]:
    """Return the layers of a live model's environment. Any other agent has none."""
    return layers_of(agent.get_env()) if is_algorithm(agent) else []
