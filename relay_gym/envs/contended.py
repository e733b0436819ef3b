"""A batch of networks in which the nodes' back-offs, not a scheduler, decide who sends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.core.network import Network
from relay_gym.envs.batch import Batch
from relay_gym.scenarios.kinds import kind_of


class Contended:
    """All runs start their episodes together."""

    def __init__(
        self,
        scenarios: Sequence[Network],
        window: int | None,
        observation: str,
        reward: str,
        render_mode: str | None,
    ) -> None:
        access = kind_of(scenarios[0]).access
        options = {**access.OPTIONS, "observation": observation}
        self.batch = Batch(scenarios, reward, render_mode, **options)
        self.access = access(scenarios[0], len(scenarios), window, observation)

    def reset(
        self,
        generators: Mapping[int, np.random.Generator],
        radio_keys: Words,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.batch.reset(np.arange(self.batch.runs), generators, options)
        self.access.restart(self.batch.view, radio_keys)

    def step(self, choices: Ints) -> Floats:
        """Play a slot, and return the rewards."""
        self.batch.need_reset("step")
        view = self.batch.view
        self.access.contend(view, choices, self.batch.raw_actions)
        _, rewards = self.batch.step()
        self.access.listen(view)
        return rewards

    def observe(self) -> NDArray[Any]:
        return self.access.observe(self.batch.view)
