"""Finding the wrappers that change what a model sees or does.

Stable-Baselines3's classes are known by name, so that it is never imported here.
"""

import copy
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from relay_gym.policies.inference import seeded

PROBE_STEPS = 500
_HARMLESS = {
    *("Wrapper", "RewardWrapper", "NormalizeReward", "TimeLimit", "Autoreset", "OrderEnforcing"),
    *("PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"),
    *("HumanRendering", "Monitor", "VecEnvWrapper", "VecMonitor", "VecCheckNan"),
    *("VecVideoRecorder", "VecNormalize"),
}
"""Libraries' classes whose `step` and `reset` pass observations and actions on as they are.
`VecNormalize` is one only with `norm_obs=False`."""
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


class Change(NamedTuple):
    """A wrapper that changes observations, actions or masks."""

    name: str
    layer: Any  # None if it is in another process
    certain: bool  # False if it could not be tried

    @property
    def may_scale(self) -> bool:
        """Whether it may change the values in an observation."""
        keeps = ("FrameStackObservation", "VecFrameStack", "FlattenObservation", "ActionMasker")
        keeps_too = ("TimeAwareObservation", "RepeatAction", "ActionWrapper")
        return not any(is_a(self.layer, name) for name in (*keeps, *keeps_too))


def is_a(thing: Any, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(thing).__mro__)


def normalises(layer: Any) -> bool:
    return is_a(layer, "VecNormalize") and layer.norm_obs


def _inner(layer: Any) -> Any:
    if isinstance(layer, gymnasium.Wrapper):
        return layer.env
    if is_a(layer, "VecEnvWrapper"):
        return layer.venv
    return layer.envs[0] if is_a(layer, "DummyVecEnv") else None


def layers_of(env: Any) -> list[Any]:
    """From the outermost wrapper to the environment; of a `DummyVecEnv`, to its first."""
    return [] if env is None else [env, *layers_of(_inner(env))]


def changes_in(layers: list[Any], masked: bool) -> list[Change]:
    """Outermost first. `masked` says whether the model is given masks."""
    found = []
    for layer in layers:
        if is_a(layer, "SB3VecEnvWrapper"):  # SuperSuit's, which only gives SB3 its interface
            continue
        if is_a(layer, "SubprocVecEnv") and not layer.closed:
            found += _remote_changes(layer)
        elif isinstance(layer, gymnasium.Wrapper) or is_a(layer, "VecEnvWrapper"):
            changes = _changes(layer, masked and hasattr(type(layer), "action_masks"))
            if changes is not False:
                found.append(Change(type(layer).__name__, layer, certain=bool(changes)))
    return found


def _is_harmless(kind: type) -> bool:
    """Whether all the class's ways of stepping are inherited from harmless ones."""
    methods = {"step", "reset", "step_async", "step_wait"}
    return all(
        base.__name__ in ("Env", "VecEnv", *_HARMLESS) and base.__module__.startswith(_LIBRARIES)
        for base in kind.__mro__
        if methods & vars(base).keys()
    )


def _changes(layer: Any, has_masks: bool) -> bool | None:
    """None if there is no telling."""
    if type(layer) is gymnasium.wrappers.FlattenObservation:
        return layer.observation_space != layer.env.observation_space
    if normalises(layer) or isinstance(
        layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper
    ):
        return True
    if _is_harmless(type(layer)) and not has_masks:
        return False
    if layer.observation_space != _inner(layer).observation_space:
        return True
    try:
        with seeded(None, 0):
            return _probe(layer, has_masks)
    except Exception:  # it cannot be copied, or does not run alone
        return None


class _Spy:
    """Stands beneath a wrapper, and notes what passes."""

    def __init__(self, env: Any) -> None:
        self.watched = env
        self.taken: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.watched, name)

    def _note(self, returned: Any) -> Any:
        self.shown = copy.deepcopy(_observation(returned))
        return returned

    def reset(self, **arguments: Any) -> Any:
        return self._note(self.watched.reset(**arguments))

    def step(self, action: Any) -> Any:
        self.taken.append(copy.copy(action))
        return self._note(self.watched.step(action))

    def step_async(self, actions: Any) -> None:
        self._pending = actions

    def step_wait(self) -> Any:
        return self.step(self._pending)


def _observation(returned: Any) -> Any:
    return returned[0] if isinstance(returned, tuple) else returned


def _probe(layer: Any, has_masks: bool) -> bool:
    """Whether a copy of one wrapper, over a copy of the bare environment, changes anything."""
    single = isinstance(layer, gymnasium.Wrapper)
    bare = copy.deepcopy(layer.unwrapped)
    spy, trial = _Spy(bare), object.__new__(type(layer))
    # A VecEnvWrapper's `class_attributes` cannot be copied, and nothing writes to them.
    shared = vars(layer).get("class_attributes")
    stand_ins = {id(layer.unwrapped): bare, id(_inner(layer)): spy, id(shared): shared}
    vars(trial).update(copy.deepcopy(vars(layer), stand_ins))
    space = copy.deepcopy(layer.action_space)
    space.seed(0)
    returned = trial.reset(seed=0) if single else trial.reset()
    for _ in range(PROBE_STEPS):
        if not data_equivalence(_observation(returned), spy.shown, exact=True):
            return True
        if has_masks and not np.array_equal(trial.action_masks(), bare.action_masks()):
            return True
        action = space.sample() if single else np.array([space.sample()] * bare.num_envs)
        spy.taken.clear()
        returned = trial.step(copy.copy(action))
        if not np.array_equal(spy.taken, [action]):
            return True
        if single and any(returned[2:4]):
            returned = trial.reset()
    return False


def _descendants(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


def _remote_changes(envs: Any) -> list[Change]:
    """Wrappers in another process cannot be tried, so their classes must vouch for them."""
    (text,) = envs.env_method("__str__", indices=0)
    # It reads <Outer<Inner<Env<its id>>>>, or <Outer<Inner<Env instance>>>.
    names = re.findall(r"<(\w+)(?=<\w+[< ])", text)
    harmless = {kind.__name__ for kind in _descendants(gymnasium.Wrapper) if _is_harmless(kind)}
    return [Change(name, None, certain=False) for name in names if name not in harmless]
