"""Policies that choose for each node from its own observation, as in `parallel_env`."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, UncheckedCall, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import View
from relay_gym.core.streams import draw_keys, new_streams, rekey
from relay_gym.policies.policy import Decider, Policy

Choose = Callable[[NDArray[Any], Callable[[], NDArray[Any]]], Ints]
"""From observations shaped (run, node, feature), and a way to get their masks, to the nodes'
actions shaped (node, run)."""


def agent_names(nodes: int) -> list[str]:
    return [f"node_{node}" for node in range(nodes)]


class Contending(Policy):
    """The nodes' choices meet in the kind's `Access`."""

    def __init__(self, scenario: Network, window: int | None, observation: str) -> None:
        super().__init__(scenario)
        self.observation = checks.choice("observation", observation, ("log", "counts"))
        self.access: Any = self.kind.access(scenario, 1, window, observation)
        self.window, self.nodes = self.access.window, len(self.access.action_spaces)
        self.overhead(scenario)  # refuse now what the result could not report

    @abc.abstractmethod
    def chooser(self, keys: Words) -> Choose:
        """For new runs, one for each key."""

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        return [_Contention(self, scenario, runs)]

    def settings(self) -> dict[str, Any]:
        return {"window": self.window, "observation": self.observation, "per_node": True}

    def overhead(self, scenario: Network) -> float:
        return self.access.overhead(scenario)

    def fit(self, options: Mapping[str, Any]) -> None:
        raise InputError(f"{self.name} acts for each node, so it needs parallel_env")


class _Contention(Decider):
    """All its runs start together."""

    def __init__(self, policy: Contending, scenario: Network, runs: int) -> None:
        self.policy, kind = policy, policy.kind
        self.access: Any = kind.access(scenario, runs, policy.window, policy.observation)
        interface = kind.interface(scenario, **kind.access.OPTIONS)
        self.decoder, self.raw_actions = interface.new_action_buffers(runs)
        self._decode = UncheckedCall(interface.decode)

    def restart(self, runs: Ints, keys: Words) -> None:
        self.keys: Words | None = keys
        self.choose = self.policy.chooser(keys)

    def decide(self, view: View, actions: Ints) -> None:
        if self.keys is None:
            self.access.listen(view)
        else:
            self.access.restart(view, self.keys)
            self.keys = None
        choices = self.choose(self.access.observe(view), lambda: self.access.masks(view))
        self.access.contend(view, choices, self.raw_actions)
        self._decode.call(view, self.decoder, self.raw_actions, actions)

    def counters(self) -> dict[str, Ints]:
        return self.access.counters()


class NodeRule(Contending):
    """One of our distributed schedulers, as each node would run it."""

    def __init__(self, whole: Any, window: int, observation: str) -> None:
        super().__init__(whole.scenario, window, observation)
        self.whole, self.name = whole, whole.name
        self.notes += whole.notes
        self.needs_channels, self.training = whole.needs_channels, whole.training

    @abc.abstractmethod
    def rule(self, observations: NDArray[Any], random: Words) -> Ints:
        """As `Choose`. A node's action rests on its own row alone."""

    def counts(self, entries: NDArray[Any]) -> Ints:
        is_log = self.observation == "log"
        return np.rint(np.expm1(entries, dtype=float) if is_log else entries).astype(np.int64)

    def chooser(self, keys: Words) -> Choose:
        random = new_streams(len(keys))
        rekey(random, np.arange(len(keys)), keys)
        return lambda observations, masks: self.rule(observations, random)

    def settings(self) -> dict[str, Any]:
        return {**self.whole.settings(), **super().settings()}

    def reset(self) -> None:
        self._random: Words | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The actions by agent for the observations by agent, and `state` as given."""
        names, shape = agent_names(self.nodes), self.access.observation_spaces[0].shape
        if not isinstance(observation, Mapping) or any(
            np.shape(observation.get(name, ())) != shape for name in names
        ):
            raise InputError(
                f"observation must be parallel_env's dictionary, with the shape {shape} for each "
                f"of node_0 to {names[-1]}"
            )
        if self._random is None or np.any(episode_start):
            self._random = new_streams(1)
            rekey(self._random, np.arange(1), draw_keys(self._keys, 1))
        choices = self.rule(np.array([[observation[name] for name in names]]), self._random)
        return dict(zip(names, choices[:, 0].tolist(), strict=True)), state
