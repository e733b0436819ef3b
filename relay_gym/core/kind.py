"""What a kind of network must provide. Fronts, evaluations and studies know no more of it.

A *state* is a named tuple of arrays for a batch of runs, which lie along the last axis. It has
`channels`, `arrivals`, `outcome`, `random`, `traffic` and `senses`.
A *view* is the read-only part of it that a scheduler may see.
*Actions* are what the rules of the slot take; what an agent *gives* is decoded into them.
"""

import abc
import dataclasses
import math
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.core.jit import Flags, Floats, Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.observing import counts_from, read_only, space_of
from relay_gym.core.sensing import NEVER
from relay_gym.reports.text import Section

SHOWING = {"observation": ("log", "counts"), "channels": ("beliefs", "seen")}
"""The options of every `Interface`."""

State: TypeAlias = Any
View: TypeAlias = Any


class Interface(abc.ABC):
    """How an agent sees and steers a network, under one choice of an environment's arguments."""

    OPTIONS: ClassVar[dict[str, tuple[Any, ...]]]
    """Each argument's values, the default first."""
    REWARDS: ClassVar[tuple[str, ...]]
    decode: ClassVar[Any]
    """A kernel `(view, decoder, given, actions)`. It returns False if `check` would refuse."""
    fill: ClassVar[Any]
    """A kernel `(view, observations)`."""
    play: ClassVar[Any]
    """A kernel `(state, decoder, given, reward, observations, rewards)` for an environment's whole
    step. It too may return False, and then changes nothing."""
    observation_space: spaces.Box
    action_space: spaces.Space[Any]

    def __init__(self, network: Any, **options: Any) -> None:
        checks.keys(f"argument for a network of {network.size}", options, self.OPTIONS)
        self.network = network
        self.options = {name: values[0] for name, values in self.OPTIONS.items()}
        for name, value in options.items():
            known = self.OPTIONS[name]
            is_flag = isinstance(known[0], bool)
            checked = checks.flag(name, value) if is_flag else checks.choice(name, value, known)
            self.options[name] = checked

    def lay_out(self, queues: int, tops: ArrayLike) -> None:
        """Make the observation space: the queues, then channels with these greatest capacities."""
        observation, self.queues = self.options["observation"], queues
        self.shows_reports = self.options["channels"] == "seen"
        if self.shows_reports:
            oldest = math.log1p(NEVER) if observation == "log" else NEVER
            tops = np.append(tops, np.full(np.shape(tops), oldest))
        self.observation_space = space_of(observation, queues, tops, self.network.sees_all)

    def observe(self, view: View) -> NDArray[Any]:
        """A fresh array, with a row for each run."""
        space = self.observation_space
        out = np.empty((view.channels.shape[1], *space.shape), space.dtype)
        self.fill(view, out)
        if self.shows_reports:
            self.put_reports(view, out)
        return out

    def put_reports(self, view: View, out: NDArray[Any]) -> None:
        """In place of the beliefs: each channel's last report, and then each report's age."""
        reports, ages = (view.channels, 0 * view.channels) if self.network.sees_all else view.seen
        is_log = self.options["observation"] == "log"
        out[:, self.queues :] = np.vstack([reports, np.log1p(ages) if is_log else ages]).T

    def parts_of(self, observations: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
        """The queues and the channels in observations, with runs along the last axis."""
        counts = counts_from(observations, self.queues, self.options["observation"])
        channels = np.array(observations[:, self.queues :].T, float, order="C")
        if self.network.sees_all:
            channels = np.rint(channels).astype(np.int64)
        return np.array(counts, np.int64, order="C"), read_only(channels)

    @abc.abstractmethod
    def masks(self, view: View) -> Flags: ...

    @abc.abstractmethod
    def view_from(self, observations: NDArray[Any]) -> View:
        """The inverse of `observe`."""

    @abc.abstractmethod
    def new_given(self, runs: int) -> tuple[Any, NDArray[Any]]:
        """A decoder, and room for what the agents give."""

    @abc.abstractmethod
    def put(self, given: NDArray[Any], rows: Any, name: str) -> None:
        """Store the agents' actions, a row a run. A bad one may be left for `check`."""

    @abc.abstractmethod
    def put_one(self, given: NDArray[Any], action: Any) -> None:
        """`put`, for a batch of one."""

    @abc.abstractmethod
    def check(self, given: NDArray[Any], name: str) -> None:
        """Raise the error that names a bad action."""

    @abc.abstractmethod
    def encode(self, actions: Ints) -> NDArray[Any]:
        """What an agent would give for these actions, a row a run."""

    @abc.abstractmethod
    def first_state(self) -> dict[str, tuple[tuple[int, ...], Any, str]]:
        """For each option of `reset`: its shape, its greatest values, and what it lists."""

    @abc.abstractmethod
    def set_first(self, state: State, runs: Ints, first: Mapping[str, Ints]) -> None:
        """Put those options' values into these runs."""

    @abc.abstractmethod
    def render(self, state: State, given: NDArray[Any], run: int, slot: int, mode: str) -> Any: ...


class Access(abc.ABC):
    """Nodes that contend for each slot with no scheduler, in a batch of runs."""

    OPTIONS: ClassVar[dict[str, Any]]
    """The arguments of the `Interface` that it gives actions to."""
    window: int
    observation_spaces: list[spaces.Box]  # for each node
    action_spaces: list["spaces.Discrete[np.int64]"]

    @abc.abstractmethod
    def __init__(self, network: Any, runs: int, window: int | None, observation: str) -> None: ...

    @abc.abstractmethod
    def restart(self, view: View, keys: Words) -> None: ...

    @abc.abstractmethod
    def contend(self, view: View, choices: Ints, given: NDArray[Any]) -> None:
        """From the nodes' actions, shaped (node, run), to what a scheduler would give."""

    @abc.abstractmethod
    def listen(self, view: View) -> None:
        """Begin the next slot."""

    @abc.abstractmethod
    def observe(self, view: View) -> NDArray[Any]:
        """Shaped (run, node, feature)."""

    @abc.abstractmethod
    def masks(self, view: View) -> NDArray[np.int8]:
        """Shaped (run, node, action)."""

    @abc.abstractmethod
    def counters(self) -> dict[str, Ints]:
        """Collisions so far in each run, by name."""


class Load(NamedTuple):
    """The load, and bounds on it.

    Where only a lower bound is known, the value is that bound. Where only an upper one is, the
    value is its estimate, and `high` adds the sampling error.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.value:.4g}"
        if self.value == self.low:
            return f"at least {self.low:.3g}"
        if self.value == self.high or not self.low:
            return f"at most {self.high:.3g}"
        return f"{self.value:.4g} ± {max(self.high - self.value, 0.0001):.4f}"


class Capacity(NamedTuple):
    """What `relay-gym capacity` tells of a network, besides its load."""

    facts: dict[str, Any]
    sections: list[Section]
    write: Callable[[Path], None]  # its tables and pictures, into a folder


class Transmission(NamedTuple):
    """What a scheduled node did in a slot. Nodes and links are numbered as in the `Wiring`."""

    sender: int
    receiver: int
    link: int
    flow: int
    packets: int  # that moved
    result: str  # "delivered", "forwarded", "failed", or "empty" if it had nothing to send


class Wiring(NamedTuple):
    """A network as a graph. Link i has channel i, and any further link is always ON."""

    ends: Ints  # (2, link): senders and receivers
    conflicts: Flags  # (link, link)
    queues: Ints  # (node, queue): places in the observation, or -1 where it has no such queue
    node_facts: Floats  # (node, fact)
    success_probs: Floats  # (link,)


@dataclasses.dataclass(frozen=True, eq=False)
class Kind:
    name: str
    env_id: str
    description: type[Network]
    named: Mapping[str, Network]
    default: str
    new_state: Callable[[Sequence[Any]], State]
    view_of: Callable[[State], View]
    new_actions: Callable[[Any, int], Ints]
    restart: Any  # a kernel (state, runs, keys)
    step: Any  # an entry (state, actions) that plays one slot
    step_for_lanes: Callable[[Any], Any]  # `step` for `jit.by_lanes`, or None where that is no gain
    follow: Any  # an entry (delays, state, actions, slot) that moves each packet's stamp alike
    transmissions: Callable[[State, Any, int], list[Transmission]]  # of (state, given, run)
    wiring: Callable[[Any], Wiring]
    packets_per_level: Callable[[State], Any]  # of each channel
    interface: type[Interface]
    access: type[Access]
    load: Callable[[Any], Load]  # raises InputError where it cannot be known
    least_load: Callable[[Any], float]  # a quick lower bound, which may be 0 below load 1
    capacity: Callable[[Any, Sequence[int] | None], Capacity]
    home: str  # its import string

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is this very object, with its compiled kernels."""
        return pkgutil.resolve_name, (self.home,)
