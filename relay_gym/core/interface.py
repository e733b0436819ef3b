"""How agents see and steer a network: one central agent, or one agent at each node.

*Actions* are what the rules of the slot take, such as a mesh's schedule. *Raw actions* are what an
agent gives, such as scores, and are decoded into actions.
"""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.core.jit import Bytes, Flags, Floats, Ints, Words
from relay_gym.core.observing import counts_from, read_only, space_of
from relay_gym.core.protocols import DecoderT, NetworkT, Numbers, RawT, StateT, ViewT
from relay_gym.core.sensing import NEVER
from relay_gym.files import Document

OBSERVATION_OPTIONS = {"observation": ("log", "counts"), "channels": ("beliefs", "seen")}
"""The options of every `Interface`, which say how it shows queues and channels."""
RESOLVES = ("exact", "greedy", "auto")
"""The ways to resolve conflicts between links. `mesh.solvers` explains them."""


def action_flags(options: Mapping[str, object]) -> dict[str, bool]:
    """Return the flags among an environment's arguments, which are those that add actions."""
    return {name: value for name, value in options.items() if isinstance(value, bool)}


class Interface(abc.ABC, Generic[NetworkT, StateT, ViewT, DecoderT, RawT]):
    """How a central agent sees and steers a network, given an environment's arguments.

    It holds no state of a run, so one serves any batch. A subclass sets the three kernels with
    `staticmethod`, and makes the two spaces in `__init__`.

    Args:
        network: The network, which fixes the sizes of the spaces.
        **options: A value for any of `OPTIONS`.
    """

    OPTIONS: ClassVar[Mapping[str, tuple[str | bool, ...]]]
    """For each argument of an environment that it takes, the allowed values, the default first."""
    REWARDS: ClassVar[tuple[str, ...]]
    """The names of its rewards, in the order of `observing.Reward`."""
    decode: Callable[[ViewT, DecoderT, RawT, Ints], bool]
    """The kernel `decode(view, decoder, raw_actions, actions)` writes `actions`.

    It returns False if a raw action is bad, and `raise_for_actions` then says which.
    """
    fill_observations: Callable[[ViewT, Numbers], None]
    """The kernel `fill_observations(view, observations)` writes a row for each run."""
    step: Callable[[StateT, DecoderT, RawT, int, Numbers, Floats], bool]
    """The kernel `step(state, decoder, raw_actions, reward, observations, rewards)`.

    It decodes, plays a slot, and writes the observations and the chosen `Reward` of each run. If a
    raw action is bad, it returns False and leaves the state as it was.
    """
    observation_space: spaces.Box
    """The observations of one run."""
    action_space: spaces.Space[Any]
    """The raw actions of one run."""

    def __init__(self, network: NetworkT, **options: object) -> None:
        checks.keys(f"argument for a network of {network.size}", options, self.OPTIONS)
        self.network = network
        self.options: Document = {name: values[0] for name, values in self.OPTIONS.items()}
        for name, value in options.items():
            known = self.OPTIONS[name]
            if isinstance(known[0], bool):
                self.options[name] = checks.flag(name, value)
            else:
                self.options[name] = checks.choice(name, value, map(str, known))

    def arguments(self) -> Document:
        """Return the options that ask the same of another network: those left open stay open."""
        return dict(self.options)

    def make_observation_space(
        self, queues: int, capacities: ArrayLike, timers: Sequence[int] = ()
    ) -> None:
        """Set `observation_space`, and the attributes that say where its parts are.

        Args:
            queues: The number of queues, which come first.
            capacities: The greatest capacity of each channel. The channels come next.
            timers: The greatest value of each count of slots left. These come last, and are scaled
                as the queues are.
        """
        observation, self.queues, self.timers = self.options["observation"], queues, len(timers)
        self.shows_reports = self.options["channels"] == "seen"
        if self.shows_reports:
            oldest = math.log1p(NEVER) if observation == "log" else NEVER
            capacities = np.append(capacities, np.full(np.shape(capacities), oldest))
        self.channel_columns = slice(queues, queues + np.size(capacities))
        others = np.append(capacities, np.log1p(timers) if observation == "log" else timers)
        self.observation_space = space_of(observation, queues, others, self.network.sees_all)

    def observe(self, view: ViewT) -> Numbers:
        """Return a new array of observations, with a row for each run."""
        space = self.observation_space
        out = np.empty((view.channels.shape[1], *space.shape), space.dtype)
        self.fill_observations(view, out)
        if self.shows_reports:
            self.put_reports(view, out)
        return out

    def put_reports(self, view: ViewT, out: Numbers) -> None:
        """Write each channel's last report, and then each report's age, over `out`'s beliefs."""
        seen = getattr(view, "seen", None)  # only a view under partial sensing has reports
        reports, ages = (view.channels, 0 * view.channels) if seen is None else seen
        is_log = self.options["observation"] == "log"
        out[:, self.channel_columns] = np.vstack([reports, np.log1p(ages) if is_log else ages]).T

    def parts_of(self, observations: Numbers) -> tuple[Ints, NDArray[Any]]:
        """Return the queues and the channels that observations show, with runs on the last axis."""
        counts = counts_from(observations, self.queues, self.options["observation"])
        channels = np.array(observations[:, self.channel_columns].T, float, order="C")
        if self.network.sees_all:
            channels = np.rint(channels).astype(np.int64)
        return np.array(counts, np.int64, order="C"), read_only(channels)

    def timers_of(self, observations: Numbers) -> Numbers:
        """Return the slots left that observations end in, shaped (queue, run)."""
        last = observations[:, self.channel_columns.stop :]
        return counts_from(last, self.timers, self.options["observation"])

    @abc.abstractmethod
    def masks(self, view: ViewT) -> Flags:
        """Return which of the agent's choices are of use now, with a row for each run."""

    @abc.abstractmethod
    def view_from(self, observations: Numbers) -> ViewT:
        """Return the view that these observations show. This is the inverse of `observe`."""

    @abc.abstractmethod
    def new_action_buffers(self, runs: int) -> tuple[DecoderT, RawT]:
        """Return a decoder for a batch of this many runs, and an array for its raw actions."""

    @abc.abstractmethod
    def store_actions(self, raw_actions: RawT, rows: ArrayLike, name: str) -> None:
        """Write the agent's actions, a row for each run, into `raw_actions`.

        A wrong shape raises an `InputError` about `name`. A bad value may be left for the kernels.
        """

    @abc.abstractmethod
    def store_action(self, raw_actions: RawT, action: object) -> None:
        """Write the action of a batch of one into `raw_actions`, as `store_actions` would."""

    @abc.abstractmethod
    def raise_for_actions(self, raw_actions: RawT, name: str) -> None:
        """Raise an `InputError` about `name`, for the raw action that a kernel refused."""

    @abc.abstractmethod
    def encode(self, actions: Ints) -> Numbers:
        """Return the raw actions that decode to these actions, with a row for each run."""

    @abc.abstractmethod
    def reset_options(self) -> Mapping[str, tuple[tuple[int, ...], ArrayLike, str]]:
        """Return each option of `reset` with its shape, its greatest values and what it lists."""

    @abc.abstractmethod
    def apply_reset_options(self, state: StateT, runs: Ints, first: Mapping[str, Ints]) -> None:
        """Write the `first` values of those options into these runs of `state`."""

    @abc.abstractmethod
    def render(
        self, state: StateT, raw_actions: RawT, run: int, slot: int, mode: str
    ) -> str | Bytes:
        """Return a run's latest slot as text if `mode` is "ansi", or else as an RGB image."""


