"""Inferring the arguments of the environment that an agent was trained on.

A model's spaces and environment tell. A torch module declares none, so it is tried on zeros.
"""

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, create_empty_array, iterate

from relay_gym.adapters.calling import Actor, name_of, seeded, takes_masks
from relay_gym.adapters.options import EnvOptions, InferenceOptions
from relay_gym.adapters.sb3 import HasSpaces, Space, is_model, training_layers
from relay_gym.adapters.torch_modules import call_module, is_module, without_tensors
from relay_gym.checks import InputError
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
    asked = hints | inference.env_options()
    preferred = interface(scenario, **asked).options | asked  # "auto" stays as it was asked for

    def distance(options: EnvOptions) -> tuple[int, ...]:
        ours = interface(scenario, **options)
        misfits = ours.observation_space != observation_space, ours.action_space != action_space
        return sum(misfits), *(value != preferred[name] for name, value in options.items())

    choices = [dict(zip(known, each, strict=True)) for each in itertools.product(*known.values())]
    return sorted(choices, key=distance)


def _greedy_may_differ(scenario: Network) -> bool:
    """Return whether a greedy schedule can differ from the exact one.

    It cannot if the links fall into groups, within which all conflict and between which none do.
    """
    conflicts = kind_of(scenario).wiring(scenario).conflicts
    rows = conflicts | np.eye(len(conflicts), dtype=bool)
    groups = np.array(list({row.tobytes(): row for row in rows}.values()))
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
    if kind_of(scenario).interface(scenario).options["resolve"] == "greedy":
        return ()  # no exact schedules exist here, so it had none
    note = (
        f"{name_of(agent)} does not record the resolve that it was trained with, so it gets exact "
        'schedules. Give resolve="greedy" or resolve="exact", as in its training.'
    )
    warnings.warn(note, stacklevel=2)
    return (note,)


_BATCH_SIZE = 2


def output_width(agent: object, observation_space: Space) -> int | None:
    """Return how many logits or Q-values a module gives, or None if a trial does not tell."""
    if not is_module(agent) or takes_masks(agent):
        return None
    try:
        with seeded():
            zeros = create_empty_array(observation_space, _BATCH_SIZE)
            output = without_tensors(call_module(agent, zeros))
    except Exception:  # `check_module` puts the fault in words
        return None
    shape = np.asarray(output).shape
    return shape[1] if len(shape) == 2 and shape[1] > 1 else None


def check_module(
    module: object, inference: InferenceOptions, observation_space: Space, action_space: Space
) -> None:
    """Refuse a module that cannot act in these spaces."""
    zeros = create_empty_array(observation_space, _BATCH_SIZE)
    observations = list(iterate(batch_space(observation_space, _BATCH_SIZE), zeros))
    mask_shape = action_space.shape or ()
    if isinstance(action_space, spaces.Discrete):
        mask_shape = (int(action_space.n),)
    masks, starts = np.ones((_BATCH_SIZE, *mask_shape), bool), np.ones(_BATCH_SIZE, bool)
    try:
        with seeded():
            Actor(module, inference, action_space).act(observations, masks, starts)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name_of(module)} fails on a batch of observations of the shape "
            f"{observation_space.shape}: {error}. It may be for another network, or need wrap=, "
            "channels= or per_node="
        ) from error


def fit_to_module(
    agent: object,
    scenario: Network,
    inference: InferenceOptions,
    spaces_for: Callable[[InferenceOptions], HasSpaces],
) -> InferenceOptions:
    """Return `inference`, with a flag of the environment switched on if a module needs that.

    A flag adds actions, so the module's width tells. Only flags that the user left open are tried.

    Args:
        agent: Any agent. For one that is no module, `inference` is returned as it is.
        scenario: The network.
        inference: What the user asked for.
        spaces_for: Returns the spaces that the agent would meet under some options.
    """
    if not is_module(agent):
        return inference
    candidates, faults = [inference], []
    for name, values in kind_of(scenario).interface.OPTIONS.items():
        if values == (False, True) and getattr(inference, name) is None:
            fields = vars(inference).copy()
            fields[name] = True
            candidates.append(InferenceOptions(**fields))
    for candidate in candidates:
        env = spaces_for(candidate)
        try:
            check_module(agent, candidate, env.observation_space, env.action_space)
            return candidate
        except InputError as fault:
            faults.append(fault)
    raise faults[0]
