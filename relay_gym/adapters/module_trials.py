"""Finding out which spaces a torch module is for. It declares none, so it is tried on zeros."""

from collections.abc import Callable

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, create_empty_array, iterate

from relay_gym.adapters.calling import Actor, name_of, takes_masks
from relay_gym.adapters.options import InferenceOptions
from relay_gym.adapters.sb3 import HasSpaces
from relay_gym.adapters.seeding import seeded
from relay_gym.adapters.torch_modules import call_module, is_module, without_tensors
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.scenarios.kinds import kind_of

_BATCH_SIZE = 2


def output_width(agent: object, observation_space: spaces.Space[object]) -> int | None:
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
    module: object,
    inference: InferenceOptions,
    observation_space: spaces.Space[object],
    action_space: spaces.Space[object],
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
        except InputError as fault:
            faults.append(fault)
        else:
            return candidate
    raise faults[0]
