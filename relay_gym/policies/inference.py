"""How to call a user's function or model: its arguments, its batches and its random numbers."""

import contextlib
import copy
import dataclasses
import inspect
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from relay_gym import checks
from relay_gym.core.jit import Flags
from relay_gym.core.streams import policy_generator
from relay_gym.policies.tensors import actions_from, call_module, is_module, without_tensors

Wrap = Callable[[Any], Any]
"""Is given an environment, and returns it inside the user's wrappers."""


@dataclasses.dataclass(frozen=True)
class InferenceOptions:
    """The keywords that say how to call a function, or another library's object.

    Attributes:
        observation: "log" or "counts", unless its `observation_space` tells. "log" by default.
        choose_relay: Whether it names relays, unless its `action_space` or a module's width tells.
        resolve: On a mesh, "exact" (the default) or "greedy", unless its own environment tells.
            A loaded SB3 model has none, so leaving this out for one gives a warning.
        channels: "beliefs" (the default) or "seen", unless its `observation_space` tells.
        deterministic: Passed to `predict`. If False, logits are sampled, and `seed` also fixes
            what the model draws.
        batched: Whether it takes all runs' observations at once. By default a function does
            not, a torch module does, and `predict` is tried.
        wrap: A function from an environment to that environment inside the wrappers of training:
            Gymnasium's, or SB3's around a `DummyVecEnv`. It is called anew for each run.
            `benchmark` also takes a dictionary of them by label.
        masked: Whether logits or Q-values choose only among the actions that the masks allow.
        per_node: True if it acts for one node of `parallel_env`, unless its spaces tell. A number
            is also that environment's `window`, unless its `action_space` or width tells.
    """

    observation: str | None = None
    choose_relay: bool | None = None
    resolve: str | None = None
    channels: str | None = None
    deterministic: bool = True
    batched: bool | None = None
    wrap: Wrap | Mapping[str, Wrap | None] | None = None
    masked: bool = False
    per_node: bool | int = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "masked", checks.flag("masked", self.masked))
        if not isinstance(self.per_node, bool):
            checks.whole("per_node (or true or false)", self.per_node, 1)

    @property
    def recorded(self) -> dict[str, Any]:
        """What stands beside the results, with the environment's arguments."""
        return {"deterministic": self.deterministic, **({"masked": True} if self.masked else {})}

    @property
    def options(self) -> dict[str, Any]:
        """The environment's arguments that were given."""
        given = {
            "observation": self.observation,
            "choose_relay": self.choose_relay or None,
            "resolve": self.resolve,
            "channels": self.channels,
        }
        return {name: value for name, value in given.items() if value is not None}


def name_of(agent: Any) -> str:
    if isinstance(agent, Mapping):
        return "per-node"
    return getattr(agent, "__name__", type(agent).__name__)


def parameters_of(agent: Any) -> set[str]:
    called = agent.forward if is_module(agent) else getattr(agent, "predict", agent)
    try:
        return set(inspect.signature(called).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()


@contextlib.contextmanager
def seeded(agent: Any, seed: int) -> Iterator[None]:
    """Seed the shared generators that a model may draw from, and then put them back."""
    seeds = policy_generator(seed).integers(2**32, size=4).tolist()
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(seeds[0])
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seeds[1])  # noqa: NPY002
        if isinstance(space := getattr(agent, "action_space", None), spaces.Space):
            restore.callback(setattr, space, "_np_random", space._np_random)
            space.seed(seeds[2])  # DQN explores with `action_space.sample`
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restore.enter_context(torch.random.fork_rng(devices))
            torch.default_generator.manual_seed(seeds[3])
            if devices:
                torch.cuda.manual_seed_all(seeds[3])
        yield


def _stacked(rows: Any) -> Any:
    """Each run's observation, as one batch."""
    if isinstance(rows[0], Mapping):
        return {key: _stacked([row[key] for row in rows]) for key in rows[0]}
    if isinstance(rows[0], tuple):
        return tuple(map(_stacked, zip(*rows, strict=True)))
    return np.asarray(rows)


