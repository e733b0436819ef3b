"""Getting actions from a foreign agent: its arguments, batches, recurrent state and draws."""

import contextlib
import copy
import inspect
import random
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from relay_gym.adapters.options import InferenceOptions
from relay_gym.adapters.sb3 import Normaliser, Space
from relay_gym.adapters.torch_modules import call_module, is_module, without_tensors
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import policy_generator


def is_agent(thing: object) -> bool:
    """Return whether this can be asked for an action, through `predict` or by a call."""
    return hasattr(thing, "predict") or callable(thing)


def name_of(agent: object) -> str:
    """Return what to call an agent in results and messages."""
    if isinstance(agent, Mapping):
        return "per-node"
    return getattr(agent, "__name__", type(agent).__name__)


def _parameters_of(agent: Any) -> set[str]:
    function = agent.forward if is_module(agent) else getattr(agent, "predict", agent)
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()


def takes_masks(agent: object) -> bool:
    """Return whether the agent has a parameter called `action_masks`."""
    return "action_masks" in _parameters_of(agent)


@contextlib.contextmanager
def seeded(seed: int = 0, agent: object = None) -> Iterator[None]:
    """Seed the global generators and the agent's action space, and restore them afterwards."""
    seeds = policy_generator(seed).integers(2**32, size=4).tolist()
    python_seed, numpy_seed, space_seed, torch_seed = seeds
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(python_seed)
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(numpy_seed)  # noqa: NPY002
        if isinstance(space := getattr(agent, "action_space", None), spaces.Space):
            restore.callback(setattr, space, "_np_random", space._np_random)
            space.seed(space_seed)  # DQN explores with `action_space.sample`
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restore.enter_context(torch.random.fork_rng(devices))
            torch.default_generator.manual_seed(torch_seed)
            if devices:
                torch.cuda.manual_seed_all(torch_seed)
        yield


def _stack(observations: Sequence[Any] | Numbers) -> object:
    """Return the runs' observations as one batch. Wrappers may make them dictionaries or tuples."""
    if isinstance(observations[0], Mapping):
        return {key: _stack([each[key] for each in observations]) for key in observations[0]}
    if isinstance(observations[0], tuple):
        return tuple(map(_stack, zip(*observations, strict=True)))
    return np.asarray(observations)


class Actor:
    """Gets an action for every run from one agent: all at once if it can, or else one by one.

    Attributes:
        needs_masks: Whether `act` must be given masks.
        state: The agent's recurrent state.
    """

    def __init__(
        self,
        agent: Any,
        inference: InferenceOptions,
        action_space: Space,
        normaliser: Normaliser | None = None,
    ) -> None:
        self.agent, self.action_space, self.normaliser = agent, action_space, normaliser
        self.deterministic, self.masked = inference.deterministic, inference.masked
        self.is_module, self.has_predict = is_module(agent), hasattr(agent, "predict")
        self.parameters = _parameters_of(agent)
        self.state: object = None
        self.needs_masks = inference.masked or "action_masks" in self.parameters
        self._run_actors: list[Actor] = []
        self._batched = inference.batched
        # Whether `predict` takes a batch is left open until the first slot shows it.
        if self._batched is None and not self.has_predict:
            self._batched = self.is_module

    def act(
        self, observations: Sequence[object] | Numbers, masks: Flags | None, starts: Flags
    ) -> ArrayLike:
        """Return the agent's action for each run, unchecked.

        Args:
            observations: An observation for each run.
            masks: For each run, which actions are allowed.
            starts: For each run, whether an episode begins with this observation.
        """
        if self._batched is None:
            self._batched = self._takes_a_batch(observations, masks, starts)
        if self._batched:
            return self._ask(_stack(observations), masks, starts)
        if not self._run_actors:
            # An object may remember its run, so each run gets a copy of its own.
            needs_copies = self.has_predict and len(starts) > 1
            self._run_actors = [copy.deepcopy(self) if needs_copies else self for _ in starts]
        run_masks = [None] * len(starts) if masks is None else masks
        return [
            actor._ask(observations[run], run_masks[run], starts[run, None], batched=False)
            for run, actor in enumerate(self._run_actors)
        ]

    def _takes_a_batch(
        self, observations: Sequence[object] | Numbers, masks: Flags | None, starts: Flags
    ) -> bool:
        """Try a batch on a copy of the agent, so that the trial leaves no mark on its memory."""
        if hasattr(self.agent, "observation_space"):
            return True
        # An answer to a square batch could be along the wrong axis and still have the shape.
        size = len(starts)
        while size in getattr(observations[0], "shape", ()):
            size += 1
        rows = np.arange(size) % len(starts)
        try:
            trial = copy.deepcopy(self)
        except Exception:  # what cannot be copied cannot be called run by run either
            return True
        try:
            batch = _stack([observations[row] for row in rows.tolist()])
            actions = trial._ask(batch, None if masks is None else masks[rows], starts[rows])
        except Exception:  # a real fault is raised again by the calls one at a time
            return False
        return np.shape(actions) == (size, *(self.action_space.shape or ()))

    def _ask(
        self, observation: object, masks: Flags | None, starts: Flags, batched: bool = True
    ) -> Any:
        """Return the agent's actions for a batch, or else its action for one observation."""
        output = without_tensors(self._call(observation, masks, starts))
        space, batch_shape = self.action_space, starts.shape if batched else ()
        if not isinstance(space, spaces.Discrete) or not isinstance(output, np.ndarray):
            return output
        if output.shape == (*batch_shape, 1):
            return output[..., 0]
        if output.dtype.kind != "f" or output.ndim != len(batch_shape) + 1:
            return output
        if output.shape != (*batch_shape, space.n):
            raise InputError(
                f"the policy's outputs have the shape {output.shape}, but a value for each action "
                f"makes {(*batch_shape, int(space.n))}. See choose_relay= and per_node= for other "
                "actions"
            )
        return space.start + self._choose(output, masks)

    def _choose(self, values: Floats, masks: Flags | None) -> Numbers:
        """Return the index of the action to take, from logits or Q-values along the last axis."""
        if np.isnan(values).any():
            raise InputError("the policy's outputs have a NaN")
        if not self.deterministic:  # the Gumbel-max trick, which draws from the softmax
            values = values + np.random.gumbel(size=values.shape)  # noqa: NPY002
        if self.masked and masks is not None:
            values = np.where(masks, np.maximum(values, np.finfo(values.dtype).min), -np.inf)
        return values.argmax(axis=-1)

    def _call(self, observation: object, masks: Flags | None, starts: Flags) -> object:
        if self.has_predict and starts.all():
            self.state = None
            if hasattr(self.agent, "reset"):
                self.agent.reset()
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        if not self.has_predict:
            keywords = {"action_masks": masks} if "action_masks" in self.parameters else {}
            if self.is_module:
                return call_module(self.agent, observation, **keywords)
            return self.agent(observation, **keywords)
        offered = {
            "state": self.state,
            "episode_start": starts,
            "deterministic": self.deterministic,
            "action_masks": masks,
        }
        accepted = {name: value for name, value in offered.items() if name in self.parameters}
        output = self.agent.predict(observation, **accepted)
        if isinstance(output, tuple):
            output, self.state = output
        return output
