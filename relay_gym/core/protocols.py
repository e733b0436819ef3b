"""The types that every kind of network shares: its state, a scheduler's view of it, and kernels.

A *run* is one independent copy of a network, and a *batch* is several runs that are stepped
together. Every array of a batch has the runs along its last axis.

Each kind of network has named tuples of its own that fit these protocols. Shared code is generic in
them, and a type parameter that is left out stands for the protocol itself.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.sensing import ChannelKnowledge
from relay_gym.core.traffic import Traffic

Numbers = NDArray[np.number]
"""An array whose dtype depends on the network or on an option, such as observations."""


class View(Protocol):
    """All that a scheduler may see of a batch. Its arrays are read-only."""

    @property
    def queues(self) -> Ints:
        """The packets in each queue."""

    @property
    def channels(self) -> Ints | Floats:
        """The packets that each channel can carry now, or under partial sensing its belief."""


class State(Protocol):
    """All that there is to a batch, whether a scheduler may see it or not."""

    @property
    def queues(self) -> Ints:
        """The packets in each queue."""

    @property
    def channels(self) -> Ints:
        """The packets that each channel can carry in the coming slot, shaped (channel, run)."""

    @property
    def arrivals(self) -> Ints:
        """The arrivals of the slot just played, shaped (stream, run)."""

    @property
    def outcome(self) -> Ints:
        """What happened in that slot, shaped (row, run). `core.observing` names the rows."""

    @property
    def random(self) -> Words:
        """Each run's random stream."""

    @property
    def traffic(self) -> Traffic:
        """The laws of the channels and the arrivals."""

    @property
    def knowledge(self) -> ChannelKnowledge | None:
        """What the scheduler knows of the channels, or None if it sees them all."""

    def __iter__(self) -> Iterator[object]: ...

    def _replace(self, *, traffic: Traffic) -> Self: ...


NetworkT = TypeVar("NetworkT", bound=Network, default=Network)
StateT = TypeVar("StateT", bound=State, default=State)
ViewT = TypeVar("ViewT", bound=View, default=View)
MemoryT = TypeVar("MemoryT", default=object)
"""What a scheduler keeps between slots: an array, or a named tuple of arrays and numbers."""
DecoderT = TypeVar("DecoderT", default=object)
"""What it takes to turn an agent's raw actions into actions, such as a `ScheduleSolver`."""
RawT = TypeVar("RawT", bound=Numbers, default=Any)
"""The array of a batch's raw actions: `Ints` for choices, or `Floats` for scores."""

Rule = Callable[[ViewT, MemoryT, Words, Ints], None]
"""A scheduler's kernel, `rule(view, memory, random, actions)`, which writes every run's action."""
Step = Callable[[StateT, Ints], None]
"""A network's kernel, `step(state, actions)`, which plays one slot in every run."""
