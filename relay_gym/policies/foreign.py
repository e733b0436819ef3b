"""Policies that are not ours: objects with `predict`, and plain functions."""

from typing import Any

import numpy as np
from gymnasium import spaces

from relay_gym import checks
from relay_gym.core.dynamics import action_count
from relay_gym.core.jit import Ints, Words
from relay_gym.core.state import View
from relay_gym.envs.batch import whole_actions
from relay_gym.envs.observations import DTYPES, action_masks, observation_space, observe
from relay_gym.policies.calling import Asker, Calling, name_of
from relay_gym.policies.model_checks import check_bare, refusal
from relay_gym.policies.policy import Decider, Policy
from relay_gym.scenarios.scenario import Scenario


def env_options(owner: Any, scenario: Scenario, calling: Calling) -> list[dict[str, Any]]:
    """Every choice of the environment's arguments, the likeliest first.

    Where `owner` has one of our spaces that decides, and otherwise `calling` does.
    """
    seen, actions = (getattr(owner, name, None) for name in ("observation_space", "action_space"))
    observation, choose_relay = calling.observation, calling.choose_relay
    if observation is None:
        whole = getattr(getattr(seen, "dtype", None), "kind", "") == "i"
        observation = "counts" if whole else "log"
    checks.choice("observation", observation, DTYPES)
    choose_relay = choose_relay is not None and checks.flag("choose_relay", choose_relay)
    kinds = sorted(
        DTYPES,
        key=lambda kind: (observation_space(scenario.nodes, kind) != seen, kind != observation),
    )
    count = getattr(actions, "n", 0)
    choices = sorted(
        (False, True),
        key=lambda choice: (action_count(scenario.nodes, choice) != count, choice != choose_relay),
    )
    return [{"observation": kind, "choose_relay": choice} for kind in kinds for choice in choices]


class Foreign(Policy):
    """An agent on the bare environment. A model that needs wrappers is refused."""

    def __init__(self, agent: Any, scenario: Scenario, calling: Calling) -> None:
        super().__init__(scenario)
        self.agent, self.calling, self.name = agent, calling, name_of(agent)
        options = env_options(agent, scenario, calling)[0]
        self.wants, self.choose_relay = options["observation"], options["choose_relay"]
        self.count = action_count(scenario.nodes, self.choose_relay)
        ours = observation_space(scenario.nodes, self.wants)
        space = getattr(agent, "observation_space", None)
        if space is not None and space.shape != ours.shape:
            raise refusal(
                agent,
                f"is for observations of the shape {space.shape}, but a network of "
                f"{scenario.relays} relays gives {ours.shape}: it is for another network, or was "
                "trained behind wrappers",
            )
        self.normaliser = check_bare(agent, ours, spaces.Discrete(self.count))

    def settings(self) -> dict[str, Any]:
        return {"observation": self.wants, "deterministic": self.calling.deterministic}

    def deciders(self, scenario: Scenario, runs: int) -> list[Decider]:
        return [_ForeignDecider(self, runs)]


class _ForeignDecider(Decider):
    def __init__(self, policy: Foreign, runs: int) -> None:
        self.policy = policy
        self.starts = np.ones(runs, bool)
        self.ask = Asker(policy.agent, policy.calling, policy.normaliser)

    def restart(self, runs: Ints, keys: Words) -> None:
        self.starts[runs] = True

    def decide(self, view: View, actions: Ints) -> None:
        masks = action_masks(view, self.policy.choose_relay) if self.ask.masked else None
        answer = self.ask(observe(view, self.policy.wants), masks, self.starts)
        name = f"the actions of {self.policy.name}"
        actions[:] = whole_actions(answer, len(actions), self.policy.count, name)
        self.starts = np.zeros_like(self.starts)
