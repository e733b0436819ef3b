"""Policies that are not ours: objects with `predict`, and plain functions."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.dynamics import action_count
from relay_gym.core.jit import Flags, Ints, Words
from relay_gym.core.state import View
from relay_gym.envs.batch import whole_actions
from relay_gym.envs.observations import DTYPES, action_masks, observation_size, observe
from relay_gym.policies.policy import Decider, Policy
from relay_gym.scenarios.scenario import Scenario


def _parameters(function: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()


class Foreign(Policy):
    """An SB3 model's spaces tell which observation and actions it was trained for."""

    def __init__(
        self,
        agent: Any,
        scenario: Scenario,
        observation: str | None = None,
        choose_relay: bool | None = None,
        deterministic: bool = True,
        batched: bool | None = None,
    ) -> None:
        super().__init__(scenario)
        self.agent, self.deterministic, self.batched = agent, deterministic, batched
        self.name = getattr(agent, "__name__", type(agent).__name__)
        space = getattr(agent, "observation_space", None)
        if space is not None and space.shape != (observation_size(scenario.nodes),):
            raise InputError(
                f"{self.name} is for observations of the shape {space.shape}, but a network of "
                f"{scenario.relays} relays gives ({observation_size(scenario.nodes)},)"
            )
        if observation is None:
            observation = "counts" if space is not None and space.dtype.kind == "i" else "log"
        if choose_relay is None:
            actions = getattr(getattr(agent, "action_space", None), "n", 0)
            choose_relay = bool(actions == action_count(scenario.nodes, True))
        self.wants = checks.choice("observation", observation, DTYPES)
        self.choose_relay = checks.flag("choose_relay", choose_relay)

    def settings(self) -> dict[str, Any]:
        return {"observation": self.wants, "deterministic": self.deterministic}

    def deciders(self, scenario: Scenario, runs: int) -> list[Decider]:
        return [_ForeignDecider(self, runs)]


class _Caller:
    """Calls one agent with the arguments that it takes, and carries its recurrent state."""

    def __init__(self, agent: Any, deterministic: bool) -> None:
        self.agent, self.deterministic, self.state = agent, deterministic, None
        self.predicts = hasattr(agent, "predict")
        self.takes = _parameters(agent.predict if self.predicts else agent)
        self.normaliser = getattr(agent, "get_vec_normalize_env", lambda: None)()

    def __call__(self, observation: NDArray[Any], masks: Flags | None, starts: Flags) -> Any:
        if self.predicts and starts.all():
            self.state = None
            getattr(self.agent, "reset", lambda: None)()
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        if not self.predicts:
            extras = {"action_masks": masks} if "action_masks" in self.takes else {}
            return self.agent(observation, **extras)
        offered = {
            "state": self.state,
            "episode_start": starts,
            "deterministic": self.deterministic,
            "action_masks": masks,
        }
        answer = self.agent.predict(
            observation, **{name: value for name, value in offered.items() if name in self.takes}
        )
        if isinstance(answer, tuple):
            answer, self.state = answer
        return answer


class _ForeignDecider(Decider):
    def __init__(self, policy: Foreign, runs: int) -> None:
        self.policy = policy
        self.count = action_count(policy.scenario.nodes, policy.choose_relay)
        self.starts = np.ones(runs, bool)
        self.caller = _Caller(policy.agent, policy.deterministic)
        self.callers: list[_Caller] = []
        # `predict` is expected to take a batch, and the first slot shows whether it does.
        self.batched = policy.batched if self.caller.predicts else bool(policy.batched)

    def restart(self, runs: Ints, keys: Words) -> None:
        self.starts[runs] = True

    def decide(self, view: View, actions: Ints) -> None:
        masked = "action_masks" in self.caller.takes
        masks = action_masks(view, self.policy.choose_relay) if masked else None
        answer = self._ask(observe(view, self.policy.wants), masks)
        name = f"the actions of {self.policy.name}"
        actions[:] = whole_actions(answer, len(actions), self.count, name)
        self.starts = np.zeros_like(self.starts)

    def _ask(self, observations: NDArray[Any], masks: Flags | None) -> Any:
        runs = len(observations)
        if self.batched:
            return self.caller(observations, masks, self.starts)
        if self.batched is None:
            self.batched = self._takes_a_batch(observations, masks)
            return self._ask(observations, masks)
        if not self.callers:
            # An object may remember its run, so each run gets a copy of its own.
            own = copy.deepcopy if self.caller.predicts and runs > 1 else lambda caller: caller
            self.callers = [own(self.caller) for _ in range(runs)]
        return [
            caller(observations[run], None if masks is None else masks[run], self.starts[run, None])
            for run, caller in enumerate(self.callers)
        ]

    def _takes_a_batch(self, observations: NDArray[Any], masks: Flags | None) -> bool:
        """Ask a copy, so that the trial leaves no mark on the agent's memory."""
        if hasattr(self.policy.agent, "observation_space"):
            return True
        # An answer to a square batch could be along the wrong axis and still have the shape.
        rows = np.arange(len(observations) + (len(observations) == observations.shape[1]))
        rows %= len(observations)
        try:
            trial = copy.deepcopy(self.caller)
        except Exception:
            return True
        try:
            answer = trial(
                observations[rows], None if masks is None else masks[rows], self.starts[rows]
            )
        except Exception:  # a real fault is raised again by the calls one at a time
            return False
        return np.shape(answer) == rows.shape
