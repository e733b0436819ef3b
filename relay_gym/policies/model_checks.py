"""Whether a Stable-Baselines3 model would be shown what it saw in training."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from relay_gym.checks import InputError
from relay_gym.core.observing import queue_bound
from relay_gym.policies.inference import name_of, parameters_of
from relay_gym.policies.wrapper_stacks import Change, changes_in, is_a, layers_of, normalises

USE_WRAP = (
    "Play it through its own wrappers: evaluate(model, scenario, wrap=f), where f(env) returns "
    "env wrapped as in training"
)


def refusal(agent: Any, reason: str) -> InputError:
    return InputError(f"{name_of(agent)} {reason}. {USE_WRAP}")


def is_model(agent: Any) -> bool:
    return is_a(agent, "BaseAlgorithm") or is_a(agent, "BaseModel")


def training_layers(agent: Any) -> list[Any]:
    """A loaded model has none."""
    return layers_of(agent.get_env()) if is_a(agent, "BaseAlgorithm") else []


def _changes(agent: Any, layers: list[Any]) -> list[Change]:
    return changes_in(layers, "action_masks" in parameters_of(agent))


def has_statistics(normaliser: Any) -> bool:
    """Whether it has seen an observation."""
    kept = normaliser.obs_rms
    return all(part.count >= 1 for part in (kept.values() if isinstance(kept, Mapping) else [kept]))


def is_queue(space: spaces.Box) -> Any:
    """Which entries of a bare observation are queues. A link's bound may be above theirs."""
    bound = queue_bound("log" if space.dtype == np.float32 else "counts")
    return space.high == np.asarray(bound, space.dtype)


def _could_be_bare(observations: Any, space: Any) -> bool:
    """Within its bounds a bare observation has channels, and counts or their logarithms."""
    values = np.asarray(observations, float)
    if not ((values >= space.low) & (values <= space.high)).all():
        return False
    values = values[..., is_queue(space)]
    nearest = np.log1p(np.rint(np.expm1(values))) if space.dtype == np.float32 else np.rint(values)
    return np.allclose(values, nearest, rtol=1e-6, atol=0)


def _check_last_observation(agent: Any, space: spaces.Space[Any]) -> None:
    """A model keeps its last observation, even in its file. That this differs from
    `_last_original_obs` proves nothing, as the two are from different slots."""
    last = getattr(agent, "_last_obs", None)
    if last is not None and not _could_be_bare(last, space):
        raise refusal(
            agent,
            "was trained on observations that VecNormalize or another wrapper had changed, and "
            "that wrapper is not part of the model",
        )


def _attached(agent: Any, normaliser: Any) -> Any:
    if agent.num_timesteps and not has_statistics(normaliser):
        raise refusal(agent, "has a new VecNormalize, without the statistics of its training")
    return normaliser


def _check_spaces(agent: Any, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
    for kind, given in (("observation", observations), ("action", actions)):
        if (own := getattr(agent, f"{kind}_space")) != given:
            raise refusal(agent, f"has the {kind} space {own}, which is not the environment's")


def check_bare(agent: Any, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> Any:
    """Refuse a model that needs wrappers. Return its attached `VecNormalize`, if that is all."""
    if not is_model(agent):
        return getattr(agent, "get_vec_normalize_env", lambda: None)()
    _check_spaces(agent, observations, actions)
    if hasattr(agent, "beneath"):
        raise refusal(agent, "was trained behind relay_gym.wrappers.OnTopOf")
    layers = training_layers(agent)
    changes = _changes(agent, layers)
    if len(changes) == 1 and normalises(changes[0].layer):
        return _attached(agent, changes[0].layer)
    if changes:
        names = " and ".join(change.name for change in changes)
        does = "changes" if any(change.certain for change in changes) else "may change"
        raise refusal(agent, f"is trained behind {names}, which {does} what it sees or does")
    _check_last_observation(agent, observations)
    # Only a VecNormalize sets this in an on-policy model, and a new `env` clears `_last_obs`.
    if (
        is_a(agent, "OnPolicyAlgorithm")
        and agent._last_original_obs is not None
        and agent._last_obs is None
        and not any(is_a(layer, "VecNormalize") for layer in layers)
    ):
        raise refusal(
            agent,
            "was trained behind a VecNormalize that its present environment lacks (if that scaled "
            "only rewards, load the model without env=)",
        )
    return None


def _outline(space: spaces.Space[Any]) -> Any:
    """All of a space but the values of its bounds, which may hang on an episode's length."""
    if isinstance(space, spaces.Dict):
        return {key: _outline(part) for key, part in space.items()}
    if isinstance(space, spaces.Box):
        return space.dtype, space.bounded_below.tolist(), space.bounded_above.tolist()
    return space


def fit(agent: Any, env: Any) -> int:
    """2 if a wrapped environment has the agent's spaces, 1 if only bounds differ, or else 0."""
    for layer in layers_of(env):
        # A loaded VecNormalize has the spaces in its file, whatever it is put around.
        if is_a(layer, "VecNormalize") and (
            _outline(layer.observation_space) != _outline(layer.venv.observation_space)
            or layer.action_space != layer.venv.action_space
        ):
            return 0
    own = getattr(agent, "observation_space", env.observation_space)
    same_actions = getattr(agent, "action_space", env.action_space) == env.action_space
    if own == env.observation_space and same_actions:
        return 2
    if not is_model(agent):
        return int(own.shape == env.observation_space.shape)
    return int(same_actions and _outline(own) == _outline(env.observation_space))


def left_out(agent: Any, wrappers: list[Any]) -> list[Change]:
    """What changes things in a live model's own environment, and is not among these wrappers."""
    trained = _changes(agent, training_layers(agent))
    given = {change.name for change in _changes(agent, wrappers)} if trained else set()
    return [change for change in trained if change.certain and change.name not in given]


def check_wrapped(agent: Any, env: Any, wrappers: list[Any]) -> Any:
    """Refuse wrappers that fall short of the model's. Return its attached `VecNormalize`, if that
    is all that they lack."""
    if not fit(agent, env):
        wanted = [getattr(agent, name, None) for name in ("observation_space", "action_space")]
        raise InputError(
            f"{name_of(agent)} has the spaces {wanted[0]} and {wanted[1]}, but wrap= gives "
            f"{env.observation_space} and {env.action_space}, or has a VecNormalize made for "
            "others. It must add the wrappers of training, on a network of the same size"
        )
    if not is_model(agent):
        return None
    given, missing = _changes(agent, wrappers), left_out(agent, wrappers)
    trained = _changes(agent, training_layers(agent))
    # A wrapper of another class may do the job of one that is missing.
    others = [change for change in given if change.name not in {each.name for each in trained}]
    if missing and normalises(missing[0].layer):
        others = [change for change in others if change.may_scale]
        if not others and missing == trained[:1]:
            return _attached(agent, missing[0].layer)
    if missing and not others:
        raise refusal(agent, f"is trained behind {missing[0].name}, which wrap= leaves out")
    if not given:
        _check_spaces(agent, env.observation_space, env.action_space)
        _check_last_observation(agent, env.observation_space)
    elif not any(change.may_scale for change in given):
        last, space = getattr(agent, "_last_obs", None), env.observation_space
        if last is not None and isinstance(space, spaces.Box) and (last < space.low).any():
            raise refusal(agent, "was trained behind a normaliser, which wrap= leaves out")
    return None
