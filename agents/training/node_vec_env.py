"""An SB3 `VecEnv` for decentralised training, with a sub-environment for each node of each network.

So one policy is shared by all nodes. An observation is the node's own view, followed by the whole
state, which only the critic is given.
"""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from relay_gym.agents.relay.backoff import backoff_of, window_for
from relay_gym.agents.training.vec_env import KernelVecEnv
from relay_gym.core.jit import Flags, Ints
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import draw_keys
from relay_gym.envs.batch import ContentionBatch
from relay_gym.relay.description import Scenario


class NodeVecEnv(KernelVecEnv):
    """Relay networks whose nodes contend for each slot, and share their network's reward.

    A node's action is one of `levels` back-off levels, or the last action, which is silence.
    """

    def __init__(
        self, scenario: Scenario, networks: int, levels: int, reward: str, episode_steps: int
    ) -> None:
        self.nodes, self.levels, self.episode_steps = scenario.nodes, levels, episode_steps
        window = window_for(levels, self.nodes)
        self.contended = ContentionBatch([scenario] * networks, window, "log", reward, None)
        self.generator = np.random.default_rng()
        self.backoffs = np.zeros((self.nodes, levels + 1), np.int64)  # (node, action)
        for node, level in np.ndindex(self.backoffs.shape):
            self.backoffs[node, level] = backoff_of(level, levels, node, self.nodes)
        own_view = self.contended.access.observation_spaces[0]
        high = np.append(own_view.high, self.contended.batch.observation_space.high)
        space = spaces.Box(np.zeros_like(high), high)
        super().__init__(networks * self.nodes, space, spaces.Discrete(levels + 1))

    def _observe(self) -> Numbers:
        local = self.contended.observe().reshape(self.num_envs, -1)
        return np.hstack([local, self.contended.batch.observe().repeat(self.nodes, axis=0)])

    def reset(self) -> Numbers:
        """Start a new episode in every network, and return the nodes' observations."""
        if self._seeds[0] is not None:
            self.generator = np.random.default_rng(self._seeds[0])
            self._reset_seeds()
        runs = self.contended.batch.runs
        generators = dict.fromkeys(range(runs), self.generator)
        self.contended.reset(generators, draw_keys(self.generator, runs))
        self.slot = 0
        return self._observe()

    def step_async(self, actions: Ints) -> None:
        """Store the back-off that each node's action stands for."""
        by_node = actions.reshape(-1, self.nodes).T
        self.chosen_backoffs = np.take_along_axis(self.backoffs, by_node, axis=1)

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot. All episodes end together, and the next then start at once."""
        rewards = self.contended.step(self.chosen_backoffs).repeat(self.nodes).astype(np.float32)
        observations = self._observe()
        self.slot += 1
        ended = self.slot == self.episode_steps
        infos: list[dict[str, object]] = [{} for _ in range(self.num_envs)]
        if ended:
            for info, last in zip(infos, observations, strict=True):
                info.update({"terminal_observation": last, "TimeLimit.truncated": True})
            observations = self.reset()
        return observations, rewards, np.full(self.num_envs, ended), infos

    def attribute_values(self, name: str) -> list[object]:
        """Return each node's `render_mode`, which is its only attribute."""
        if name != "render_mode":
            raise AttributeError(f"a node has no attribute {name!r}")
        return [None] * self.num_envs

    def masks(self) -> Flags:
        """Return the allowed actions. A node with no packet that it can move must stay silent."""
        masks = np.ones((self.num_envs, self.levels + 1), bool)
        masks[:, :-1] = self.contended.batch.masks()[:, : self.nodes].reshape(-1, 1)
        return masks
