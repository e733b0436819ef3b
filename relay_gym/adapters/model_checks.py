"""Refusing a Stable-Baselines3 model that would not be shown what it saw in training."""

import enum
from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from relay_gym.adapters import sb3
from relay_gym.adapters.calling import name_of, takes_masks
from relay_gym.adapters.sb3 import HasSpaces, Normaliser, Space
from relay_gym.adapters.wrapper_changes import Change, changes_among
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags
from relay_gym.core.observing import queue_bound


class SpaceMatch(enum.IntEnum):
    """How well an environment's spaces match an agent's. Greater is better."""

    NONE = 0
    ROUGH = 1  # the bounds differ; or, for an agent that is not SB3's, anything but the shape
    EXACT = 2


def needs_wrap_error(agent: object, reason: str) -> InputError:
    """Return an error that gives this reason, and tells the user to supply the agent's wrappers."""
    return InputError(
        f"{name_of(agent)} {reason}. Play it through its own wrappers: evaluate(model, scenario, "
        "wrap=f), where f(env) returns env wrapped as in training"
    )


def queue_entries(space: spaces.Box) -> Flags:
    """Return which entries of a bare observation are queues. A link's bound may be above theirs."""
    bound = queue_bound("log" if space.dtype == np.float32 else "counts")
    return space.high == np.asarray(bound, space.dtype)


def _could_be_bare(observations: object, space: spaces.Box) -> bool:
    """Return whether they lie within the bounds, and their queues are counts or logs of counts."""
    values = np.asarray(observations, float)
    if not ((values >= space.low) & (values <= space.high)).all():
        return False
    queues = values[..., queue_entries(space)]
    nearest = np.log1p(np.rint(np.expm1(queues))) if space.dtype == np.float32 else np.rint(queues)
    return np.allclose(queues, nearest, rtol=1e-6, atol=0)


def _check_last_observation(model: HasSpaces, space: Space) -> None:
    """Refuse a model whose last observation, which even its file keeps, cannot be a bare one.

    That it differs from `_last_original_obs` proves nothing, as the two are from different slots.
    """
    last = getattr(model, "_last_obs", None)
    if last is not None and isinstance(space, spaces.Box) and not _could_be_bare(last, space):
        raise needs_wrap_error(
            model,
            "was trained on observations that VecNormalize or another wrapper had changed, and "
            "that wrapper is not part of the model",
        )


def _check_spaces(model: HasSpaces, observation_space: Space, action_space: Space) -> None:
    for role, ours in (("observation", observation_space), ("action", action_space)):
        if (theirs := getattr(model, f"{role}_space")) != ours:
            reason = f"has the {role} space {theirs}, which is not the environment's"
            raise needs_wrap_error(model, reason)


def _checked_normaliser(model: HasSpaces, normaliser: Normaliser) -> Normaliser:
    if sb3.is_algorithm(model) and model.num_timesteps and sb3.is_new_normaliser(normaliser):
        reason = "has a new VecNormalize, without the statistics of its training"
        raise needs_wrap_error(model, reason)
    return normaliser


def _training_changes(agent: object) -> list[Change]:
    return changes_among(sb3.training_layers(agent), takes_masks(agent))


def _has_lost_its_normaliser(model: HasSpaces) -> bool:
    # In an on-policy model only a VecNormalize sets `_last_original_obs`, and only a new
    # environment clears `_last_obs`.
    return (
        sb3.is_algorithm(model)
        and sb3.is_a(model, "OnPolicyAlgorithm")
        and model._last_original_obs is not None
        and model._last_obs is None
        and not any(map(sb3.is_vec_normalize, sb3.training_layers(model)))
    )


def check_unwrapped(
    agent: object, observation_space: Space, action_space: Space
) -> Normaliser | None:
    """Refuse a model that needs wrappers. Return its own `VecNormalize`, if it needs only that."""
    if not sb3.is_model(agent):
        return getattr(agent, "get_vec_normalize_env", lambda: None)()
    _check_spaces(agent, observation_space, action_space)
    if hasattr(agent, "beneath"):
        raise needs_wrap_error(agent, "was trained behind relay_gym.wrappers.OnTopOf")
    changes = _training_changes(agent)
    if len(changes) == 1 and sb3.is_normaliser(layer := changes[0].layer):
        return _checked_normaliser(agent, layer)
    if changes:
        names = " and ".join(change.name for change in changes)
        verb = "changes" if any(change.certain for change in changes) else "may change"
        reason = f"is trained behind {names}, which {verb} what it sees or does"
        raise needs_wrap_error(agent, reason)
    _check_last_observation(agent, observation_space)
    if _has_lost_its_normaliser(agent):
        raise needs_wrap_error(
            agent,
            "was trained behind a VecNormalize that its present environment lacks (if that scaled "
            "only rewards, load the model without env=)",
        )
    return None


