"""Users' policies for `parallel_env`: one that all nodes share, or one for each."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.policies.contending import Choose, Contending, agent_names
from relay_gym.policies.foreign import needs_channels
from relay_gym.policies.inference import Asker, InferenceOptions, name_of
from relay_gym.policies.model_checks import check_bare
from relay_gym.policies.modules import try_module, width_of
from relay_gym.policies.tensors import is_module
from relay_gym.scenarios.kinds import kind_of


def _space(agent: Any, name: str) -> Any:
    space = getattr(agent, name, None)
    return space if isinstance(space, spaces.Space) else None


def _observation_of(agent: Any, scenario: Network) -> str | None:
    """The `observation` with which a node has this agent's space, if any."""
    for observation in ("log", "counts"):
        own = kind_of(scenario).access(scenario, 1, 1, observation).observation_spaces[0]
        if own == _space(agent, "observation_space"):
            return observation
    return None


def is_per_node(agent: Any, scenario: Network, inference: InferenceOptions) -> bool:
    if isinstance(agent, Mapping):
        return True
    if _space(agent, "observation_space") is None:
        return inference.per_node is not False
    is_discrete = isinstance(_space(agent, "action_space"), spaces.Discrete | None)
    return is_discrete and _observation_of(agent, scenario) is not None


def _window_of(agent: Any, narrowest: Any) -> int | None:
    """From its number of actions. `narrowest` is an `Access` with one mini-slot."""
    count = getattr(_space(agent, "action_space"), "n", None)
    count = count or width_of(agent, narrowest.observation_spaces[0])
    if count is None:
        return None
    each = int(narrowest.action_spaces[0].n) - 1
    window, spare = divmod(int(count) - 1, each)
    if spare or not window:
        raise InputError(
            f"{name_of(agent)} has {count} actions, but a node here has {each} for each "
            "mini-slot, and silence"
        )
    return window


def _agreed(what: str, found: list[Any], otherwise: Any) -> Any:
    told = set(found) - {None}
    if len(told) > 1:
        raise InputError(f"the nodes' policies must share one {what}, but have {sorted(told)}")
    return told.pop() if told else otherwise


def _by_node(given: Mapping[str, Any], nodes: int) -> list[Any]:
    names = agent_names(nodes)
    checks.keys("agent", given, names)
    for name in names:
        agent = given.get(name)
        if not (callable(agent) or hasattr(agent, "predict")):
            raise InputError(
                f"a dictionary of policies needs a function or a model for {name}, "
                f"got {checks.show(agent)}"
            )
    return [given[name] for name in names]


class PerNode(Contending):
    def __init__(self, given: Any, scenario: Network, inference: InferenceOptions) -> None:
        narrowest = kind_of(scenario).access(scenario, 1, 1, "log")
        is_shared = not isinstance(given, Mapping)
        agents = [given] if is_shared else _by_node(given, len(narrowest.action_spaces))
        asked = None if isinstance(inference.per_node, bool) else inference.per_node
        window = _agreed("window", [_window_of(agent, narrowest) for agent in agents], asked)
        seen = [_observation_of(agent, scenario) for agent in agents]
        super().__init__(
            scenario, window, _agreed("observation", seen, inference.observation or "log")
        )
        self.agents, self.inference, self.name = agents, inference, name_of(given)
        self.needs_channels = max(map(needs_channels, agents))
        own = self.access.observation_spaces[0], self.access.action_spaces[0]
        self.normalisers = [check_bare(agent, *own) for agent in agents]
        for agent in filter(is_module, agents):
            try_module(agent, inference, *own)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), **self.inference.recorded}

    def chooser(self, keys: Words) -> Choose:
        return _Chooser(self, len(keys))


class _Chooser:
    """A shared policy gets a row for each node of each run, and a node's own one for each run."""

    def __init__(self, policy: PerNode, runs: int) -> None:
        self.space, self.label = policy.access.action_spaces[0], f"the actions of {policy.name}"
        self.askers = [
            Asker(agent, policy.inference, normaliser, self.space)
            for agent, normaliser in zip(policy.agents, policy.normalisers, strict=True)
        ]
        self.starts = np.ones(runs * policy.nodes // len(self.askers), bool)

    def __call__(self, observations: NDArray[Any], masks: Callable[[], NDArray[Any]]) -> Ints:
        def shares(array: NDArray[Any]) -> NDArray[Any]:
            return array.reshape(len(self.starts), len(self.askers), -1).swapaxes(0, 1).copy()

        is_masked = any(ask.masked for ask in self.askers)
        allowed = shares(masks().astype(bool)) if is_masked else [None] * len(self.askers)
        choices = [
            self._checked(ask(rows, mask, self.starts))
            for ask, rows, mask in zip(self.askers, shares(observations), allowed, strict=True)
        ]
        self.starts = np.zeros_like(self.starts)
        return np.transpose(choices).reshape(len(observations), -1).T

    def _checked(self, answer: Any) -> Ints:
        actions, count = np.asarray(answer), int(self.space.n)
        if actions.shape != self.starts.shape:
            raise InputError(
                f"{self.label} must have the shape {self.starts.shape}, got {actions.shape}"
            )
        if actions.dtype.kind != "i" or actions.min() < 0 or actions.max() >= count:
            for action in actions.tolist():
                checks.whole(f"each of {self.label}", action, 0, count - 1)
        return actions.astype(np.int64)
