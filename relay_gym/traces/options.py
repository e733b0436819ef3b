"""The reader's options: the keys of a scenario file's trace, and the --trace- flags."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.traces.names import LINK_JOINT

Columns = Sequence[str | int] | str | int
MISSING = ("error", "off")
UNITS_MS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}
IF_OFF = 'If that means OFF, give missing="off" (--trace-missing off)'


def flag(name: str) -> str:
    """Return the command line's flag for an option."""
    return f"--trace-{name.replace('_', '-')}"


def option_label(name: str) -> str:
    """Return an option as a message names it, both as a keyword and as a flag."""
    return f"{name}= ({flag(name)})"


def _one_or_more(name: str, value: object) -> list[object]:
    items = checks.listed(name, value) if checks.is_list(value) else [value]
    if not items:
        raise InputError(f"{name} is an empty list")
    return items


def _column(name: str, value: object) -> str | int:
    return value if isinstance(value, str) else checks.whole(f"{name}: a column's number", value, 1)


def _columns(name: str, value: object) -> list[str | int]:
    return [_column(name, column) for column in _one_or_more(name, value)]


def link_names(name: str, value: object) -> list[str]:
    """Return links as text, with the parts of one like ("a", "b") joined into "a/b"."""
    links = _one_or_more(name, value)
    return [LINK_JOINT.join(map(str, _one_or_more(name, link))) for link in links]


def _numbers(name: str, value: object) -> list[float]:
    return list(checks.number_list(name, _one_or_more(name, value)))


_missing = functools.partial(checks.choice, known=MISSING)
_unit = functools.partial(checks.choice, known=UNITS_MS)


def _option(check: Callable[[str, object], object], kind: type, metavar: str, text: str) -> Any:
    """Return a field of `Options`, with what the command line needs to know of it."""
    about = {"check": check, "kind": kind, "metavar": metavar, "help": text}
    return dataclasses.field(default=None, metadata=about)


# `_option` gives a field, not a default that instances would share.
# ruff: noqa: RUF009
@dataclasses.dataclass
class Options:
    """The checked arguments of `read_trace`, which describes them. None means left out."""

    columns: list[str | int] | None = _option(
        _columns, list[str], "C,C,...", "The channels' columns: names, or numbers from 1."
    )
    threshold: float | None = _option(
        checks.number, float, "LEVEL", "The signal level from which a channel is ON."
    )
    slot_ms: float | None = _option(
        checks.positive, float, "MS", "A slot's length, for --trace-time or a Mahimahi file."
    )
    missing: str | None = _option(
        _missing, str, "|".join(MISSING), "What an empty cell or a lost packet is. Default: error."
    )
    missing_values: list[float] | None = _option(
        _numbers, list[float], "V,V,...", "Numbers that the logger writes for no value."
    )
    time: list[str | int] | None = _option(
        _columns, list[str], "C", "The column of times, by which to resample."
    )
    time_unit: str | None = _option(_unit, str, "UNIT", f"The times' unit: {', '.join(UNITS_MS)}.")
    hold_ms: float | None = _option(
        checks.positive, float, "MS", "The longest that a timed row holds. Default: to the next."
    )
    sequence: str | int | None = _option(
        _column, str, "C", "The column of sequence numbers. A skipped one is missing."
    )
    link: list[str | int] | None = _option(
        _columns, list[str], "C,C,...", "The columns that say which link a row is of."
    )
    links: list[str] | None = _option(
        link_names, list[str], "L,L,...", "The links to take, in the nodes' order. Default: all."
    )
    names: list[str] | None = _option(
        link_names,
        list[str],
        "A/B,...",
        "The mesh's link for each channel. Default: as in the file.",
    )

    def __post_init__(self) -> None:
        for name, value in self.non_defaults().items():
            setattr(self, name, OPTIONS[name]["check"](name, value))
        for name, needed in _NEEDS.items():
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise InputError(f"{option_label(name)} needs {option_label(needed)} as well")
        time, sequence, slot_ms = map(option_label, ("time", "sequence", "slot_ms"))
        if self.time and self.sequence is not None:
            advice = f"give {time} or {sequence}, not both"
            raise InputError(f"a slot is a span of time or a packet: {advice}")
        if self.is_mahimahi and (self.link or self.sequence is not None):
            raise InputError(f"in a log, {slot_ms} needs {time} as well")

    @property
    def is_mahimahi(self) -> bool:
        """Whether the file is to be read as Mahimahi's."""
        return self.slot_ms is not None and not self.time

    @property
    def missing_is_off(self) -> bool:
        """Whether a missing value counts as OFF, and not as an error."""
        return self.missing == "off"

    @property
    def keys(self) -> list[str | int]:
        """The columns that were named as saying where a row belongs."""
        sequence = [] if self.sequence is None else [self.sequence]
        return [*(self.time or ()), *sequence, *(self.link or ())]

    def non_defaults(self) -> dict[str, object]:
        """Return the options that are set, by name."""
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}


OPTIONS = {field.name: field.metadata for field in dataclasses.fields(Options)}
"""For each option: its check, and its type, placeholder and help on the command line."""
_NEEDS = {"time": "slot_ms", "time_unit": "time", "hold_ms": "time", "links": "link"}
