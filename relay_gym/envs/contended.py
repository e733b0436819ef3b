"""A batch of networks in which the nodes' back-offs, not a scheduler, decide who sends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.core.contention import SILENT, check_window, listen
from relay_gym.core.jit import Flags, Floats, Ints, Words
from relay_gym.core.state import view_of
from relay_gym.core.streams import new_streams, rekey
from relay_gym.envs.batch import Batch
from relay_gym.envs.local import clear_medium, fill_locals, local_space, new_medium, resolve
from relay_gym.scenarios.scenario import Scenario


class Contended:
    """All runs start their episodes together."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        window: int,
        observation: str,
        reward: str,
        render_mode: str | None,
    ) -> None:
        self.batch = Batch(scenarios, observation, reward, True, render_mode)
        self.window = check_window(window)
        self.medium = new_medium(scenarios[0], self.window, self.batch.runs)
        self.random = new_streams(self.batch.runs)
        self.local_space = local_space(self.batch.nodes, observation)

    def reset(
        self,
        generators: Mapping[int, np.random.Generator],
        radio_keys: Words,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        runs = np.arange(self.batch.runs)
        self.batch.reset(runs, generators, options)
        rekey(self.random, runs, radio_keys)
        clear_medium(self.medium, runs)
        listen(view_of(self.batch.networks), self.medium.radio, self.random)

    def step(self, backoffs: Ints) -> Floats:
        """Play a slot, and return the rewards. `backoffs` is (node, run), with W for silence."""
        self.batch.need_reset("step")
        view = view_of(self.batch.networks)
        self.medium.radio.backoffs[:] = np.where(backoffs < self.window, backoffs, SILENT)
        resolve(view, self.medium, self.batch.actions)
        _, rewards = self.batch.step()
        listen(view, self.medium.radio, self.random)
        return rewards

    def observe(self) -> NDArray[Any]:
        """Shaped (run, node, feature)."""
        shape = (self.batch.runs, self.batch.nodes, *self.local_space.shape)
        observations = np.empty(shape, self.local_space.dtype)
        fill_locals(view_of(self.batch.networks), self.medium, observations)
        return observations

    def can_move(self) -> Flags:
        """Shaped (run, node)."""
        return self.batch.masks()[:, : self.batch.nodes]
