"""The PettingZoo environment."""

import functools
from typing import Any

import numpy as np
from gymnasium import error, spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.kind import Transmission
from relay_gym.core.streams import draw_keys, policy_generator
from relay_gym.envs.batch import RENDER_MODES, episode_limit
from relay_gym.envs.changes import changes_in
from relay_gym.envs.contended import Contended
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario

ByAgent = dict[str, Any]


class RelayNetworkParallelEnv(ParallelEnv):
    """The relay network with no scheduler: `node_0` (the source) to `node_N` contend for each slot.

    ## Observation
    One vector: the node's Q_i and R_i; R_1..R_N as acknowledgements last told them (zeros for a
    relay); the channels s_0..s_N as it heard the probes; its index, one-hot; and what it heard of
    the last slot, one-hot: quiet, it won, another won, a collision. `observation` is "log" or
    "counts", as in `RelayNetwork-v0`, whose observation `state()` returns.

    ## Action
    `Discrete(W + 1)`: a back-off mini-slot from 0 to W − 1, or W for silence. `window` is W.

    ## On a mesh
    Node i is `node_i`. `mesh.local.MeshAccess` says what it observes and what its actions mean.

    ## Reward
    That of `RelayNetwork-v0`, the same for every node.

    ## Episode
    It never terminates, and is truncated after `max_episode_steps`: 1,000 by default, -1 for never.

    ## Info
    `action_mask`, which allows only silence to a node that could move no packet. `backlog`,
    `delivered` and `arrived` are for logging: a node cannot know them.
    """

    metadata = {  # noqa: RUF012
        "name": "relay_network_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": 2,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        window: int | None = None,
        observation: str = "log",
        reward: str = "drift",
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        network = load_scenario(scenario, **settings)
        self._network = Contended([network], window, observation, reward, render_mode)
        self._limit = episode_limit(max_episode_steps)
        self._access = access = self._network.access
        self.window, self.render_mode = access.window, render_mode
        self.possible_agents = agents = [f"node_{n}" for n in range(len(access.action_spaces))]
        self.agents: list[str] = []
        self.observation_spaces = dict(zip(agents, access.observation_spaces, strict=True))
        self.action_spaces = dict(zip(agents, access.action_spaces, strict=True))
        self.state_space = self._network.batch.observation_space

    @property
    def scenario(self) -> Any:
        return self._network.batch.scenarios[0]

    # Made on first use, so that copies of an unseeded environment, as SuperSuit makes, differ.
    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        return np.random.default_rng()

    @functools.cached_property
    def _radio_random(self) -> np.random.Generator:
        return policy_generator(None)

    def _seed(self, seed: int) -> None:
        self.np_random, self._radio_random = np.random.default_rng(seed), policy_generator(seed)

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        if changes := changes_in(self._network.batch.kind, options):
            raise InputError(
                f"a parallel_env keeps its network, so give {', '.join(changes)} to a new one"
            )
        if seed is not None:
            self._seed(checks.whole("seed", seed, 0))
        self._network.reset({0: self.np_random}, draw_keys(self._radio_random, 1), options)
        self.agents, self._slot = list(self.possible_agents), 0
        return self._observations(), self._infos()

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise error.ResetNeeded("call reset() before step(), and again after a truncation")
        checks.keys("agent", actions, agents)
        if absent := [agent for agent in agents if agent not in actions]:
            raise InputError(f"actions has none for {absent[0]}; the last action is silence")
        counts = {agent: int(space.n) for agent, space in self.action_spaces.items()}
        choices = [checks.action(actions[a], counts[a], f"{a}'s action") for a in agents]
        reward = self._network.step(np.array(choices)[..., None]).item()
        self._slot += 1
        truncated = self._slot >= self._limit
        self.agents = [] if truncated else agents
        rewards, ends, cuts = (dict.fromkeys(agents, value) for value in (reward, False, truncated))
        return self._observations(), rewards, ends, cuts, self._infos()

    def _observations(self) -> ByAgent:
        rows = self._network.observe()[0]
        return {agent: row.copy() for agent, row in zip(self.possible_agents, rows, strict=True)}

    def _infos(self) -> ByAgent:
        batch = self._network.batch
        masks = zip(self.possible_agents, self._access.masks(batch.view)[0], strict=True)
        return {agent: {"action_mask": mask.copy(), **batch.info(0)} for agent, mask in masks}

    def state(self) -> NDArray[Any]:
        self._network.batch.need_reset("state")
        return self._network.batch.observe()[0]

    def transmissions(self) -> list[Transmission]:
        """Those that got through contention in the slot just played."""
        return self._network.batch.transmissions(0)

    def render(self) -> Any:
        return self._network.batch.render(0)
