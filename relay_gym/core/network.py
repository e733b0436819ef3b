"""What the description of a network must tell, whatever its kind."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.doubts import Doubts
from relay_gym.core.jit import Floats
from relay_gym.files import plain
from relay_gym.traces.trace import Replay, Trace, by_position

MAX_DELAY = 1000
FULL_SENSING = {"sensing": "full", "sensing_delay": 0, "sensing_error": 0.0}


class Checked:
    """A frozen dataclass that checks its fields as it is made."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def settle(self, name: str, check: Any, *allowed: Any) -> None:
        """Replace a field by its checked value, while the description is being made."""
        object.__setattr__(self, name, check(name, getattr(self, name), *allowed))

    def non_defaults(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = {field: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}


class _Itself:
    def __get__(self, network: object, owner: type | None = None) -> object:
        return network


ORIGINAL: Any = _Itself()
"""The default of a network's `_original`. It reads as None on the class and as the network on a
network, so `dataclasses.replace` tells each copy what it is a copy of."""


class Network(Checked, abc.ABC):
    """A subclass is a frozen dataclass, whose fields are the keys of a scenario file."""

    PROTOCOL_SETTINGS: ClassVar[tuple[str, ...]]
    """The settings that only distributed policies heed."""
    traces: Sequence[Trace]
    sensing: str
    sensing_delay: int
    sensing_error: float

    @property
    @abc.abstractmethod
    def size(self) -> str:
        """In words. A policy fits only networks of its own size."""

    @property
    @abc.abstractmethod
    def cells(self) -> int:
        """The work of a slot, in units of what a relay takes."""

    @property
    @abc.abstractmethod
    def queue_count(self) -> int: ...

    @property
    @abc.abstractmethod
    def owners(self) -> tuple[str, ...]:
        """A name for each stream of arrivals."""

    @abc.abstractmethod
    def chances(self) -> tuple[Floats, Floats]:
        """The laws of the channels and of the arrivals, as `core.traffic` tabulates them."""

    @abc.abstractmethod
    def mean_capacities(self) -> Sequence[float]:
        """For each channel."""

    @abc.abstractmethod
    def most_arrivals(self) -> int:
        """A bound on the packets that arrive in one slot."""

    @abc.abstractmethod
    def layout(self) -> dict[str, Any]:
        """By name, what networks must have in common to share a batch."""

    @abc.abstractmethod
    def changed(self, settings: Mapping[str, Any]) -> Self:
        """A copy with these settings, in which others give way as need be."""

    @abc.abstractmethod
    def scaled(self, target: float, now: float) -> Self:
        """A copy whose arrival rates take the load from `now` to `target`."""

    @abc.abstractmethod
    def doubts(self) -> Doubts:
        """Its settings that have no effect, or are likely slips."""

    def warn_of_doubts(self, original: "Network | None") -> None:
        """A copy warns only of what is new in it."""
        doubts = dict(self.doubts())
        told = dict(original.doubts()) if doubts and original else {}
        for topic, message in doubts.items():
            if topic not in told:
                checks.warn(message)

    @classmethod
    def settings(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def made(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**settings)

    def settle_sensing(self) -> None:
        self.settle("sensing", checks.choice, ("full", "ack"))
        self.settle("sensing_delay", checks.whole, 0, MAX_DELAY)
        self.settle("sensing_error", checks.number, 0, 1)

    @property
    def sees_all(self) -> bool:
        """Whether the scheduler sees this slot's channels."""
        return self.sensing == "full" and not self.sensing_delay and not self.sensing_error

    @property
    def replays(self) -> tuple[Replay, ...]:
        """For each trace, the channels that its columns drive."""
        return by_position(self.traces)

    @property
    def traced_channels(self) -> int:
        return sum(len(replay.channels) for replay in self.replays)

    def to_dict(self) -> dict[str, Any]:
        """The settings that differ from the defaults, with the keys of a scenario file."""
        traces = {"traces": [trace.to_dict() for trace in self.traces]} if self.traces else {}
        return self.non_defaults() | traces

    def identity(self) -> dict[str, Any]:
        """`to_dict`, with each trace known by its states and names alone, wherever its file lay."""
        return _by_content(plain(self.to_dict()))

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """The settings in which it differs from what `to_dict` gave and JSON stored."""
        ours, theirs = self.identity(), _by_content(stored)
        return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]

    def need_independent_channels(self) -> None:
        if self.traced_channels > 1:
            raise InputError(
                "the capacity region assumes that channels are independent of each other, "
                "which two or more measured channels need not be"
            )

    def summary(self) -> str:
        return "; ".join(f"{name} {shown(value)}" for name, value in self.to_dict().items())

    def protocol_settings(self) -> tuple[str, ...]:
        """The names of those that are turned on."""
        return tuple(name for name in self.PROTOCOL_SETTINGS if name in self.non_defaults())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.non_defaults().items())})"


def traces_of(name: str, traces: Any) -> tuple[Trace, ...]:
    traces = [traces] if isinstance(traces, Trace) else checks.listed(name, traces, "traces")
    if not all(isinstance(trace, Trace) for trace in traces):
        raise InputError(f"{name} must hold what relay_gym.read_trace or relay_gym.Trace returns")
    return tuple(traces)


def for_each(name: str, given: Any, count: int, of: str, *allowed: float) -> tuple[float, ...]:
    values = checks.number_list(name, given if checks.is_list(given) else [given] * count, *allowed)
    if len(values) != count:
        raise InputError(f"{name} must be one number, or one for each of the {count} {of}")
    return values


def can_burst(share: float, length: float) -> bool:
    """Whether bursts of this mean length leave gaps of a slot or more."""
    return share >= 1 or share / (1 - share) <= length * (1 + 1e-9)


def burst_lengths(
    name: str, given: Any, shares: Any, traced: int, of: str
) -> tuple[float, ...] | None:
    if given is None:
        return None
    lengths = for_each(name, given, len(shares), of, 1)
    for index in range(traced, len(shares)):
        share = shares[index]
        if not can_burst(share, lengths[index]):
            raise InputError(
                f"{name}[{index}] must be at least {share / (1 - share):.4g} for a share of "
                f"{share:g}, as a gap between bursts lasts a slot or more; got {lengths[index]:g}"
            )
    return lengths


def scaled_rates(
    rates: Sequence[float], most: Any, target: float, now: float, way_out: str = ""
) -> list[float]:
    """The rates that take the load from `now` to `target`. None may pass its `most`."""
    wanted = np.array(rates) * target / now
    if (excess := wanted / most).max() > 1 + 1e-12:
        bound = np.broadcast_to(most, excess.shape)[excess.argmax()]
        raise InputError(
            f"load must be at most {target / excess.max():.6g} here, "
            f"as no arrival rate may pass {bound:g}{way_out}"
        )
    return np.minimum(wanted, most).tolist()


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(f"({shown(v)})" if isinstance(v, tuple) else shown(v) for v in value)
    if isinstance(value, dict):
        return str(value.get("file", "an array"))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _by_content(settings: Mapping[str, Any]) -> dict[str, Any]:
    traces = [
        [trace.get("sha256"), trace["names"]] if "names" in trace else trace.get("sha256")
        for trace in settings.get("traces", ())
    ]
    return {**settings, "traces": traces}
