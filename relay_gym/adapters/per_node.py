"""Agents for the nodes of `parallel_env`: one that all nodes share, or one for each."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.adapters.calling import Actor, is_agent, name_of
from relay_gym.adapters.env_options import check_module, output_width, why_needs_channels
from relay_gym.adapters.model_checks import check_unwrapped
from relay_gym.adapters.options import InferenceOptions
from relay_gym.adapters.policy import AdaptedPolicy
from relay_gym.adapters.sb3 import Space
from relay_gym.adapters.torch_modules import is_module
from relay_gym.checks import InputError
from relay_gym.core.interface import Access
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers
from relay_gym.policies.contending import ChooseActions, ContendingPolicy, agent_names
from relay_gym.scenarios.kinds import kind_of

_Setting = TypeVar("_Setting", int, str)
_Scalar = TypeVar("_Scalar", bound=np.generic)


def _space_of(agent: object, name: str) -> Space | None:
    space = getattr(agent, name, None)
    return space if isinstance(space, spaces.Space) else None


def _observation_of(agent: object, scenario: Network) -> str | None:
    """Return the `observation` with which a node has this agent's space, if there is one."""
    for observation in ("log", "counts"):
        access = kind_of(scenario).access(scenario, 1, 1, observation)
        if access.observation_spaces[0] == _space_of(agent, "observation_space"):
            return observation
    return None


def is_per_node(agent: object, scenario: Network, inference: InferenceOptions) -> bool:
    """Return whether the agent acts for one node. Its spaces tell, or else `inference` does."""
    if isinstance(agent, Mapping):
        return True
    if _space_of(agent, "observation_space") is None:
        return inference.per_node is not False
    is_discrete = isinstance(_space_of(agent, "action_space"), spaces.Discrete | None)
    return is_discrete and _observation_of(agent, scenario) is not None


def _window_of(agent: object, one_minislot: Access) -> int | None:
    """Return the window that the agent's number of actions implies, if that number is known."""
    actions = getattr(_space_of(agent, "action_space"), "n", None)
    actions = actions or output_width(agent, one_minislot.observation_spaces[0])
    if actions is None:
        return None
    per_minislot = int(one_minislot.action_spaces[0].n) - 1  # the other action is silence
    window, remainder = divmod(int(actions) - 1, per_minislot)
    if remainder or not window:
        raise InputError(
            f"{name_of(agent)} has {actions} actions, but a node here has {per_minislot} for each "
            "mini-slot, and silence"
        )
    return window


def _common_value(name: str, values: Iterable[_Setting | None]) -> _Setting | None:
    """Return the one value on which all agents that have one agree."""
    distinct = {value for value in values if value is not None}
    if len(distinct) > 1:
        raise InputError(f"the nodes' policies must share one {name}, but have {sorted(distinct)}")
    return distinct.pop() if distinct else None


def _in_node_order(agents: Mapping[str, object], nodes: int) -> list[object]:
    names = agent_names(nodes)
    checks.keys("agent", agents, names)
    for name in names:
        if not is_agent(agents.get(name)):
            raise InputError(
                f"a dictionary of policies needs a function or a model for {name}, "
                f"got {checks.show(agents.get(name))}"
            )
    return [agents[name] for name in names]


class PerNodePolicy(ContendingPolicy, AdaptedPolicy):
    """One agent that all nodes share, or a dictionary with an agent for each node."""

    def __init__(self, source: object, scenario: Network, inference: InferenceOptions) -> None:
        one_minislot = kind_of(scenario).access(scenario, 1, 1, "log")
        nodes = len(one_minislot.action_spaces)
        agents = _in_node_order(source, nodes) if isinstance(source, Mapping) else [source]
        window = _common_value("window", [_window_of(each, one_minislot) for each in agents])
        if window is None and not isinstance(inference.per_node, bool):
            window = inference.per_node
        observed = _common_value("observation", [_observation_of(a, scenario) for a in agents])
        super().__init__(scenario, window, observed or inference.observation or "log")
        self.agents, self.inference, self.name = agents, inference, name_of(source)
        self.needs_channels = max(map(why_needs_channels, agents))
        node_spaces = self.access.observation_spaces[0], self.access.action_spaces[0]
        self.normalisers = [check_unwrapped(agent, *node_spaces) for agent in agents]
        for module in filter(is_module, agents):
            check_module(module, inference, *node_spaces)

    def settings(self) -> dict[str, object]:
        """Return the arguments of `parallel_env`, and how the agents are called."""
        return {**super().settings(), **self.inference.settings()}

    def start_runs(self, keys: Words) -> ChooseActions:
        """Return a function that asks the agents for the nodes' actions in these new runs."""
        return _NodeActors(self, len(keys)).act


class _NodeActors:
    """A shared agent gets a row for each node of each run, and a node's own a row for each run."""

    def __init__(self, policy: PerNodePolicy, runs: int) -> None:
        self.space, self.label = policy.access.action_spaces[0], f"the actions of {policy.name}"
        self.actors = [
            Actor(agent, policy.inference, self.space, normaliser)
            for agent, normaliser in zip(policy.agents, policy.normalisers, strict=True)
        ]
        self.starts = np.ones(runs * policy.nodes // len(self.actors), bool)

    def act(self, observations: Numbers, get_masks: Callable[[], NDArray[np.int8]]) -> Ints:
        needs_masks = any(actor.needs_masks for actor in self.actors)
        masks = self._by_actor(get_masks().astype(bool)) if needs_masks else None
        rows = self._by_actor(observations)
        actions = [
            self._checked(actor.act(rows[i], None if masks is None else masks[i], self.starts))
            for i, actor in enumerate(self.actors)
        ]
        self.starts = np.zeros_like(self.starts)
        return np.transpose(actions).reshape(len(observations), -1).T

    def _by_actor(self, array: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """Return an array shaped (run, node, entry) as one shaped (actor, row, entry)."""
        return array.reshape(len(self.starts), len(self.actors), -1).swapaxes(0, 1).copy()

    def _checked(self, output: ArrayLike) -> Ints:
        actions, count = np.asarray(output), int(self.space.n)
        if actions.shape != self.starts.shape:
            raise InputError(
                f"{self.label} must have the shape {self.starts.shape}, got {actions.shape}"
            )
        if actions.dtype.kind != "i" or actions.min() < 0 or actions.max() >= count:
            for action in actions.tolist():
                checks.whole(f"each of {self.label}", action, 0, count - 1)
        return actions.astype(np.int64)
