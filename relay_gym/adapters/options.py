"""The keywords that say how to call a foreign agent."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium

from relay_gym import checks
from relay_gym.envs.episodes import ENV_OPTIONS

Wrap = Callable[[gymnasium.Env[Any, Any]], object]
"""A user's function that returns an environment inside the wrappers of training."""
EnvOptions = dict[str, str | bool]
"""Arguments of an environment, by name."""


@dataclasses.dataclass(frozen=True)
class InferenceOptions:
    """How to call a foreign agent. `relay_gym.evaluate` takes and documents each field.

    The first four are arguments of the environment. None leaves one to be inferred from the agent.
    """

    observation: str | None = None
    choose_relay: bool | None = None
    resolve: str | None = None
    channels: str | None = None
    deterministic: bool = True
    batched: bool | None = None
    wrap: Wrap | Mapping[str, Wrap | None] | None = None
    masked: bool = False
    per_node: bool | int = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "masked", checks.flag("masked", self.masked))
        if not isinstance(self.per_node, bool):
            checks.whole("per_node (or true or false)", self.per_node, 1)

    def settings(self) -> dict[str, bool]:
        """Return what to record beside the results, apart from the environment's arguments."""
        return {"deterministic": self.deterministic, **({"masked": True} if self.masked else {})}

    def env_options(self) -> EnvOptions:
        """Return the environment's arguments that the user has set."""
        given = {name: value for name, value in vars(self).items() if name in ENV_OPTIONS}
        # A flag that is off is left out, so that it suits every kind of network.
        off = [name for name in given if False in ENV_OPTIONS[name] and not given[name]]
        return {name: given[name] for name in given if given[name] is not None and name not in off}