class Access(abc.ABC, Generic[NetworkT, ViewT, RawT]):
    """Medium access in a batch of runs: nodes contend for each slot, with no central scheduler.

    After `restart`, a slot goes: `observe` and `masks`, the nodes' choices, `contend`, the
    network's step, and `listen`.

    Args:
        network: The network of every run.
        runs: The size of the batch.
        window: The number of mini-slots, or None for the default.
        observation: How queues are shown, "log" or "counts".
    """

    OPTIONS: ClassVar[Document]
    """The arguments of the `Interface` that decodes what `contend` writes."""
    window: int
    """The number of mini-slots in which a node may begin to send."""
    observation_spaces: list[spaces.Box]
    """The observations of each node."""
    action_spaces: list["spaces.Discrete[np.int64]"]
    """The choices of each node. The last is to stay silent."""

    @abc.abstractmethod
    def __init__(self, network: NetworkT, runs: int, window: int | None, observation: str) -> None:
        """Make the arrays of a batch."""

    @abc.abstractmethod
    def restart(self, view: ViewT, keys: Words) -> None:
        """Begin an episode in every run, with its random stream seeded from its key."""

    @abc.abstractmethod
    def contend(self, view: ViewT, choices: Ints, raw_actions: RawT) -> None:
        """Write into `raw_actions` what comes of the nodes' choices, shaped (node, run)."""

    @abc.abstractmethod
    def listen(self, view: ViewT) -> None:
        """Begin the next slot, in which the nodes take in what they can hear."""

    @abc.abstractmethod
    def observe(self, view: ViewT) -> Numbers:
        """Return a new array of what each node sees, shaped (run, node, feature)."""

    @abc.abstractmethod
    def masks(self, view: ViewT) -> NDArray[np.int8]:
        """Return 1 for each choice that is of use now, shaped (run, node, action)."""

    @abc.abstractmethod
    def counters(self) -> dict[str, Ints]:
        """Return the collisions that each run has had so far, by name."""

    @abc.abstractmethod
    def overhead(self, network: NetworkT) -> float:
        """Return the share of a slot that contention takes."""
