"""The mask and the counts, where other libraries look for them."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from relay_gym.checks import InputError
from relay_gym.envs.batch import INFO_ROWS, batch_of


class MaskInObservation(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """The observation becomes a dictionary of the observation and the int8 action mask."""

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        observation_key: str = "observation",
        mask_key: str = "action_mask",
    ) -> None:
        RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        actions: Any = batch_of(env, "MaskInObservation").action_space
        gymnasium.ObservationWrapper.__init__(self, env)
        if observation_key == mask_key:
            raise InputError(f"observation_key and mask_key must differ, but both are {mask_key!r}")
        self.observation_key, self.mask_key = observation_key, mask_key
        masks = spaces.Box(0, 1, actions.shape or (int(actions.n),), np.int8)
        self.observation_space = spaces.Dict(
            {observation_key: env.observation_space, mask_key: masks}
        )

    def observation(self, observation: Any) -> dict[str, Any]:
        mask = np.array(self.env.get_wrapper_attr("action_masks")(), np.int8)
        return {self.observation_key: observation, self.mask_key: mask}


class NumpyInfo(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The counts in `info` become `numpy.float64`, which has a `dtype` and is still JSON."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return _with_floats(*self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Any:
        return _with_floats(*self.env.step(action))


def _with_floats(*returned: Any) -> tuple[Any, ...]:
    *others, info = returned
    return *others, info | {name: np.float64(info[name]) for name in INFO_ROWS}
