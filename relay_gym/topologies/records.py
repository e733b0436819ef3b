"""What a file says of a network, whatever its format, and the note on how that was read."""

import dataclasses
import enum
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Node
from relay_gym.traces.cells import is_missing, parse_value

MAX_BYTES = 2**25
"""The size of the largest topology file, unpacked."""
_WHOLE = re.compile(r"0|[1-9][0-9]{0,14}")
PERCENT = re.compile(r"(_in)?_(%|percent|pct)$")


class Ways(enum.Enum):
    """The links that an edge stands for."""

    ONE = enum.auto()
    BOTH = enum.auto()
    BOTH_UNLESS_LISTED = enum.auto()  # the way back too, unless that has an edge of its own


class Repeats(enum.Enum):
    """What several edges for one link mean."""

    PARALLEL = enum.auto()  # the best stays
    MEASUREMENTS = enum.auto()  # they are averaged
    HEARD_ONLY = enum.auto()  # measurements too, but those of 0 were not written down


class Edge(NamedTuple):
    """An edge of a graph or a row of a table. An end that the file leaves out is None."""

    source: Node | None
    target: Node | None
    attributes: Document
    ways: Ways

    def __str__(self) -> str:
        return f"the edge from {checks.show(self.source)} to {checks.show(self.target)}"


class Demand(NamedTuple):
    """Traffic between two nodes, in the file's own unit."""

    source: Node | None
    destination: Node | None
    amount: float


@dataclasses.dataclass
class Topology:
    """A network as its file has it. Nodes go by their ids, and attributes by `attribute_name`."""

    format: str
    edges: list[Edge]
    nodes: dict[Node, Document] = dataclasses.field(default_factory=dict)
    demands: list[Demand] = dataclasses.field(default_factory=list)
    quality: str | None = None  # where the format has its own, in the form of `quality=`
    repeats: Repeats = Repeats.PARALLEL


@dataclasses.dataclass
class Note:
    """What the user is told of a reading.

    Attributes:
        remarks: Its sentences.
        counts: By their names, the numbers of things that were dropped or merged.
        is_warning: Whether the mesh may differ from what the user takes the file to hold.
    """

    remarks: list[str] = dataclasses.field(default_factory=list)
    counts: dict[str, int] = dataclasses.field(default_factory=dict)
    is_warning: bool = False

    def tell(self, remark: str) -> None:
        """Add a sentence of plain information."""
        self.remarks.append(remark)

    def warn(self, remark: str) -> None:
        """Add a sentence that makes the note a warning."""
        self.tell(remark)
        self.is_warning = True

    def count(self, what: str, number: int, is_expected: bool = False) -> None:
        """Record a number above 0. Unless it `is_expected`, that makes the note a warning."""
        if number:
            self.counts[what] = number
            self.is_warning |= not is_expected

    def __str__(self) -> str:
        counts = "; ".join(f"{what}: {number:,}" for what, number in self.counts.items())
        return " ".join(f"{s[0].upper()}{s[1:]}." for s in [*self.remarks, counts] if s)


@functools.lru_cache(maxsize=1024)
def attribute_name(written: str) -> str:
    """Return a name in lower case, with underscores between its words: `PDR (%)` is `pdr_%`."""
    return "_".join(re.findall(r"[^\W_]+|%", written.lower()))


@functools.lru_cache(maxsize=4096)  # the cells of a long table repeat
def _number_in_text(text: str) -> tuple[bool, float | None]:
    """Return whether a text is empty, and the number that it spells."""
    if is_missing(text) and text.strip().lower() != "nan":
        return True, None
    return False, parse_value(text)


def is_empty(value: object) -> bool:
    """Return whether a value is null, blank or a word such as NA. NaN is a value, if a bad one."""
    return _number_in_text(value)[0] if isinstance(value, str) else value is None


def attribute_names(edges: Iterable[Edge]) -> list[str]:
    """Return the names of the attributes that any of these edges has."""
    return list(dict.fromkeys(itertools.chain.from_iterable(edge.attributes for edge in edges)))


def attributes_of(record: Mapping[Any, object]) -> Document:
    """Return a record's values by `attribute_name`. A percent sign moves from name to value."""
    attributes: Document = {}
    for written, value in record.items():
        name = attribute_name(str(written))
        if percent := PERCENT.search(name):
            name = name[: percent.start()]
            value = value if is_empty(value) else f"{str(value).rstrip('% ')}%"
        # Text is let through, as yEd's `label` beside a user's `Label` decides no number.
        if name in attributes and number_in(value) != number_in(attributes[name]):
            raise InputError(f"it is ambiguous which value {name} has, as it is given twice")
        attributes[name] = value
    return attributes


def number_in(value: object) -> float | None:
    """Return the number that a value is or spells, or None if there is none."""
    if isinstance(value, str):
        return _number_in_text(value)[1]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def node_id(value: object) -> Node | None:
    """Return the node that a file's id stands for. 1, 1.0 and "1" are one, and "01" is another."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else str(tuple(value) if isinstance(value, list) else value).strip()
    return int(text) if _WHOLE.fullmatch(text) else unicodedata.normalize("NFC", text) or None
