"""A measured record of ON and OFF slots."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.traces.names import sender_first
from relay_gym.traces.options import Columns, link_names

MAX_ROWS = 10_000_000
MAX_CELLS = 100_000_000
MAX_COUNT = 1e18
"""A cap on a number of slots that may be infinite, so that `check_size` can quote it."""


def check_size(rows: int, columns: int, what: str) -> None:
    """Raise `InputError`, which calls the table `what`, if it is too large for a trace."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{what} is too large: {rows:,} slots of {columns} channels. A trace may have "
            f"{MAX_ROWS:,} slots and {MAX_CELLS:,} values"
        )


class Trace:
    """Channel states to replay: 0 or 1, a row a slot and a column a channel.

    Traces are equal if their states are. `len` gives the number of slots.

    Args:
        states: The table, or one channel's list.
        origin: How the states were read from a file. It is saved with results.
        names: Each channel's link, as "a/b" or ("a", "b"), by which a mesh finds it.
        headings: The headings of the channels' columns. They serve as names if they name links
            of the mesh.

    Attributes:
        states: The read-only table, shaped (slot, channel).
        on_shares: The share of slots in which each channel is ON.
        sha256: A hash of the states.

    Raises:
        InputError: If a state is not 0 or 1, or the names are not one for each channel.

    Example:
        >>> Trace([[1, 0], [1, 1]], names=[("a", "b"), ("b", "c")]).names
        ('a/b', 'b/c')
    """

    def __init__(
        self,
        states: ArrayLike,
        origin: Mapping[str, Any] | None = None,
        *,
        names: Sequence[Columns] | None = None,
        headings: Sequence[str] = (),
    ) -> None:
        array = np.asarray(states)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or array.size == 0 or not ((array == 0) | (array == 1)).all():
            raise InputError("a trace must be a table of 0 and 1, a row a slot, a column a node")
        check_size(len(array), array.shape[1], "the trace")
        self.states = array.astype(np.uint8, order="C")
        self.states.flags.writeable = False
        self.origin = dict(origin or {})
        self.on_shares = tuple(self.states.mean(axis=0).tolist())
        self.sha256 = hashlib.sha256(repr(array.shape).encode() + self.states.data).hexdigest()
        self.names = self._logged_links() if names is None else tuple(link_names("names", names))
        self.headings = tuple(map(str, headings))
        for what, labels in (("names", self.names), ("headings", self.headings)):
            if labels and len(labels) != array.shape[1]:
                each = f"each of the trace's {array.shape[1]} channels"
                raise InputError(f"{what} must have an entry for {each}, but has {len(labels)}")

    def _logged_links(self) -> tuple[str, ...]:
        """Return the names that the origin tells, which is all that some stored traces have."""
        links, columns = self.origin.get("links", ()), self.origin.get("link")
        if not columns or not links or len(self.on_shares) % len(links):
            return ()
        names = sender_first(links, list(map(str, columns)))
        return tuple(name for name in names for _ in range(len(self.on_shares) // len(links)))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if "names" not in state:
            self.names, self.headings = self._logged_links(), ()

    def __len__(self) -> int:
        return len(self.states)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"<Trace of {len(self):,} slots and {len(self.on_shares)} channels>"

    def to_dict(self) -> Document:
        """Return the origin and the hash, from which a scenario file reads the trace again."""
        return {**self.origin, "sha256": self.sha256}


class Replay(NamedTuple):
    """A trace in a network: its column `columns[i]` drives the channel `channels[i]`."""

    trace: Trace
    columns: tuple[int, ...]
    channels: tuple[int, ...]

    def driven(self) -> list[tuple[int, int]]:
        """Return the pairs of a column and the channel that it drives."""
        return list(zip(self.columns, self.channels, strict=True))


def by_position(traces: Sequence[Trace]) -> tuple[Replay, ...]:
    """Return replays that put the traces' columns, in order, on the channels 0, 1, ..."""
    replays, start = [], 0
    for trace in traces:
        count = len(trace.on_shares)
        replays.append(Replay(trace, tuple(range(count)), tuple(range(start, start + count))))
        start += count
    return tuple(replays)
