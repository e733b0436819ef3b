"""What a kind of network must provide. Fronts, evaluations and studies know no more of it."""

import dataclasses
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple

from relay_gym.core.interface import Access, Interface
from relay_gym.core.jit import Flags, Floats, Ints
from relay_gym.core.protocols import NetworkT, StateT, Step, ViewT
from relay_gym.reports.text import Section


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
class Kind(Generic[NetworkT, StateT, ViewT]):
    name: str
    env_id: str
    description: type[NetworkT]
    named: Mapping[str, NetworkT]
    default: str
    new_state: Callable[[Sequence[NetworkT]], StateT]
    view_of: Callable[[StateT], ViewT]
    new_actions: Callable[[NetworkT, int], Ints]
    restart: Any  # a kernel (state, runs, keys)
    step: Step[StateT]  # an entry (state, actions) that plays one slot
    step_for_lanes: Callable[
        [NetworkT], Any
    ]  # `step` for `jit.by_lanes`, or None where that is no gain
    follow: Any  # an entry (delays, state, actions, slot) that moves each packet's stamp alike
    transmissions: Callable[[StateT, Any, int], list[Transmission]]  # of (state, given, run)
    wiring: Callable[[NetworkT], Wiring]
    packets_per_level: Callable[[StateT], Any]  # of each channel
    interface: type[Interface[NetworkT, StateT, ViewT, Any]]
    access: type[Access[NetworkT, ViewT]]
    load: Callable[[NetworkT], Load]  # raises InputError where it cannot be known
    least_load: Callable[[NetworkT], float]  # a quick lower bound, which may be 0 below load 1
    capacity: Callable[[NetworkT, Sequence[int] | None], Capacity]
    home: str  # its import string

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is this very object, with its compiled kernels."""
        return pkgutil.resolve_name, (self.home,)