def _without_bounds(space: Space) -> object:
    """Return all of a space but the values of its bounds, which may hang on an episode's length."""
    if isinstance(space, spaces.Dict):
        return {key: _without_bounds(part) for key, part in space.items()}
    if isinstance(space, spaces.Box):
        return space.dtype, space.bounded_below.tolist(), space.bounded_above.tolist()
    return space


def _match_but_for_bounds(one: HasSpaces, other: HasSpaces) -> bool:
    return one.action_space == other.action_space and (
        _without_bounds(one.observation_space) == _without_bounds(other.observation_space)
    )


def match_spaces(agent: object, env: HasSpaces) -> SpaceMatch:
    """Return how well a wrapped environment's spaces match those that the agent declares."""
    for layer in sb3.layers_of(env):
        # A loaded VecNormalize has the spaces in its file, whatever it is put around.
        if sb3.is_vec_normalize(layer) and not _match_but_for_bounds(layer, layer.venv):
            return SpaceMatch.NONE
    observation_space = getattr(agent, "observation_space", env.observation_space)
    action_space = getattr(agent, "action_space", env.action_space)
    if observation_space == env.observation_space and action_space == env.action_space:
        return SpaceMatch.EXACT
    if sb3.is_model(agent):
        is_close = _match_but_for_bounds(agent, env)
    else:
        is_close = observation_space.shape == env.observation_space.shape
    return SpaceMatch.ROUGH if is_close else SpaceMatch.NONE


def missing_changes(agent: object, wrappers: Sequence[object]) -> list[Change]:
    """Return the changes that a live model's own wrappers surely make, and these do not."""
    if not (trained := _training_changes(agent)):
        return []
    supplied = {change.name for change in changes_among(wrappers, takes_masks(agent))}
    return [change for change in trained if change.certain and change.name not in supplied]


def check_wrapped(agent: object, env: HasSpaces, wrappers: Sequence[object]) -> Normaliser | None:
    """Refuse wrappers that fall short of a model's. Return its `VecNormalize`, if only that lacks.

    Args:
        agent: Any agent. Of one that is not SB3's, only the spaces are checked.
        env: What `wrap` returned.
        wrappers: The layers that `wrap` added, outermost first.
    """
    if match_spaces(agent, env) is SpaceMatch.NONE:
        wanted = [getattr(agent, name, None) for name in ("observation_space", "action_space")]
        raise InputError(
            f"{name_of(agent)} has the spaces {wanted[0]} and {wanted[1]}, but wrap= gives "
            f"{env.observation_space} and {env.action_space}, or has a VecNormalize made for "
            "others. It must add the wrappers of training, on a network of the same size"
        )
    if not sb3.is_model(agent):
        return None
    supplied, trained = changes_among(wrappers, takes_masks(agent)), _training_changes(agent)
    if missing := missing_changes(agent, wrappers):
        # A wrapper of another class may do the job of one that is missing.
        trained_names = {change.name for change in trained}
        substitutes = [change for change in supplied if change.name not in trained_names]
        if sb3.is_normaliser(layer := missing[0].layer):
            substitutes = [change for change in substitutes if change.may_scale]
            if not substitutes and missing == trained[:1]:
                return _checked_normaliser(agent, layer)
        if not substitutes:
            reason = f"is trained behind {missing[0].name}, which wrap= leaves out"
            raise needs_wrap_error(agent, reason)
    if not supplied:
        _check_spaces(agent, env.observation_space, env.action_space)
        _check_last_observation(agent, env.observation_space)
    elif not any(change.may_scale for change in supplied):
        last, space = getattr(agent, "_last_obs", None), env.observation_space
        if last is not None and isinstance(space, spaces.Box) and (last < space.low).any():
            raise needs_wrap_error(agent, "was trained behind a normaliser, which wrap= leaves out")
    return None
