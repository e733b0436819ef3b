"""The links and the flows of a mesh, each checked on its own."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import TypeVar

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Checked, can_burst
from relay_gym.core.traffic import ARRIVALS, MAX_POISSON_MEAN, most_events

Node = int | str
"""A node's label: its number or its name."""
MAX_LINKS, MAX_FLOWS = 5000, 200
MAX_PACKETS = 10**6
MAX_LEVELS = 256
MAX_DEADLINE = 1000


def node_label(name: str, value: object) -> Node:
    """Return the value as a node's number or name, or refuse it as the setting `name`."""
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return checks.whole(name, value, 0)
    raise InputError(f"{name} must be a node's number or name, got {checks.show(value)}")


def limit(name: str, value: object, most: int) -> int | None:
    """Return a whole number from 1 to `most`, or None for no limit.

    A flag or a TOML file cannot say None, so "none" and infinity mean the same.
    """
    is_none = value is None or (isinstance(value, str) and value.lower() == "none")
    if is_none or (isinstance(value, float) and value == math.inf):
        return None
    return checks.whole(name, value, 1, most)


@dataclasses.dataclass(frozen=True)
class Link(Checked):
    """A directed link, and the law of its channel.

    Attributes:
        sender: The node that packets leave.
        receiver: The node that they reach.
        on_prob: The share of slots in which the channel is ON.
        capacity: The packets that it can carry in a slot when ON.
        capacity_probs: In place of those two, the chances that it can carry 0, 1, 2, ... packets.
        success_prob: The chance that a transmission succeeds. It succeeds or fails as a whole.
    """

    sender: Node
    receiver: Node
    on_prob: float = 1.0
    capacity: int = 1
    capacity_probs: tuple[float, ...] | None = None
    success_prob: float = 1.0

    def __post_init__(self) -> None:
        self.settle("sender", node_label)
        self.settle("receiver", node_label)
        self.settle("on_prob", checks.number, 0, 1)
        self.settle("capacity", checks.whole, 1, MAX_PACKETS)
        self.settle("success_prob", checks.number, 0, 1)
        if self.sender == self.receiver:
            raise InputError(f"it leads from node {self.sender!r} to itself")
        if self.capacity_probs is not None:
            self.settle("capacity_probs", checks.number_list, 0, 1)
            if (self.on_prob, self.capacity) != (1, 1):
                raise InputError("give capacity_probs in place of on_prob and capacity, not beside")
            total = sum(self.capacity_probs)
            if not math.isclose(total, 1, abs_tol=1e-6) or len(self.capacity_probs) > MAX_LEVELS:
                raise InputError(
                    f"capacity_probs must be up to {MAX_LEVELS} chances that add up to 1, "
                    f"got {len(self.capacity_probs)} that add up to {total:g}"
                )

    @property
    def ends(self) -> tuple[Node, Node]:
        """The sender and the receiver."""
        return self.sender, self.receiver

    @property
    def on_share(self) -> float:
        """The share of slots in which it can carry a packet or more."""
        return 1 - self.capacity_probs[0] if self.capacity_probs else self.on_prob

    def can_burst(self, length: float) -> bool:
        """Return whether ON bursts of this mean length leave gaps of a slot or more."""
        return can_burst(self.on_share, length)

    @property
    def level_probs(self) -> tuple[float, ...]:
        """The chances that it can carry 0, 1, 2, ... times `capacity`."""
        return self.capacity_probs or (1 - self.on_prob, self.on_prob)

    @property
    def most_packets(self) -> int:
        """The most packets that it can carry in a slot."""
        return self.capacity * max(len(self.level_probs) - 1, 1)

    @property
    def mean_capacity(self) -> float:
        """The packets that it can carry in a slot, on average."""
        return self.capacity * sum(level * chance for level, chance in enumerate(self.level_probs))

    def __str__(self) -> str:
        return f"{self.sender} → {self.receiver}"


@dataclasses.dataclass(frozen=True)
class Flow(Checked):
    """Packets that arrive at one node and are bound for another, by any route.

    Attributes:
        source: The node at which they arrive.
        destination: The node at which they are delivered.
        rate: The mean number of packets a slot.
        arrivals: The law of the arrival events: "bernoulli", "poisson" or "bursts".
        batch: The packets that each event brings.
        deadline: A packet is lost unless it is delivered within this many slots, up to 1,000.
            1 means the slot after it arrives. None or "none" is no deadline.
    """

    source: Node
    destination: Node
    rate: float
    arrivals: str = "bernoulli"
    batch: int = 1
    deadline: int | None = None

    def __post_init__(self) -> None:
        self.settle("source", node_label)
        self.settle("destination", node_label)
        self.settle("arrivals", checks.choice, ARRIVALS)
        self.settle("batch", checks.whole, 1, MAX_PACKETS)
        self.settle("rate", checks.number, 0)
        self.settle("deadline", limit, MAX_DEADLINE)
        if self.source == self.destination:
            raise InputError(f"its source and its destination are both node {self.source!r}")
        if self.rate > self.most_rate:
            raise InputError(
                f"rate must be at most {self.most_rate:g} with {self.arrivals} arrivals and a "
                f"batch of {self.batch}, got {self.rate:g}. Give a greater batch"
            )

    @property
    def ends(self) -> tuple[Node, Node]:
        """The source and the destination."""
        return self.source, self.destination

    @property
    def event_rate(self) -> float:
        """The mean number of arrival events a slot."""
        return self.rate / self.batch

    @property
    def most_arrivals(self) -> int:
        """A bound on the packets that arrive in one slot."""
        return self.batch * most_events(self.arrivals, self.event_rate)

    @property
    def most_rate(self) -> float:
        """The greatest `rate` that its `arrivals` and `batch` allow."""
        return self.batch * (MAX_POISSON_MEAN if self.arrivals == "poisson" else 1)

    def __str__(self) -> str:
        return f"{self.source} → {self.destination}"


Part = TypeVar("Part", Link, Flow)


def check_links(name: str, value: object) -> tuple[Link, ...]:
    """Return a list of dictionaries or links as checked links."""
    return _check_parts(name, value, Link, MAX_LINKS)


def check_flows(name: str, value: object) -> tuple[Flow, ...]:
    """Return a list of dictionaries or flows as checked flows."""
    return _check_parts(name, value, Flow, MAX_FLOWS)


def _check_parts(name: str, value: object, kind: type[Part], limit: int) -> tuple[Part, ...]:
    entries, parts = checks.listed(name, value, "dictionaries"), []
    if not 1 <= len(entries) <= limit:
        raise InputError(f"a mesh must have 1 to {limit:,} {name}, got {len(entries):,}")
    fields = {field.name: field.default for field in dataclasses.fields(kind)}
    for index, entry in enumerate(entries):
        try:
            if not isinstance(entry, kind):
                if not isinstance(entry, Mapping):
                    raise InputError(f"it must be a dictionary, got {checks.show(entry)}")
                checks.keys("key", entry, fields)
                for key, default in fields.items():
                    if default is dataclasses.MISSING and key not in entry:
                        raise InputError(f"it has no {key}")
                entry = kind(**entry)
        except InputError as error:
            raise InputError(f"{name}[{index}]: {error}") from None
        parts.append(entry)
    return tuple(parts)
