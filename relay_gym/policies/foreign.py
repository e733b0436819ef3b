"""Policies that are not ours: objects with `predict`, torch modules, and plain functions."""

import itertools
import warnings
from typing import Any

import numpy as np

from relay_gym.core.interface import Interface
from relay_gym.core.jit import Ints, UncheckedCall, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import View
from relay_gym.policies.inference import Asker, InferenceOptions, name_of
from relay_gym.policies.model_checks import check_bare, is_model, refusal, training_layers
from relay_gym.policies.modules import calling_for
from relay_gym.policies.policy import Decider, Policy
from relay_gym.scenarios.kinds import kind_of


def _of_its_env(owner: Any, name: str) -> Any:
    """An attribute of a live model's environment, which no space need show."""
    bare = [owner, *training_layers(owner)][-1]
    try:
        return (
            bare.get_attr(name)[0] if hasattr(bare, "get_attr") else getattr(bare.unwrapped, name)
        )
    except (AttributeError, EOFError, OSError):
        return None


def needs_channels(agent: Any) -> str:
    trained_on = _of_its_env(agent, "scenario")
    return "it is trained with full sensing" if getattr(trained_on, "sees_all", False) else ""


def env_options(owner: Any, scenario: Network, inference: InferenceOptions) -> list[dict[str, Any]]:
    """Every choice of the environment's arguments, the likeliest first.

    Where `owner` has one of our spaces that decides, and otherwise `inference` does.
    """
    seen, actions = (getattr(owner, name, None) for name in ("observation_space", "action_space"))
    whole = getattr(getattr(seen, "dtype", None), "kind", "") == "i"
    interface = kind_of(scenario).interface
    trained = {
        k: v for k, v in (_of_its_env(owner, "options") or {}).items() if k in interface.OPTIONS
    }
    asked = interface(
        scenario,
        **{"observation": "counts" if whole else "log"} | trained | inference.options,
    )

    def distance(options: dict[str, Any]) -> tuple[Any, ...]:
        ours = interface(scenario, **options)
        unlike = (ours.observation_space != seen) + (ours.action_space != actions)
        return unlike, *(value != asked.options[name] for name, value in options.items())

    choices = itertools.product(*interface.OPTIONS.values())
    return sorted(
        (dict(zip(interface.OPTIONS, each, strict=True)) for each in choices), key=distance
    )


def _resolve_matters(scenario: Any) -> bool:
    """Greedy schedules are exact if the links fall into groups, within each of which all conflict
    and between which none do."""
    conflicts = scenario.conflicts()
    groups = np.unique(conflicts | np.eye(len(conflicts), dtype=bool), axis=0)
    return bool((groups.sum(axis=0) > 1).any())


def warn_of_unknown_resolve(
    agent: Any, scenario: Network, inference: InferenceOptions
) -> tuple[str, ...]:
    """Warn if nothing tells how a model's scores became schedules in training. Return the notes."""
    if (
        not is_model(agent)
        or inference.resolve is not None
        or "resolve" not in kind_of(scenario).interface.OPTIONS
        or "resolve" in (_of_its_env(agent, "options") or {})
        or not _resolve_matters(scenario)
    ):
        return ()
    note = (
        f"{name_of(agent)} does not record the resolve that it was trained with, so it gets exact "
        'schedules. Give resolve="greedy" or resolve="exact", as in its training.'
    )
    warnings.warn(note, stacklevel=2)
    return (note,)


class Foreign(Policy):
    """An agent on the bare environment. A model that needs wrappers is refused."""

    def __init__(self, agent: Any, scenario: Network, inference: InferenceOptions) -> None:
        super().__init__(scenario)

        def interface_for(inference: InferenceOptions) -> Interface:
            return self.kind.interface(scenario, **env_options(agent, scenario, inference)[0])

        inference = calling_for(agent, scenario, inference, interface_for)
        self.agent, self.inference, self.name = agent, inference, name_of(agent)
        self.needs_channels = needs_channels(agent)
        self.interface = interface_for(inference)
        self.action_options = {"choose_relay": self.interface.options.get("choose_relay", False)}
        ours = self.interface.observation_space
        space = getattr(agent, "observation_space", None)
        if space is not None and space.shape != ours.shape:
            raise refusal(
                agent,
                f"is for observations of the shape {space.shape}, but a network of "
                f"{scenario.size} gives {ours.shape}: it is for another network, or was "
                "trained behind wrappers",
            )
        self.normaliser = check_bare(agent, ours, self.interface.action_space)
        self.notes = warn_of_unknown_resolve(agent, scenario, inference)

    def settings(self) -> dict[str, Any]:
        return {**self.interface.options, **self.inference.recorded}

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        return [_ForeignDecider(self, runs)]


class Given(Decider):
    """Plays `rows`, which are what an agent gave through this interface."""

    rows: Any

    def __init__(self, interface: Interface, runs: int, name: str) -> None:
        self.interface, self.label = interface, f"the actions of {name}"
        self.decoder, self.raw_actions = interface.new_action_buffers(runs)
        self._decode = UncheckedCall(interface.decode)

    def restart(self, runs: Ints, keys: Words) -> None:
        """It remembers nothing."""

    def decide(self, view: View, actions: Ints) -> None:
        self.interface.store_actions(self.raw_actions, self.rows, self.label)
        if not self._decode.call(view, self.decoder, self.raw_actions, actions):
            self.interface.raise_for_actions(self.raw_actions, self.label)


class _ForeignDecider(Given):
    def __init__(self, policy: Foreign, runs: int) -> None:
        super().__init__(policy.interface, runs, policy.name)
        self.starts = np.ones(runs, bool)
        self.ask = Asker(
            policy.agent, policy.inference, policy.normaliser, self.interface.action_space
        )

    def restart(self, runs: Ints, keys: Words) -> None:
        self.starts[runs] = True

    def decide(self, view: View, actions: Ints) -> None:
        masks = self.interface.masks(view) if self.ask.masked else None
        self.rows = self.ask(self.interface.observe(view), masks, self.starts)
        super().decide(view, actions)
        self.starts = np.zeros_like(self.starts)
