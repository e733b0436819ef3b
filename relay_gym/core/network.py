"""What the description of a network must tell, whatever its kind."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.core.setting_warnings import SettingWarnings
from relay_gym.files import Document, plain
from relay_gym.traces.trace import Replay, Trace, by_position

MAX_DELAY = 1000
"""The longest `sensing_delay`, in slots."""
FULL_SENSING = {"sensing": "full", "sensing_delay": 0, "sensing_error": 0.0}


class Checked:
    """A frozen dataclass that checks its fields as it is made."""

    __dataclass_fields__: ClassVar[dict[str, "dataclasses.Field[Any]"]]

    def settle(self, name: str, check: Callable[..., object], *allowed: object) -> None:
        """Replace a field by its checked value, while the description is being made."""
        object.__setattr__(self, name, check(name, getattr(self, name), *allowed))

    def non_defaults(self) -> Document:
        """Return the fields that differ from their defaults, by name."""
        values = {field: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}


class _Itself:
    def __get__(self, network: object, owner: type | None = None) -> object:
        return network


ORIGINAL: Any = _Itself()
"""The default of a network's `_original`. It reads as None on the class and as the network on a
network, so `dataclasses.replace` tells each copy what it is a copy of."""


class Network(Checked, abc.ABC):
    """The description of a network, also called a scenario.

    A subclass is a frozen dataclass, whose fields are its *settings*: the keys of a scenario file.
    """

    PROTOCOL_SETTINGS: ClassVar[tuple[str, ...]]
    """The settings that only distributed policies heed."""
    traces: Sequence[Trace]
    """The measured traces that some of its channels replay."""
    sensing: str
    """Which channels are reported: all of them ("full"), or those that were tried ("ack")."""
    sensing_delay: int
    """The slots by which a report is late."""
    sensing_error: float
    """The chance that a report is wrong."""

    @property
    @abc.abstractmethod
    def size(self) -> str:
        """Its size in words. A policy fits only networks of its own size."""

    @property
    @abc.abstractmethod
    def cells(self) -> int:
        """The work of a slot, in units of what a relay takes."""

    @property
    @abc.abstractmethod
    def queue_count(self) -> int:
        """The number of its queues."""

    @property
    @abc.abstractmethod
    def owners(self) -> tuple[str, ...]:
        """A name for each stream of arrivals."""

    @abc.abstractmethod
    def chances(self) -> tuple[Floats, Floats]:
        """Return the laws of the channels and of the arrivals, as `core.traffic` tabulates them."""

    @abc.abstractmethod
    def mean_capacities(self) -> Sequence[float]:
        """Return the mean number of packets that each channel can carry in a slot."""

    @abc.abstractmethod
    def most_arrivals(self) -> int:
        """Return a bound on the packets that arrive in one slot."""

    @abc.abstractmethod
    def layout(self) -> Document:
        """Return, by name, what networks must have in common to share a batch."""

    @abc.abstractmethod
    def changed(self, settings: Mapping[str, object]) -> Self:
        """Return a copy with these settings, in which others give way as need be."""

    @abc.abstractmethod
    def scaled(self, target: float, now: float) -> Self:
        """Return a copy whose arrival rates take the load from `now` to `target`."""

    @abc.abstractmethod
    def setting_warnings(self) -> SettingWarnings:
        """Yield a warning for each setting that has no effect, or is a likely slip."""

    def warn_of_settings(self, original: "Network | None") -> None:
        """Issue its `setting_warnings`, except on topics that the `original` of a copy had."""
        setting_warnings = dict(self.setting_warnings())
        told = dict(original.setting_warnings()) if setting_warnings and original else {}
        for topic, message in setting_warnings.items():
            if topic not in told:
                checks.warn(message)

    @classmethod
    def settings(cls) -> tuple[str, ...]:
        """Return the names of all settings."""
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def made(cls, settings: Mapping[str, object]) -> Self:
        """Return the network that has these settings."""
        return cls(**settings)

    def settle_sensing(self) -> None:
        """Check the three settings of sensing, while the description is being made."""
        self.settle("sensing", checks.choice, ("full", "ack"))
        self.settle("sensing_delay", checks.whole, 0, MAX_DELAY)
        self.settle("sensing_error", checks.number, 0, 1)

    @property
    def sees_all(self) -> bool:
        """Whether the scheduler sees this slot's channels."""
        return self.sensing == "full" and not self.sensing_delay and not self.sensing_error

    @property
    def has_deadlines(self) -> bool:
        """Whether any packets have a deadline. Observations then show their slots left."""
        return False

    @property
    def is_lossy(self) -> bool:
        """Whether packets can be lost. Policies are then measured by loss, and not by backlog."""
        return False

    @property
    def is_bounded(self) -> bool:
        """Whether losses bound every queue, so that no policy can be unstable."""
        return False

    @property
    def replays(self) -> tuple[Replay, ...]:
        """For each trace, the channels that its columns drive."""
        return by_position(self.traces)

    @property
    def traced_channels(self) -> int:
        """The number of channels that replay a trace."""
        return sum(len(replay.channels) for replay in self.replays)

    def to_dict(self) -> Document:
        """Return the settings that differ from the defaults, with the keys of a scenario file."""
        traces = {"traces": [trace.to_dict() for trace in self.traces]} if self.traces else {}
        return self.non_defaults() | traces

    def identity(self) -> Document:
        """Return `to_dict` with each trace known by its states and names, and not by its file."""
        return _by_content(plain(self.to_dict()))

    def differences(self, stored: Mapping[str, object]) -> list[str]:
        """Return the settings in which it differs from a `to_dict` that was stored as JSON."""
        ours, theirs = self.identity(), _by_content(dict(stored))
        return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]

    def need_independent_channels(self) -> None:
        """Raise an `InputError` if two or more channels are measured, and so may be dependent."""
        if self.traced_channels > 1:
            raise InputError(
                "the capacity region assumes that channels are independent of each other, "
                "which two or more measured channels need not be"
            )

    def summary(self) -> str:
        """Return the settings that differ from the defaults, as one line of text."""
        return "; ".join(f"{name} {shown(value)}" for name, value in self.to_dict().items())

    def protocol_settings(self) -> tuple[str, ...]:
        """Return the names of the `PROTOCOL_SETTINGS` that differ from their defaults."""
        return tuple(name for name in self.PROTOCOL_SETTINGS if name in self.non_defaults())

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.non_defaults().items())
        return f"{type(self).__name__}({settings})"


