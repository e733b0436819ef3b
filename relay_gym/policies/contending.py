"""Policies that choose for each node from its own observation, as in `parallel_env`."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Ints, UncheckedCall, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers, View
from relay_gym.core.streams import draw_keys, new_streams, rekey
from relay_gym.policies.policy import Decider, Policy

PolicyT = TypeVar("PolicyT", bound=Policy)
ChooseActions = Callable[[Numbers, Callable[[], NDArray[np.int8]]], Ints]
"""A function `choose(observations, get_masks)`. The observations are shaped (run, node, feature),
and the actions that it returns are shaped (node, run)."""


def agent_names(nodes: int) -> list[str]:
    """Return the names by which `parallel_env` knows the nodes."""
    return [f"node_{node}" for node in range(nodes)]


class ContendingPolicy(Policy):
    """A policy with no scheduler: each node chooses, and the kind's `Access` settles who sends."""

    def __init__(self, scenario: Network, window: int | None, observation: str) -> None:
        super().__init__(scenario)
        self.observation = checks.choice("observation", observation, ("log", "counts"))
        self.access: Any = self.kind.access(scenario, 1, window, observation)
        self.window, self.nodes = self.access.window, len(self.access.action_spaces)
        self.overhead(scenario)  # refuse now what the result could not report

    @abc.abstractmethod
    def start_runs(self, keys: Words) -> ChooseActions:
        """Return the function that chooses the nodes' actions in new runs, one for each key."""

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        """Return one decider, which holds each slot's contention."""
        return [_ContentionDecider(self, scenario, runs)]

    def settings(self) -> dict[str, object]:
        """Return the arguments of `parallel_env`."""
        return {"window": self.window, "observation": self.observation, "per_node": True}

    def overhead(self, scenario: Network) -> float:
        """Return the share of a slot that contention takes."""
        return self.access.overhead(scenario)

    def fit(self, options: Mapping[str, object]) -> None:
        """Refuse every environment that has one central agent."""
        raise InputError(f"{self.name} acts for each node, so it needs parallel_env")


class _ContentionDecider(Decider):
    """Observes, chooses and contends in each slot. All its runs must start together."""

    def __init__(self, policy: ContendingPolicy, scenario: Network, runs: int) -> None:
        self.policy, kind = policy, policy.kind
        self.access = kind.access(scenario, runs, policy.window, policy.observation)
        interface = kind.interface(scenario, **kind.access.OPTIONS)
        self.decoder, self.raw_actions = interface.new_action_buffers(runs)
        self._decode = UncheckedCall(interface.decode)

    def restart(self, runs: Ints, keys: Words) -> None:
        # `Access` needs a view to restart, so that waits for the next slot.
        self.restart_keys: Words | None = keys
        self.choose = self.policy.start_runs(keys)

    def decide(self, view: View, actions: Ints) -> None:
        if self.restart_keys is None:
            self.access.listen(view)
        else:
            self.access.restart(view, self.restart_keys)
            self.restart_keys = None
        choices = self.choose(self.access.observe(view), lambda: self.access.masks(view))
        self.access.contend(view, choices, self.raw_actions)
        self._decode.call(view, self.decoder, self.raw_actions, actions)

    def counters(self) -> dict[str, Ints]:
        return self.access.counters()


class NodeRule(ContendingPolicy, Generic[PolicyT]):
    """One of our distributed schedulers, as each node would run it.

    Attributes:
        compiled_form: The same scheduler as one kernel for the whole network.
    """

    def __init__(self, compiled_form: PolicyT, window: int, observation: str) -> None:
        super().__init__(compiled_form.scenario, window, observation)
        self.compiled_form, self.name = compiled_form, compiled_form.name
        self.notes += compiled_form.notes
        self.needs_channels, self.training = compiled_form.needs_channels, compiled_form.training

    @abc.abstractmethod
    def rule(self, observations: Numbers, random: Words) -> Ints:
        """Return the actions, as `ChooseActions` does. Each rests on that node's own row alone."""

    def counts(self, entries: Numbers) -> Ints:
        """Return the queue lengths that these entries of an observation stand for."""
        is_log = self.observation == "log"
        return np.rint(np.expm1(entries, dtype=float) if is_log else entries).astype(np.int64)

    def start_runs(self, keys: Words) -> ChooseActions:
        """Return `rule`, with a random stream for each key."""
        random = new_streams(len(keys))
        rekey(random, np.arange(len(keys)), keys)
        return lambda observations, masks: self.rule(observations, random)

    def settings(self) -> dict[str, object]:
        """Return the scheduler's settings, and the arguments of `parallel_env`."""
        return {**self.compiled_form.settings(), **super().settings()}

    def reset(self) -> None:
        """Forget the random stream, so that the next `predict` starts a new one."""
        self._random: Words | None = None

    def predict(
        self,
        observation: object,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Return the nodes' actions for one step of `parallel_env`.

        Args:
            observation: The environment's dictionary of observations by agent.
            state: It is not used.
            episode_start: If true, a new random stream begins.
            deterministic: It changes nothing: where a scheduler draws lots, that is its rule.

        Returns:
            A dictionary of actions by agent, and `state` as it was given.

        Raises:
            InputError: If a node's observation is missing or has the wrong shape.
        """
        names, shape = agent_names(self.nodes), self.access.observation_spaces[0].shape
        if not isinstance(observation, Mapping) or any(
            np.shape(observation.get(name, ())) != shape for name in names
        ):
            raise InputError(
                f"observation must be parallel_env's dictionary, with the shape {shape} for each "
                f"of node_0 to {names[-1]}"
            )
        if self._random is None or np.asarray(episode_start).any():
            self._random = new_streams(1)
            rekey(self._random, np.arange(1), draw_keys(self._keys, 1))
        choices = self.rule(np.array([[observation[name] for name in names]]), self._random)
        return dict(zip(names, choices[:, 0].tolist(), strict=True)), state
