"""The PettingZoo environment."""

import functools
from collections.abc import Mapping
from typing import SupportsInt

import numpy as np
from gymnasium import error, spaces
from pettingzoo import ParallelEnv

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.kind import Transmission
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import draw_keys, policy_generator
from relay_gym.envs.batch import METADATA, ContentionBatch, Frame, Info, episode_limit
from relay_gym.envs.changes import ResetOptions, scenario_changes
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario

Observations = dict[str, Numbers]
"""Each agent's observation, by its name."""


class RelayNetworkParallelEnv(ParallelEnv):
    """A network with no scheduler, in which every node contends for each slot.

    Node i is the agent `node_i`. In the relay network, `node_0` is the source. The network and its
    symbols are those of `single.RelayNetworkEnv` or `single.RelayMeshEnv`.

    ## Action space

    A slot begins with W *mini-slots*, and a node that wants to send picks one as its *back-off*.
    The earliest back-off wins the slot, and nodes that share it collide.

    In the relay network the space is `Discrete(W + 1)`: a back-off from 0 to W − 1, or W for
    silence. On a mesh an action also picks a link and a flow, as `mesh.local.MeshAccess` describes,
    and the last action is silence.

    ## Observation space

    In the relay network a node observes one vector, with these parts in order:

    - its own queues Q_i and R_i;
    - R_1..R_N as acknowledgements last told them to the source, or zeros for a relay;
    - the channels s_0..s_N as it heard them in the probes;
    - its index, one-hot;
    - what it heard of the last slot, one-hot: it was quiet, this node won, another won, or there
      was a collision.

    On a mesh a node's *ports* are its outgoing links, in order, and all nodes have the spaces of
    the one with most ports. The parts are:

    - its own queue for each flow, and then those of each port's receiver;
    - each port's channel, and then which ports exist;
    - its index, one-hot;
    - the fate of its last INTENT, one-hot: there was none, it won, it gave way, or it collided;
    - with deadlines, the slots left of its own queues.

    `state()` returns the observation of the single-agent environment, for a central critic.

    ## Rewards

    Every agent gets the reward of the single-agent environment.

    ## Info

    Each agent's `action_mask` allows only silence if the node could move no packet. `backlog`,
    `delivered`, `arrived` and, on a lossy mesh, `lost` are those of the whole network, and are for
    logging: a node cannot know them.

    ## Episode end

    An episode never terminates. It is truncated for all agents at once, after `max_episode_steps`.

    Args:
        scenario: A relay network or a mesh, as `load_scenario` takes it.
        window: W, the number of mini-slots. None is 48.
        observation: "log" or "counts", which is how queues are shown, as in `RelayNetworkEnv`.
        reward: The name of a reward of the single-agent environment, or None for its default.
        max_episode_steps: The slots in an episode. None is 1,000, and -1 is no limit.
        render_mode: "rgb_array" for a picture, "ansi" for text, or None.
        **settings: Settings of the scenario, each of which replaces that part of it.

    Raises:
        InputError: If an argument is unknown or has a bad value.

    Example:
        >>> env = RelayNetworkParallelEnv("one-relay-a", window=8)
        >>> print(env.action_space("node_0"))
        Discrete(9)
    """

    metadata = {"name": "relay_network_v0", **METADATA, "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        window: int | None = None,
        observation: str = "log",
        reward: str | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **settings: object,
    ) -> None:
        network = load_scenario(scenario, **settings)
        self._network = ContentionBatch([network], window, observation, reward, render_mode)
        self._limit = episode_limit(max_episode_steps)
        self._access = access = self._network.access
        self.window, self.render_mode = access.window, render_mode
        self.possible_agents = agents = [f"node_{n}" for n in range(len(access.action_spaces))]
        self.agents: list[str] = []
        self.observation_spaces = dict(zip(agents, access.observation_spaces, strict=True))
        self.action_spaces = dict(zip(agents, access.action_spaces, strict=True))
        self.state_space = self._network.batch.observation_space

    @property
    def scenario(self) -> Network:
        """The network that is played."""
        return self._network.batch.scenarios[0]

    # Made on first use, so that copies of an unseeded environment, as SuperSuit makes, differ.
    @functools.cached_property
    def np_random(self) -> np.random.Generator:
        """The generator that keys each episode's channels and arrivals."""
        return np.random.default_rng()

    @functools.cached_property
    def _node_random(self) -> np.random.Generator:
        return policy_generator(None)

    def observation_space(self, agent: str) -> spaces.Box:
        """Return this agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> "spaces.Discrete[np.int64]":
        """Return this agent's action space."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Observations, dict[str, Info]]:
        """Start an episode.

        Args:
            seed: A whole number that fixes the random draws of this and later episodes.
            options: The first state, as in the single-agent environment. The network cannot change.

        Returns:
            The observations and the infos, each by agent.

        Raises:
            InputError: If the seed or an option is bad, or an option asks for another network.
        """
        if changes := scenario_changes(self._network.batch.kind, options):
            raise InputError(
                f"a parallel_env keeps its network, so give {', '.join(changes)} to a new one"
            )
        if seed is not None:
            seed = checks.whole("seed", seed, 0)
            self.np_random, self._node_random = np.random.default_rng(seed), policy_generator(seed)
        self._network.reset({0: self.np_random}, draw_keys(self._node_random, 1), options)
        self.agents, self._slot = list(self.possible_agents), 0
        return self._observations(), self._infos()

    def step(
        self, actions: Mapping[str, SupportsInt]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        """Play one slot.

        Args:
            actions: An action for every agent.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Raises:
            InputError: If an agent is unknown, or its action is missing or out of range.
            ResetNeeded: If no episode is under way.
        """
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
        rewards = dict.fromkeys(agents, reward)
        terminations, truncations = dict.fromkeys(agents, False), dict.fromkeys(agents, truncated)
        return self._observations(), rewards, terminations, truncations, self._infos()

    def _observations(self) -> Observations:
        rows = self._network.observe()[0]
        return {agent: row.copy() for agent, row in zip(self.possible_agents, rows, strict=True)}

    def _infos(self) -> dict[str, Info]:
        batch = self._network.batch
        masks = zip(self.possible_agents, self._access.masks(batch.view)[0], strict=True)
        return {agent: {"action_mask": mask.copy(), **batch.info(0)} for agent, mask in masks}

    def state(self) -> Numbers:
        """Return the observation that a central scheduler would have."""
        self._network.batch.need_reset("state")
        return self._network.batch.observe()[0]

    def transmissions(self) -> list[Transmission]:
        """Return the transmissions that got through contention in the slot just played."""
        return self._network.batch.transmissions(0)

    def render(self) -> Frame:
        """Return a picture or a text of the network, as `render_mode` says."""
        return self._network.batch.render(0)
