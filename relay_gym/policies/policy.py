"""A policy, and the deciders that apply it to a batch of runs.

A `Policy` is a rule with its settings. To play, it makes `Decider`s, which hold the memory and the
random streams of one batch. So one policy can serve many evaluations at once.
"""

import abc
import copy
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Generic, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.jit import Flags, Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers, ViewT
from relay_gym.core.streams import draw_keys, policy_generator
from relay_gym.files import Document
from relay_gym.scenarios.kinds import kind_of

NetworkT = TypeVar("NetworkT", bound=Network, default=Any)
"""The network that a policy plays. Shared code leaves it out, and takes a policy of any."""


class Decider(abc.ABC, Generic[ViewT]):
    """A policy at work on a batch of runs. It holds their memory."""

    @abc.abstractmethod
    def restart(self, runs: Ints, keys: Words) -> None:
        """Clear these runs' memory and start their random streams from the keys."""

    @abc.abstractmethod
    def decide(self, view: ViewT, actions: Ints) -> None:
        """Write this slot's action for every run into `actions`."""

    def counters(self) -> dict[str, Ints]:
        """Return each run's counts of events so far, by name."""
        return {}


class Policy(abc.ABC, Generic[NetworkT]):
    """A rule for scheduling, with Stable-Baselines3's `predict`.

    A subclass gives `deciders`, and sets those of the attributes below that apply to it.
    """

    name = "policy"
    action_options: Mapping[str, bool] = MappingProxyType({})
    """The arguments that an environment needs if it is to offer all of this policy's actions."""
    uses_rates = False
    """Whether it was built from this scenario's own channel and arrival rates."""
    compiled = False
    """Whether all its deciders are kernels."""
    needs_channels = ""
    """Why it must see this slot's channels, if it must."""
    training: Document | None = None
    """The `slots` and `seconds` that a learned policy took, as far as they are known."""
    slow = False
    """Whether a slot can take milliseconds, so that it is played only when asked for."""
    window = 0
    """The mini-slots of a distributed policy's contention (W), and 0 for a central one."""
    default_guard: int | bool | None = None
    """The backlog above which `mws` takes over, unless the user says otherwise."""
    notes: tuple[str, ...] = ()
    """What a reader of its results should know."""
    options: Mapping[str, object] | None = None
    """The arguments of the environment that `predict` serves, where that is known."""

    def __init__(self, scenario: NetworkT) -> None:
        self.scenario, self.kind = scenario, kind_of(scenario)
        self._interfaces: dict[str, Interface] = {}
        self.seed(None)

    @abc.abstractmethod
    def deciders(self, scenario: NetworkT, runs: int) -> list[Decider]:
        """Return new deciders for a batch. In each slot a later one may overrule an earlier one."""

    @property
    def central(self) -> bool:
        """Whether one scheduler decides for the whole network, without contention."""
        return not self.window

    @property
    def schedules(self) -> str | None:
        """Whether its schedules are "exact" or "greedy", or None if it has no such choice."""
        resolve = self.settings().get("resolve")
        return None if resolve is None else str(resolve)

    def named(self, name: str) -> Self:
        """Return a copy under another name, which leaves the user's object as it was."""
        renamed = copy.copy(self)
        renamed.name = name
        return renamed

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        return {}

    def overhead(self, scenario: NetworkT) -> float:
        """Return the share of a slot that its contention takes."""
        return 0

    def fit(self, options: Mapping[str, object]) -> None:
        """Prepare for an environment with these arguments, or refuse it."""
        if options["channels"] == "seen":
            raise InputError(f'{self.name} works from beliefs, so leave out channels="seen"')
        self.options, self._interfaces = options, {}
        if any(needed and not options[name] for name, needed in self.action_options.items()):
            self.keep_to_basic_actions()

    def need_same_observations(self, scenario: Network) -> None:
        """Refuse a network of the right size whose observations have other parts."""
        if scenario.has_deadlines != self.scenario.has_deadlines:
            made = "with" if self.scenario.has_deadlines else "without"
            raise InputError(f"{self.name} was made {made} deadlines, so its observations differ")

    def keep_to_basic_actions(self) -> None:
        """Do without the actions that `action_options` asks for. By default, refuse to."""
        needed = ", ".join(f"{name}={value}" for name, value in self.action_options.items())
        raise InputError(f"{self.name} needs more actions, so make the environment with {needed}")

    def seed(self, seed: int | None) -> None:
        """Seed the random streams of `predict`, and reset it. None gives a fresh seed."""
        self._keys = policy_generator(None if seed is None else checks.whole("seed", seed, 0))
        self.reset()

    def reset(self) -> None:
        """Forget everything, as at the start of an episode."""
        # The deciders of `predict`, and which of their runs need a restart.
        self._session: tuple[list[Decider], Flags] | None = None

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Numbers, object]:
        """Return the action for one observation, or the actions for a batch.

        Args:
            observation: One observation, or a row for each run.
            state: Handed back unchanged, as the policy keeps its own memory.
            episode_start: For all runs or for each, whether to forget the episode so far. A batch
                of another size than the last begins afresh too.
            deterministic: Changes nothing: where a scheduler draws lots, that is its rule.

        Returns:
            The action or actions, and `state`.

        Raises:
            InputError: If `observation` or `episode_start` does not fit the network or the batch.

        Example:
            >>> import gymnasium as gym
            >>> from relay_gym import baselines
            >>> env = gym.make("RelayNetwork-v0")
            >>> action, _ = baselines.make("mws", env).predict(env.reset(seed=0)[0])
            >>> env.action_space.contains(action)
            True
        """
        array = np.asarray(observation)
        interface = self._interface_for(array.dtype)
        (size,) = interface.observation_space.shape
        if array.ndim not in (1, 2) or array.shape[-1] != size or array.size == 0:
            raise InputError(
                f"observation must have the shape ({size},) or (batch, {size}) for a network of "
                f"{self.scenario.size}, got {array.shape}"
            )
        batch = array.reshape(-1, size)
        view, actions = interface.view_from(batch), self.kind.new_actions(self.scenario, len(batch))
        for decider in self._deciders_for(len(batch), episode_start):
            decider.decide(view, actions)
        rows = interface.encode(actions)
        return rows.reshape(array.shape[:-1] + rows.shape[1:]), state

    def _interface_for(self, dtype: np.dtype[np.generic]) -> Interface:
        """Return the interface for logarithms or for counts, as the observations' type suggests."""
        # Under partial sensing counts are floating-point too, but wider than logarithms.
        is_wide = dtype == np.float64 and not self.scenario.sees_all and not self.options
        observation = "log" if dtype.kind == "f" and not is_wide else "counts"
        if observation not in self._interfaces:
            options = dict(self.options or {})
            if options.get("observation") != "counts":
                options["observation"] = observation
            self._interfaces[observation] = self.kind.interface(self.scenario, **options)
        return self._interfaces[observation]

    def _deciders_for(self, runs: int, episode_start: ArrayLike | None) -> list[Decider]:
        """Return the deciders of `predict`, after restarting the runs whose episode begins."""
        if self._session is None or len(self._session[1]) != runs:
            self._session = self.deciders(self.scenario, runs), np.ones(runs, bool)
        deciders, needs_restart = self._session
        if episode_start is not None:
            starts = np.asarray(episode_start, bool).ravel()
            if len(starts) not in (1, runs):
                raise InputError(f"episode_start must have 1 or {runs} entries, got {len(starts)}")
            needs_restart |= starts
        (restarting,) = needs_restart.nonzero()
        if len(restarting):
            keys = draw_keys(self._keys, len(restarting))
            for decider in deciders:
                decider.restart(restarting, keys)
            needs_restart[:] = False
        return deciders
