"""The links and the flows of a mesh, each checked on its own."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Checked, can_burst
from relay_gym.core.traffic import ARRIVALS, MAX_POISSON_MEAN

Node = int | str
MAX_PACKETS = 10**6
MAX_LEVELS = 256


def node_label(name: str, given: Any) -> Node:
    if isinstance(given, str) and given.strip():
        return str(given)
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return checks.whole(name, given, 0)
    raise InputError(f"{name} must be a node's number or name, got {checks.show(given)}")


@dataclasses.dataclass(frozen=True)
class Link(Checked):
    """When ON it can carry `capacity` packets. In place of both, `capacity_probs` has the chances
    of 0, 1, 2, ... packets. A transmission succeeds whole with the chance `success_prob`."""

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
        return self.sender, self.receiver

    @property
    def on_share(self) -> float:
        """The share of slots in which it can carry a packet or more."""
        return 1 - self.capacity_probs[0] if self.capacity_probs else self.on_prob

    def can_burst(self, length: float) -> bool:
        return can_burst(self.on_share, length)

    @property
    def level_probs(self) -> tuple[float, ...]:
        """The chances that it can carry 0, 1, 2, ... times `capacity`."""
        return self.capacity_probs or (1 - self.on_prob, self.on_prob)

    @property
    def mean_capacity(self) -> float:
        return self.capacity * sum(level * chance for level, chance in enumerate(self.level_probs))

    def __str__(self) -> str:
        return f"{self.sender} → {self.receiver}"


@dataclasses.dataclass(frozen=True)
class Flow(Checked):
    """`rate` is in packets a slot, which arrive `batch` at a time."""

    source: Node
    destination: Node
    rate: float
    arrivals: str = "bernoulli"
    batch: int = 1

    def __post_init__(self) -> None:
        self.settle("source", node_label)
        self.settle("destination", node_label)
        self.settle("arrivals", checks.choice, ARRIVALS)
        self.settle("batch", checks.whole, 1, MAX_PACKETS)
        self.settle("rate", checks.number, 0)
        if self.source == self.destination:
            raise InputError(f"its source and its destination are both node {self.source!r}")
        if self.rate > self.most_rate:
            raise InputError(
                f"rate must be at most {self.most_rate:g} with {self.arrivals} arrivals and a "
                f"batch of {self.batch}, got {self.rate:g}. Give a greater batch"
            )

    @property
    def ends(self) -> tuple[Node, Node]:
        return self.source, self.destination

    @property
    def most_rate(self) -> float:
        return self.batch * (MAX_POISSON_MEAN if self.arrivals == "poisson" else 1)

    def __str__(self) -> str:
        return f"{self.source} → {self.destination}"


Part = TypeVar("Part", Link, Flow)


def parts(name: str, given: Any, kind: type[Part], most: int) -> tuple[Part, ...]:
    """The links or the flows, from dictionaries."""
    entries, made = checks.listed(name, given, "dictionaries"), []
    if not 1 <= len(entries) <= most:
        raise InputError(f"a mesh must have 1 to {most:,} {name}, got {len(entries):,}")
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
        made.append(entry)
    return tuple(made)
