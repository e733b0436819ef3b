"""Finding the wrappers that change what a model sees or does.

A wrapper's class often tells. Where it does not, a copy of the wrapper is played and watched.
"""

import copy
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from numpy.typing import ArrayLike

from relay_gym.adapters import sb3
from relay_gym.adapters.calling import seeded

_PROBE_STEPS = 500
_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_TRANSPARENT = {
    *("Env", "Wrapper", "RewardWrapper", "NormalizeReward", "TimeLimit", "Autoreset"),
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
    *("RenderCollection", "HumanRendering", "Monitor", "VecEnv", "VecEnvWrapper", "VecMonitor"),
    *("VecCheckNan", "VecVideoRecorder", "VecNormalize"),
}
"""Libraries' classes whose `step` and `reset` pass observations and actions on as they are.
`VecNormalize` is one only with `norm_obs=False`."""
_NEVER_SCALING = (
    *("FrameStackObservation", "VecFrameStack", "FlattenObservation", "TimeAwareObservation"),
    *("ActionMasker", "ActionWrapper", "RepeatAction"),
)
"""Classes that may rearrange an observation or add to it, but leave its values alone."""


class Change(NamedTuple):
    """A wrapper that changes observations, actions or masks."""

    name: str
    layer: object  # None if it is in another process
    certain: bool  # False if it could not be tried

    @property
    def may_scale(self) -> bool:
        """Whether it may change the values in an observation."""
        return not sb3.is_a(self.layer, *_NEVER_SCALING)


def changes_among(layers: Sequence[object], uses_masks: bool) -> list[Change]:
    """Return the layers that change something, in order. Masks count only with `uses_masks`."""
    changes = []
    for layer in layers:
        if sb3.is_a(layer, "SB3VecEnvWrapper"):  # SuperSuit's, which only gives SB3 its interface
            continue
        if sb3.is_vec_env(layer) and sb3.is_a(layer, "SubprocVecEnv"):
            if not getattr(layer, "closed", False):
                changes += _remote_changes(*layer.env_method("__str__", indices=0))
        elif isinstance(layer, gymnasium.Wrapper) or sb3.is_vec_wrapper(layer):
            verdict = _changes_anything(layer, uses_masks and hasattr(type(layer), "action_masks"))
            if verdict is not False:
                changes.append(Change(type(layer).__name__, layer, certain=bool(verdict)))
    return changes


def _is_transparent(wrapper_class: type) -> bool:
    """Return whether the class inherits all its ways of stepping from transparent classes."""
    methods = {"step", "reset", "step_async", "step_wait"}
    return all(
        base.__name__ in _TRANSPARENT and base.__module__.startswith(_LIBRARIES)
        for base in wrapper_class.__mro__
        if methods & vars(base).keys()
    )


def _changes_anything(wrapper: sb3.HasSpaces, has_masks: bool) -> bool | None:
    """Return whether a wrapper changes anything, or None if there is no telling."""
    inner = getattr(wrapper, "env" if isinstance(wrapper, gymnasium.Wrapper) else "venv")
    if type(wrapper) is gymnasium.wrappers.FlattenObservation:
        return wrapper.observation_space != inner.observation_space
    made_to_change = isinstance(wrapper, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
    if made_to_change or sb3.is_normaliser(wrapper):
        return True
    if _is_transparent(type(wrapper)) and not has_masks:
        return False
    if wrapper.observation_space != inner.observation_space:
        return True
    try:
        with seeded():
            return _probe(wrapper, inner, has_masks)
    except Exception:  # it cannot be copied, or does not run alone
        return None


def _observation_in(returned: object) -> object:
    return returned[0] if isinstance(returned, tuple) else returned


class _Spy:
    """Stands between a wrapper and a bare environment of either library, and notes what passes."""

    def __init__(self, env: Any) -> None:
        self.spied_env = env
        self.actions_seen: list[ArrayLike] = []

    def __getattr__(self, name: str) -> object:
        return getattr(self.spied_env, name)

    def _note(self, returned: object) -> object:
        self.observation_seen = copy.deepcopy(_observation_in(returned))
        return returned

    def reset(self, **arguments: object) -> object:
        return self._note(self.spied_env.reset(**arguments))

    def step(self, action: ArrayLike) -> object:
        self.actions_seen.append(copy.copy(action))
        return self._note(self.spied_env.step(action))

    def step_async(self, actions: ArrayLike) -> None:
        self._pending = actions

    def step_wait(self) -> object:
        return self.step(self._pending)


def _probe(wrapper: Any, inner: object, has_masks: bool) -> bool:
    """Return whether a copy of a wrapper, over a copy of the bare environment, changes anything."""
    is_single = isinstance(wrapper, gymnasium.Wrapper)
    bare = copy.deepcopy(wrapper.unwrapped)
    spy, trial = _Spy(bare), object.__new__(type(wrapper))
    # A VecEnvWrapper's `class_attributes` cannot be copied, and nothing writes to them.
    shared = vars(wrapper).get("class_attributes")
    stand_ins = {id(wrapper.unwrapped): bare, id(inner): spy, id(shared): shared}
    vars(trial).update(copy.deepcopy(vars(wrapper), stand_ins))
    space = copy.deepcopy(wrapper.action_space)
    space.seed(0)
    returned = trial.reset(seed=0) if is_single else trial.reset()
    for _ in range(_PROBE_STEPS):
        if not data_equivalence(_observation_in(returned), spy.observation_seen, exact=True):
            return True
        if has_masks and not np.array_equal(trial.action_masks(), bare.action_masks()):
            return True
        action = space.sample() if is_single else np.array([space.sample()] * bare.num_envs)
        spy.actions_seen.clear()
        returned = trial.step(copy.copy(action))
        if len(spy.actions_seen) != 1 or not np.array_equal(spy.actions_seen[0], action):
            return True
        if is_single and any(returned[2:4]):  # terminated or truncated
            returned = trial.reset()
    return False


def _descendants(parent: type) -> list[type]:
    children: list[type] = parent.__subclasses__()
    return children + [each for child in children for each in _descendants(child)]


def _remote_changes(text: object) -> list[Change]:
    """Return the wrappers in another process whose classes are not known to be transparent."""
    # The text reads <Outer<Inner<Env<its id>>>>, or <Outer<Inner<Env instance>>>.
    names = re.findall(r"<(\w+)(?=<\w+[< ])", str(text))
    known = {each.__name__ for each in _descendants(gymnasium.Wrapper) if _is_transparent(each)}
    return [Change(name, None, certain=False) for name in names if name not in known]
