"""What a kind of network must provide. The code that all kinds share knows no more of it.

There are two kinds, `relay.kind.RELAY` and `mesh.kind.MESH`. `protocols.py` defines a run, a batch,
a state and a view, and `jit.py` a kernel and an entry.
"""

import dataclasses
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

from relay_gym.core.delays import Delays
from relay_gym.core.interface import Access, Interface
from relay_gym.core.jit import Flags, Floats, Ints, Words
from relay_gym.core.protocols import NetworkT, StateT, Step, ViewT
from relay_gym.files import Document
from relay_gym.reports.text import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from relay_gym.reports.page import Part


class Load(NamedTuple):
    """A network's load, and bounds on it. Some policy keeps the queues stable below load 1.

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

    facts: Document  # for its JSON
    sections: list[Section]  # for its text
    write: Callable[[Path], None]  # writes its tables and pictures, into a folder


class Survey(NamedTuple):
    """What `relay-gym mesh` tells of a network, besides its load."""

    facts: Document  # for its JSON
    summary: str  # the same, in a few lines
    sections: list[Section]  # for the rest of its text
    draw: Callable[[str], "Figure"]  # returns its map, under this heading


class LinkUse(NamedTuple):
    """What the links moved under one policy."""

    policy: str
    packets: Floats  # (link,): a slot
    how: str  # sentences on how that was measured


class Maps(NamedTuple, Generic[NetworkT]):
    """What a kind provides whose networks can be drawn as maps."""

    survey: Callable[[NetworkT], Survey]
    save: Callable[[NetworkT, Path], None]  # writes a scenario file
    page_parts: Callable[[NetworkT, LinkUse | None], list["Part"]]  # for a benchmark's page


class Transmission(NamedTuple):
    """What a scheduled node did in a slot. Nodes and links are numbered as in the `Wiring`."""

    sender: int
    receiver: int
    link: int
    flow: int
    packets: int  # that moved
    # "delivered", "forwarded", "dropped" at a full queue, "failed", or "empty" with nothing to send
    result: str


class Wiring(NamedTuple):
    """A network as a graph. Link i has channel i, and any further link is always ON."""

    ends: Ints  # (2, link): senders and receivers
    conflicts: Flags  # (link, link): whether the two cannot send in one slot
    queues: Ints  # (node, queue): places in the observation, or -1 where it has no such queue
    node_facts: Floats  # (node, fact): numbers that describe each node to a graph network
    success_probs: Floats  # (link,): the chance that a transmission succeeds


@dataclasses.dataclass(frozen=True, eq=False)
class Kind(Generic[NetworkT, StateT, ViewT]):
    """A kind of network: its description, its rules, how agents see it, and its theory."""

    name: str
    """What messages call it, such as "mesh"."""
    env_id: str
    """The id of its Gymnasium environment."""
    description: type[NetworkT]
    """The class that describes one network of this kind."""
    named: Mapping[str, NetworkT]
    """Its built-in scenarios, by name."""
    default: str
    """The name of the scenario that is used where none is given."""
    home: str
    """Where this object is, as "module:name"."""

    new_state: Callable[[Sequence[NetworkT]], StateT]
    """`new_state(networks)` returns a batch with a run for each. It must be restarted first."""
    view_of: Callable[[StateT], ViewT]
    """`view_of(state)` returns what a scheduler may see. It shares the state's memory."""
    new_actions: Callable[[NetworkT, int], Ints]
    """`new_actions(network, runs)` returns the array into which a scheduler writes its actions."""
    restart: Callable[[StateT, Ints, Words], None]
    """The kernel `restart(state, runs, keys)` empties these runs and seeds each from its key."""
    step: Step[StateT]
    """The entry `step(state, actions)` plays one slot in every run."""
    track_delays: Callable[[Delays, StateT, Ints, int], None]
    """The entry `track_delays(delays, state, actions, slot)` repeats its moves in `delays`."""

    interface: type[Interface[NetworkT, StateT, ViewT, Any]]
    """How one central agent sees and steers it."""
    access: type[Access[NetworkT, ViewT]]
    """How an agent at each node does."""
    transmissions: Callable[[StateT, Any, int], list[Transmission]]
    """`transmissions(state, raw_actions, run)` returns what was sent in the slot just played."""
    wiring: Callable[[NetworkT], Wiring]
    """`wiring(network)` returns it as a graph."""
    packets_per_level: Callable[[StateT], Ints | int]
    """`packets_per_level(state)` returns, for each channel, the packets that a level stands for."""

    load: Callable[[NetworkT], Load]
    """`load(network)` returns its load, or raises `InputError` where that cannot be known."""
    least_load: Callable[[NetworkT], float]
    """`least_load(network)` returns a quick lower bound, which may be 0 below load 1."""
    capacity: Callable[[NetworkT, Sequence[int] | None], Capacity]
    """`capacity(network, nodes)` reports on its capacity region. `nodes` picks a plot's axes."""
    maps: Maps[NetworkT] | None = None
    """How it is drawn and described as a map, or None if it has no map."""

    def __reduce__(self) -> tuple[object, ...]:
        """Make a copy or a pickle this very object, with its compiled kernels."""
        return pkgutil.resolve_name, (self.home,)