class _Caller:
    """Calls one agent with the arguments that it takes, and carries its recurrent state."""

    def __init__(
        self, agent: Any, inference: InferenceOptions, normaliser: Any, actions: Any
    ) -> None:
        self.agent, self.deterministic, self.state = agent, inference.deterministic, None
        self.masked, self.actions, self.is_module = inference.masked, actions, is_module(agent)
        self.predicts = hasattr(agent, "predict")
        self.takes = parameters_of(agent)
        self.normaliser = normaliser

    def __call__(
        self, observation: Any, masks: Flags | None, starts: Flags, batched: bool = True
    ) -> Any:
        answer = without_tensors(self._answer(observation, masks, starts))
        rows, allowed = starts.shape if batched else (), masks if self.masked else None
        return actions_from(answer, self.actions, rows, allowed, self.deterministic)

    def _answer(self, observation: Any, masks: Flags | None, starts: Flags) -> Any:
        if self.predicts and starts.all():
            self.state = None
            getattr(self.agent, "reset", lambda: None)()
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        if not self.predicts:
            extras = {"action_masks": masks} if "action_masks" in self.takes else {}
            if self.is_module:
                return call_module(self.agent, observation, **extras)
            return self.agent(observation, **extras)
        offered = {
            "state": self.state,
            "episode_start": starts,
            "deterministic": self.deterministic,
            "action_masks": masks,
        }
        answer = self.agent.predict(
            observation, **{name: value for name, value in offered.items() if name in self.takes}
        )
        if isinstance(answer, tuple):
            answer, self.state = answer
        return answer


class Asker:
    """Gets an action for every run from one agent: all at once if it can, or else one by one."""

    def __init__(
        self, agent: Any, inference: InferenceOptions, normaliser: Any, actions: Any = None
    ) -> None:
        """`actions` is the action space."""
        self.caller = _Caller(agent, inference, normaliser, actions)
        self.callers: list[_Caller] = []
        self.masked = inference.masked or "action_masks" in self.caller.takes
        self.action_shape = getattr(actions, "shape", None) or ()
        # `predict` is expected to take a batch, and the first slot shows whether it does.
        by_default = None if self.caller.predicts else self.caller.is_module
        self.batched = by_default if inference.batched is None else inference.batched

    def __call__(self, observations: Any, masks: Flags | None, starts: Flags) -> Any:
        """`observations` is an array or a list, with an entry for each run."""
        if self.batched is None:
            self.batched = self._takes_a_batch(observations, masks, starts)
        if self.batched:
            return self.caller(_stacked(observations), masks, starts)
        if not self.callers:
            # An object may remember its run, so each run gets a copy of its own.
            own = copy.deepcopy if self.caller.predicts and len(starts) > 1 else lambda same: same
            self.callers = [own(self.caller) for _ in starts]
        return [
            caller(
                observations[run], None if masks is None else masks[run], starts[run, None], False
            )
            for run, caller in enumerate(self.callers)
        ]

    def _takes_a_batch(self, observations: Any, masks: Flags | None, starts: Flags) -> bool:
        """Ask a copy, so that the trial leaves no mark on the agent's memory."""
        if hasattr(self.caller.agent, "observation_space"):
            return True
        # An answer to a square batch could be along the wrong axis and still have the shape.
        count = len(starts)
        while count in getattr(observations[0], "shape", ()):
            count += 1
        rows = np.arange(count) % len(starts)
        try:
            trial = copy.deepcopy(self.caller)
        except Exception:
            return True
        try:
            batch = _stacked([observations[row] for row in rows])
            answer = trial(batch, None if masks is None else masks[rows], starts[rows])
        except Exception:  # a real fault is raised again by the calls one at a time
            return False
        return np.shape(answer) == (count, *self.action_shape)
