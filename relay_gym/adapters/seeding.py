"""Making a foreign agent's random draws repeatable."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np
from gymnasium import spaces

from relay_gym.core.streams import policy_generator


@contextlib.contextmanager
def seeded(seed: int = 0, agent: object = None) -> Iterator[None]:
    """Seed the global generators and the agent's action space, and restore them afterwards."""
    seeds = policy_generator(seed).integers(2**32, size=4).tolist()
    python_seed, numpy_seed, space_seed, torch_seed = seeds
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(python_seed)
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(numpy_seed)  # noqa: NPY002
        if isinstance(space := getattr(agent, "action_space", None), spaces.Space):
            restore.callback(setattr, space, "_np_random", space._np_random)
            space.seed(space_seed)  # DQN explores with `action_space.sample`
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restore.enter_context(torch.random.fork_rng(devices))
            torch.default_generator.manual_seed(torch_seed)
            if devices:
                torch.cuda.manual_seed_all(torch_seed)
        yield