def traces_of(name: str, traces: object) -> tuple[Trace, ...]:
    """Return a setting that is one trace or a list of them, as a tuple."""
    listed = [traces] if isinstance(traces, Trace) else checks.listed(name, traces, "traces")
    if not all(isinstance(trace, Trace) for trace in listed):
        raise InputError(f"{name} must hold what relay_gym.read_trace or relay_gym.Trace returns")
    return tuple(listed)


def for_each(name: str, value: object, count: int, of: str, *allowed: float) -> tuple[float, ...]:
    """Return `count` numbers in the `allowed` range, from one number or from a list of as many."""
    values = checks.number_list(name, value if checks.is_list(value) else [value] * count, *allowed)
    if len(values) != count:
        raise InputError(f"{name} must be one number, or one for each of the {count} {of}")
    return values


def can_burst(share: float, length: float) -> bool:
    """Return whether bursts of this mean length and share leave gaps of a slot or more."""
    return share >= 1 or share / (1 - share) <= length * (1 + 1e-9)


def burst_lengths(
    name: str, value: object, shares: Sequence[float] | Floats, traced: int, of: str
) -> tuple[float, ...] | None:
    """Return a checked mean burst length for each share, or None for independent slots.

    The first `traced` entries replay traces, so their lengths need not fit their shares.
    """
    if value is None:
        return None
    lengths = for_each(name, value, len(shares), of, 1)
    for index in range(traced, len(shares)):
        share = shares[index]
        if not can_burst(share, lengths[index]):
            raise InputError(
                f"{name}[{index}] must be at least {share / (1 - share):.4g} for a share of "
                f"{share:g}, as a gap between bursts lasts a slot or more; got {lengths[index]:g}"
            )
    return lengths


def scaled_rates(
    rates: Sequence[float],
    most: float | Sequence[float] | Floats,
    target: float,
    now: float,
    way_out: str = "",
) -> list[float]:
    """Return the rates that take the load from `now` to `target`.

    A rate above its `most` raises an `InputError`, whose message ends with `way_out`.
    """
    wanted = np.array(rates) * target / now
    if (excess := wanted / most).max() > 1 + 1e-12:
        bound = np.broadcast_to(most, excess.shape)[excess.argmax()]
        raise InputError(
            f"load must be at most {target / excess.max():.6g} here, "
            f"as no arrival rate may pass {bound:g}{way_out}"
        )
    return np.minimum(wanted, most).tolist()


def shown(value: object) -> str:
    """Return a setting's value as short text. A dictionary is a trace, known by its file."""
    if isinstance(value, list | tuple):
        return ", ".join(f"({shown(v)})" if isinstance(v, tuple) else shown(v) for v in value)
    if isinstance(value, dict):
        return str(value.get("file", "an array"))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _by_content(settings: Document) -> Document:
    traces = [
        [trace.get("sha256"), trace["names"]] if "names" in trace else trace.get("sha256")
        for trace in settings.get("traces", ())
    ]
    return {**settings, "traces": traces}
