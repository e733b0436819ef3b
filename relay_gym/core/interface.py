"""How agents see and steer a network: one central agent, or one agent at each node.

*Actions* are what the rules of the slot take, such as a mesh's schedule. *Raw actions* are what an
agent gives, such as scores, and are decoded into actions.
"""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Generic

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.core.jit import Flags, Ints, Words
from relay_gym.core.observing import counts_from, read_only, space_of
from relay_gym.core.protocols import DecoderT, NetworkT, Numbers, StateT, ViewT
from relay_gym.core.sensing import NEVER

SHOWING = {"observation": ("log", "counts"), "channels": ("beliefs", "seen")}
"""The options of every `Interface`."""


class Interface(abc.ABC, Generic[NetworkT, StateT, ViewT, DecoderT]):
    """How an agent sees and steers a network, under one choice of an environment's arguments."""

    OPTIONS: ClassVar[dict[str, tuple[Any, ...]]]
    """Each argument's values, the default first."""
    REWARDS: ClassVar[tuple[str, ...]]
    decode: ClassVar[Any]
    """A kernel `(view, decoder, given, actions)`. It returns False if `check` would refuse."""
    fill_observations: ClassVar[Any]
    """A kernel `(view, observations)`."""
    step: ClassVar[Any]
    """A kernel `(state, decoder, given, reward, observations, rewards)` for an environment's whole
    step. It too may return False, and then changes nothing."""
    observation_space: spaces.Box
    action_space: spaces.Space[Any]

    def __init__(self, network: NetworkT, **options: Any) -> None:
        checks.keys(f"argument for a network of {network.size}", options, self.OPTIONS)
        self.network = network
        self.options = {name: values[0] for name, values in self.OPTIONS.items()}
        for name, value in options.items():
            known = self.OPTIONS[name]
            is_flag = isinstance(known[0], bool)
            checked = checks.flag(name, value) if is_flag else checks.choice(name, value, known)
            self.options[name] = checked

    def make_observation_space(self, queues: int, tops: ArrayLike) -> None:
        """Make the observation space: the queues, then channels with these greatest capacities."""
        observation, self.queues = self.options["observation"], queues
        self.shows_reports = self.options["channels"] == "seen"
        if self.shows_reports:
            oldest = math.log1p(NEVER) if observation == "log" else NEVER
            tops = np.append(tops, np.full(np.shape(tops), oldest))
        self.observation_space = space_of(observation, queues, tops, self.network.sees_all)

    def observe(self, view: ViewT) -> Numbers:
        """A fresh array, with a row for each run."""
        space = self.observation_space
        out = np.empty((view.channels.shape[1], *space.shape), space.dtype)
        self.fill_observations(view, out)
        if self.shows_reports:
            self.put_reports(view, out)
        return out

    def put_reports(self, view: ViewT, out: Numbers) -> None:
        """In place of the beliefs: each channel's last report, and then each report's age."""
        reports, ages = (view.channels, 0 * view.channels) if self.network.sees_all else view.seen
        is_log = self.options["observation"] == "log"
        out[:, self.queues :] = np.vstack([reports, np.log1p(ages) if is_log else ages]).T

    def parts_of(self, observations: Numbers) -> tuple[Ints, Numbers]:
        """The queues and the channels in observations, with runs along the last axis."""
        counts = counts_from(observations, self.queues, self.options["observation"])
        channels = np.array(observations[:, self.queues :].T, float, order="C")
        if self.network.sees_all:
            channels = np.rint(channels).astype(np.int64)
        return np.array(counts, np.int64, order="C"), read_only(channels)

    @abc.abstractmethod
    def masks(self, view: ViewT) -> Flags: ...

    @abc.abstractmethod
    def view_from(self, observations: Numbers) -> ViewT:
        """The inverse of `observe`."""

    @abc.abstractmethod
    def new_action_buffers(self, runs: int) -> tuple[DecoderT, Numbers]:
        """A decoder, and room for what the agents give."""

    @abc.abstractmethod
    def store_actions(self, raw_actions: Numbers, rows: Any, name: str) -> None:
        """Store the agents' actions, a row a run. A bad one may be left for `check`."""

    @abc.abstractmethod
    def store_action(self, raw_actions: Numbers, action: Any) -> None:
        """`put`, for a batch of one."""

    @abc.abstractmethod
    def raise_for_actions(self, raw_actions: Numbers, name: str) -> None:
        """Raise the error that names a bad action."""

    @abc.abstractmethod
    def encode(self, actions: Ints) -> Numbers:
        """What an agent would give for these actions, a row a run."""

    @abc.abstractmethod
    def reset_options(self) -> dict[str, tuple[tuple[int, ...], Any, str]]:
        """For each option of `reset`: its shape, its greatest values, and what it lists."""

    @abc.abstractmethod
    def apply_reset_options(self, state: StateT, runs: Ints, first: Mapping[str, Ints]) -> None:
        """Put those options' values into these runs."""

    @abc.abstractmethod
    def render(
        self, state: StateT, raw_actions: Numbers, run: int, slot: int, mode: str
    ) -> Any: ...


class Access(abc.ABC, Generic[NetworkT, ViewT]):
    """Nodes that contend for each slot with no scheduler, in a batch of runs."""

    OPTIONS: ClassVar[dict[str, Any]]
    """The arguments of the `Interface` that it gives actions to."""
    window: int
    observation_spaces: list[spaces.Box]  # for each node
    action_spaces: list["spaces.Discrete[np.int64]"]

    @abc.abstractmethod
    def __init__(
        self, network: NetworkT, runs: int, window: int | None, observation: str
    ) -> None: ...

    @abc.abstractmethod
    def restart(self, view: ViewT, keys: Words) -> None: ...

    @abc.abstractmethod
    def contend(self, view: ViewT, choices: Ints, raw_actions: Numbers) -> None:
        """From the nodes' actions, shaped (node, run), to what a scheduler would give."""

    @abc.abstractmethod
    def listen(self, view: ViewT) -> None:
        """Begin the next slot."""

    @abc.abstractmethod
    def observe(self, view: ViewT) -> Numbers:
        """Shaped (run, node, feature)."""

    @abc.abstractmethod
    def masks(self, view: ViewT) -> NDArray[np.int8]:
        """Shaped (run, node, action)."""

    @abc.abstractmethod
    def counters(self) -> dict[str, Ints]:
        """Collisions so far in each run, by name."""
