"""A torch module has no spaces, so a trial shows which ones it is for."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, create_empty_array, iterate

from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.policies.inference import Asker, InferenceOptions, name_of, parameters_of, seeded
from relay_gym.policies.tensors import call_module, is_module, without_tensors
from relay_gym.scenarios.kinds import kind_of

ROWS = 2


def _blank(space: spaces.Space[Any]) -> Any:
    return create_empty_array(space, ROWS)


def width_of(module: Any, observations: spaces.Space[Any]) -> int | None:
    """How many logits or Q-values it gives, if it is a module and a trial tells."""
    if not is_module(module) or "action_masks" in parameters_of(module):
        return None
    try:
        with seeded(None, 0):
            output = without_tensors(call_module(module, _blank(observations)))
    except Exception:  # `try_module` puts it in words
        return None
    has_values = np.ndim(output) == 2 and np.shape(output)[1] > 1
    return np.shape(output)[1] if has_values else None


def try_module(module: Any, inference: InferenceOptions, observations: Any, actions: Any) -> None:
    """Refuse a module that cannot act in these spaces."""
    rows = list(iterate(batch_space(observations, ROWS), _blank(observations)))
    masks = np.ones((ROWS, *(actions.shape or [actions.n])), bool)
    try:
        with seeded(None, 0):
            Asker(module, inference, None, actions)(rows, masks, np.ones(ROWS, bool))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name_of(module)} fails on a batch of observations of the shape "
            f"{observations.shape}: {error}. It may be for another network, or need wrap=, "
            "channels= or per_node="
        ) from error


def calling_for(
    agent: Any,
    scenario: Network,
    inference: InferenceOptions,
    env_for: Callable[[InferenceOptions], Any],
) -> InferenceOptions:
    """`inference`, with `choose_relay` if the agent is a module whose width asks for that.

    `env_for` gives something with the spaces that the agent would then meet.
    """
    if not is_module(agent):
        return inference
    tried, faults = [inference], []
    if "choose_relay" in kind_of(scenario).interface.OPTIONS and inference.choose_relay is None:
        tried.append(dataclasses.replace(inference, choose_relay=True))
    for each in tried:
        env = env_for(each)
        try:
            try_module(agent, each, env.observation_space, env.action_space)
        except InputError as fault:
            faults.append(fault)
        else:
            return each
    raise faults[0]
