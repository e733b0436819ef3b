"""A measured record of ON and OFF slots."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_gym.checks import InputError

MAX_ROWS = 10_000_000
MAX_CELLS = 100_000_000


def check_size(rows: int, columns: int, what: str) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{what} is too large: {rows:,} slots of {columns} channels. A trace may have "
            f"{MAX_ROWS:,} slots and {MAX_CELLS:,} values"
        )


class Trace:
    """Channel states to replay: 0 or 1, a row a slot and a column a node.

    `origin` says how the states were read from a file. It is saved with results.
    """

    def __init__(self, states: ArrayLike, origin: Mapping[str, Any] | None = None) -> None:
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

    def __len__(self) -> int:
        return len(self.states)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"<Trace of {len(self):,} slots and {len(self.on_shares)} channels>"

    def to_dict(self) -> dict[str, Any]:
        return {**self.origin, "sha256": self.sha256}
