"""Inferring the arguments of the environment that an agent was trained on."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_gym.adapters.calling import name_of
from relay_gym.adapters.options import EnvOptions, InferenceOptions
from relay_gym.adapters.sb3 import is_model, training_layers
from relay_gym.core.network import Network
from relay_gym.scenarios.kinds import kind_of


def _env_attribute(owner: object, name: str) -> Any:
    """Return an attribute of an environment, or of a live model's, or None if there is none."""
    env = [owner, *training_layers(owner)][-1]
    try:
        if hasattr(env, "get_attr"):
            return env.get_attr(name)[0]
        return getattr(getattr(env, "unwrapped", None), name)
    except (AttributeError, EOFError, OSError):  # its processes may have ended
        return None


def why_needs_channels(agent: object) -> str:
    """Return why the agent must see this slot's channels, or "" if nothing says that it must."""
    trained_on = _env_attribute(agent, "scenario")
    return "it is trained with full sensing" if getattr(trained_on, "sees_all", False) else ""


def likely_env_options(
    owner: object, scenario: Network, inference: InferenceOptions
) -> list[EnvOptions]:
    """Return every choice of the environment's arguments, the likeliest first.

    The spaces of `owner`, which is an agent or an environment, count most. What they leave open is
    settled by `inference`, then by a live model's own environment, and then by the defaults.
    """
    observation_space = getattr(owner, "observation_space", None)
    action_space = getattr(owner, "action_space", None)
    sees_integers = getattr(getattr(observation_space, "dtype", None), "kind", "") == "i"
    interface = kind_of(scenario).interface
    known = interface.OPTIONS
    hints: EnvOptions = {"observation": "counts" if sees_integers else "log"}
    trained = _env_attribute(owner, "options") or {}
    hints |= {name: value for name, value in trained.items() if name in known}
    preferred = interface(scenario, **hints | inference.env_options()).options

    def distance(options: EnvOptions) -> tuple[int, ...]:
        ours = interface(scenario, **options)
        misfits = (ours.observation_space != observation_space) + (
            ours.action_space != action_space
        )
        return misfits, *(value != preferred[name] for name, value in options.items())

    choices = [dict(zip(known, each, strict=True)) for each in itertools.product(*known.values())]
    return sorted(choices, key=distance)


def action_flags(options: Mapping[str, object]) -> dict[str, bool]:
    """Return the flags among an environment's arguments, which are those that add actions."""
    return {name: value for name, value in options.items() if isinstance(value, bool)}


def _greedy_may_differ(scenario: Network) -> bool:
    """Return whether a greedy schedule can differ from the exact one.

    It cannot if the links fall into groups, within which all conflict and between which none do.
    """
    conflicts = kind_of(scenario).wiring(scenario).conflicts
    groups = np.unique(conflicts | np.eye(len(conflicts), dtype=bool), axis=0)
    return bool((groups.sum(axis=0) > 1).any())


def warn_of_unknown_resolve(
    agent: object, scenario: Network, inference: InferenceOptions
) -> tuple[str, ...]:
    """Warn if nothing tells how a model's scores became schedules in training. Return the notes."""
    if (
        not is_model(agent)
        or inference.resolve is not None
        or "resolve" not in kind_of(scenario).interface.OPTIONS
        or "resolve" in (_env_attribute(agent, "options") or {})
        or not _greedy_may_differ(scenario)
    ):
        return ()
    note = (
        f"{name_of(agent)} does not record the resolve that it was trained with, so it gets exact "
        'schedules. Give resolve="greedy" or resolve="exact", as in its training.'
    )
    warnings.warn(note, stacklevel=2)
    return (note,)
