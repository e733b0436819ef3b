"""The mask and the counts, where other libraries look for them."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.core import ActType, ObsType
from gymnasium.utils import RecordConstructorArgs

from relay_gym.checks import InputError
from relay_gym.envs.batch import LOSSY_INFO_ROWS, Info, batch_of


class MaskInObservation(
    gymnasium.ObservationWrapper[dict[str, Any], ActType, ObsType], RecordConstructorArgs
):
    """Put the int8 action mask into the observation, where Tianshou and others look for it.

    Args:
        env: A single environment.
        observation_key: The key of the original observation in the new one, which is a dictionary.
        mask_key: The key of the mask.

    Raises:
        InputError: If `env` is no single environment, or the two keys are the same.

    Example:
        >>> env = MaskInObservation(gymnasium.make("RelayNetwork-v0", scenario="one-relay-a"))
        >>> observation, info = env.reset(seed=0)
        >>> observation["action_mask"].tolist()  # the queues are empty, so only idling is of use
        [0, 0, 1]
    """

    def __init__(
        self,
        env: gymnasium.Env[ObsType, ActType],
        observation_key: str = "observation",
        mask_key: str = "action_mask",
    ) -> None:
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        actions = batch_of(env, "MaskInObservation").action_space
        gymnasium.ObservationWrapper.__init__(self, env)
        if observation_key == mask_key:
            raise InputError(f"observation_key and mask_key must differ, but both are {mask_key!r}")
        self.observation_key, self.mask_key = observation_key, mask_key
        shape = (int(actions.n),) if isinstance(actions, spaces.Discrete) else actions.shape
        parts = {observation_key: env.observation_space, mask_key: spaces.Box(0, 1, shape, np.int8)}
        self.observation_space = spaces.Dict(parts)

    def observation(self, observation: ObsType) -> dict[str, object]:
        """Return a dictionary of the observation and the present mask."""
        mask = np.array(self.env.get_wrapper_attr("action_masks")(), np.int8)
        return {self.observation_key: observation, self.mask_key: mask}


class NumpyInfo(gymnasium.Wrapper[ObsType, ActType, ObsType, ActType], RecordConstructorArgs):
    """Make the counts in `info` `numpy.float64`, which has a `dtype` for TorchRL and is still JSON.

    Args:
        env: A single environment.

    Example:
        >>> observation, info = NumpyInfo(gymnasium.make("RelayNetwork-v0")).reset(seed=0)
        >>> info["backlog"].dtype
        dtype('float64')
    """

    def __init__(self, env: gymnasium.Env[ObsType, ActType]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[ObsType, Info]:
        """Reset the environment, and convert the counts."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, _with_floats(info)

    def step(self, action: ActType) -> tuple[ObsType, SupportsFloat, bool, bool, Info]:
        """Step the environment, and convert the counts."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, _with_floats(info)


def _with_floats(info: Info) -> Info:
    return info | {name: np.float64(info[name]) for name in LOSSY_INFO_ROWS if name in info}
