"""The description of a relay network, with its checks, and the named relay networks."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.core.network import (
    ORIGINAL,
    Network,
    burst_lengths,
    for_each,
    scaled_rates,
    traces_of,
)
from relay_gym.core.refusals import checks_keywords, refuse_loss_settings
from relay_gym.core.setting_warnings import SettingWarnings, about_bursts, about_sensing
from relay_gym.core.traffic import ARRIVALS, arrival_chances, chain, most_events
from relay_gym.relay.fading import MAX_DECIBELS, rayleigh_on_prob
from relay_gym.reports.markup import as_html
from relay_gym.reports.text import Table, format_number
from relay_gym.traces.trace import Trace

MAX_RELAYS = 64
FADING_SETTINGS = ("mean_snr_db", "threshold_db")
BURST_SETTINGS = ("on_burst_lengths", "arrival_burst_lengths")
PER_RUN_SETTINGS = ("on_probs", "arrival_rates", *BURST_SETTINGS, *FADING_SETTINGS)
"""The settings in which the runs of one batch may differ."""


@checks_keywords(refuse_loss_settings)
@dataclasses.dataclass(frozen=True, repr=False)
class Scenario(Network):
    """A relay network: a source (node 0) and 1 to 64 relays, which send to one destination.

    A scenario cannot be changed once it is made. Its lists have an entry for each node, and its
    arguments are also its attributes. Only distributed policies heed the five from `hidden_pairs`
    to `minislot_share`. It loses no packets: only a `Mesh` has buffers and deadlines.

    Args:
        on_probs: ρ, the share of slots in which a node's channel to the destination is ON.
        arrival_rates: λ, the packets a slot that arrive at a node, from 0 to 1.
        mean_snr_db: Each channel's mean SNR in decibels, in place of `on_probs`. ρ is then that of
            Rayleigh fading. One number serves for all nodes.
        threshold_db: The least SNR at which a channel is ON. It goes with `mean_snr_db`.
        on_burst_lengths: Mean slots that a channel stays ON, which makes it a Gilbert–Elliott
            channel. One number serves for all nodes. By default slots are independent.
        traces: Measured channels. Their columns go to nodes 0, 1, ... in order, and `on_probs`
            need list only the nodes after them.
        arrivals: "bernoulli", "poisson" or "bursts" (a packet in every slot of a burst).
        arrival_burst_lengths: Mean slots in a burst of arrivals. One number serves for all.
        hidden_pairs: Pairs of relays that cannot hear each other.
        handshake: Whether a contender asks the destination (RTD), whose answer (CTD) all hear.
        mishear_prob: The chance that a node mishears another node's probe.
        ack_period: T; the source learns the relays' R_i every T slots.
        minislot_share: A mini-slot's length, as a share of the whole slot.
        sensing: "full" reports every channel in every slot. "ack" reports a channel only after a
            slot in which a packet was tried on it.
        sensing_delay: The slots that a report on a channel takes to arrive.
        sensing_error: The chance that a report has ON and OFF the wrong way round.

    Raises:
        InputError: If a setting is out of range, or does not fit the others.

    Example:
        >>> scenario = Scenario(on_probs=[0.4, 0.7], arrival_rates=[0.3, 0.2])
        >>> scenario.relays, scenario.on_probs
        (1, (0.4, 0.7))
    """

    PROTOCOL_SETTINGS = (
        "hidden_pairs",
        "handshake",
        "mishear_prob",
        "ack_period",
        "minislot_share",
    )

    on_probs: Sequence[float] = ()
    arrival_rates: Sequence[float] = ()
    _: dataclasses.KW_ONLY
    mean_snr_db: Sequence[float] | None = None
    threshold_db: float | None = None
    on_burst_lengths: Sequence[float] | None = None
    traces: Sequence[Trace] = ()
    arrivals: str = "bernoulli"
    arrival_burst_lengths: Sequence[float] | None = None
    hidden_pairs: Sequence[Sequence[int]] = ()
    handshake: bool = False
    mishear_prob: float = 0.0
    ack_period: int = 1
    minislot_share: float = 0.0
    sensing: str = "full"
    sensing_delay: int = 0
    sensing_error: float = 0.0
    _original: dataclasses.InitVar["Scenario | None"] = ORIGINAL

    def __post_init__(self, _original: "Scenario | None") -> None:
        settle = self.settle
        settle("arrival_rates", checks.number_list, 0, 1)
        settle("traces", traces_of)
        if self.mean_snr_db is not None or self.threshold_db is not None:
            settle("mean_snr_db", _mean_snrs, self.threshold_db, self.nodes - self.traced_nodes)
            settle("threshold_db", checks.number)
            settle("on_probs", _rayleigh_on_probs, self.mean_snr_db, self.threshold_db)
        settle("on_probs", _on_probs, self.traces, self.nodes)
        settle("on_burst_lengths", burst_lengths, self.on_probs, self.traced_nodes, "nodes")
        settle("arrivals", checks.choice, ARRIVALS)
        settle("arrival_burst_lengths", burst_lengths, self.arrival_rates, 0, "nodes")
        if (self.arrivals == "bursts") != (self.arrival_burst_lengths is not None):
            raise InputError('arrivals="bursts" and arrival_burst_lengths must be given together')
        settle("hidden_pairs", _hidden_pairs, self.relays)
        self.settle_sensing()
        settle("handshake", checks.flag)
        settle("mishear_prob", checks.number, 0, 1)
        settle("ack_period", checks.whole, 1, 10**9)
        settle("minislot_share", checks.number, 0, 1)
        self.warn_of_settings(_original)

    def setting_warnings(self) -> SettingWarnings:
        """Yield a topic and a warning for each setting that has no effect or is a likely slip."""
        varying, traced = [0 < share < 1 for share in self.on_probs], self.traced_nodes
        drawn = [varies and node >= traced for node, varies in enumerate(varying)]
        yield from about_bursts("on_burst_lengths", self.on_burst_lengths, drawn)
        bursty = [0 < rate < 1 for rate in self.arrival_rates]
        yield from about_bursts("arrival_burst_lengths", self.arrival_burst_lengths, bursty)
        yield from about_sensing(list(self.non_defaults()), any(varying))
        if self.mean_snr_db == ():
            why = "every channel follows a trace. Leave them out"
            yield "fading", f"mean_snr_db and threshold_db are unused, as {why}"

    @property
    def nodes(self) -> int:
        """The number of nodes, N + 1: the source and the relays."""
        return len(self.arrival_rates)

    @property
    def relays(self) -> int:
        """The number of relays, N."""
        return self.nodes - 1

    @property
    def traced_nodes(self) -> int:
        """The number of nodes whose channels follow a trace. They come first."""
        return self.traced_channels

    @property
    def size(self) -> str:
        """The size in words. A policy fits only networks of its own size."""
        return f"{self.relays} relays"

    @property
    def cells(self) -> int:
        """The work of simulating a slot, which is one unit for each node."""
        return self.nodes

    @property
    def queue_count(self) -> int:
        """The number of queues: Q_i and R_i for each node, though R_0 stays empty."""
        return 2 * self.nodes

    @property
    def owners(self) -> tuple[str, ...]:
        """The name of each node, as the owner of a stream of arrivals."""
        return ("source", *(f"relay {node}" for node in range(1, self.nodes)))

    def chances(self) -> tuple[Floats, Floats]:
        """Return the laws of the channels and of the arrivals, as `core.traffic` tabulates them."""
        arrivals = arrival_chances(self.arrivals, self.arrival_rates, self.arrival_burst_lengths)
        return chain(self.on_probs, self.on_burst_lengths), arrivals

    def mean_capacities(self) -> Sequence[float]:
        """Return the packets a slot that each channel can carry on average, which is its ρ."""
        return self.on_probs

    def most_arrivals(self) -> int:
        """Return a bound on the packets that arrive in one slot, at all nodes together."""
        return self.nodes * most_events(self.arrivals, 1)

    def layout(self) -> dict[str, object]:
        """Return, by name, what networks must have in common to share a batch."""
        fixed = ("relays", *(name for name in self.settings() if name not in PER_RUN_SETTINGS))
        return {name: getattr(self, name) for name in fixed}

    def changed(self, settings: Mapping[str, Any]) -> "Scenario":
        """Return a copy with these settings.

        New `on_probs` or `traces` replace the fading settings, and new fading settings replace
        `on_probs`. New `traces` take the place of the first nodes' channels.
        """
        fields = dict(settings)
        if any(name in fields for name in FADING_SETTINGS):
            fields.setdefault("on_probs", ())
        elif "on_probs" in fields or "traces" in fields:
            traced = sum(len(trace.on_shares) for trace in fields.get("traces", ()))
            fields.setdefault("on_probs", self.on_probs[traced:])
            fields |= dict.fromkeys(FADING_SETTINGS)
        return dataclasses.replace(self, **fields)

    def scaled(self, target: float, now: float) -> "Scenario":
        """Return a copy whose arrival rates take the load from `now` to `target`."""
        rates = scaled_rates(self.arrival_rates, 1, target, now)
        return dataclasses.replace(self, arrival_rates=rates)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that differ from the defaults, with the keys of a scenario file."""
        settings = super().to_dict()
        if self.mean_snr_db is not None:
            del settings["on_probs"]
        return settings

    def _repr_html_(self) -> str:
        """Return a table of the nodes, which a notebook shows."""
        nodes = zip(self.owners, self.on_probs, self.arrival_rates, strict=True)
        rows = [[name, format_number(on), format_number(rate)] for name, on, rate in nodes]
        headings = ["node", "channel ON\n(of slots)", "arrivals\n(packets/slot)"]
        return as_html([Table(headings, rows, title="A relay network"), self.summary()])


def _mean_snrs(name: str, value: object, threshold: object, nodes: int) -> tuple[float, ...]:
    if value is None or threshold is None:
        raise InputError("give mean_snr_db and threshold_db together, in place of on_probs")
    return for_each(name, value, nodes, "nodes", -MAX_DECIBELS, MAX_DECIBELS)


def _rayleigh_on_probs(
    name: str, value: object, means: Sequence[float], threshold: float
) -> tuple[float, ...]:
    """Return the ρ of these SNRs, and refuse other `on_probs` beside them.

    `dataclasses.replace` passes back the ρ that were worked out, so those are let through.
    """
    on_probs, faded = checks.number_list(name, value, 0, 1), rayleigh_on_prob(means, threshold)
    if on_probs and on_probs[len(on_probs) - len(faded) :] != faded:
        raise InputError("give mean_snr_db and threshold_db in place of on_probs, not beside it")
    return faded


def _on_probs(name: str, value: object, traces: Sequence[Trace], nodes: int) -> tuple[float, ...]:
    """Return ρ for every node: the traces' ON shares, and then those that were listed."""
    on_probs = checks.number_list(name, value, 0, 1)
    measured = tuple(share for trace in traces for share in trace.on_shares)
    complete = len(on_probs) == nodes and on_probs[: len(measured)] == measured
    channels = on_probs if complete else measured + on_probs
    if len(channels) != nodes:
        if traces and not on_probs:
            raise InputError(
                f"arrival_rates must have an entry for each of the traces' {len(measured)} "
                f"channels, but has {nodes}. Give the channels of any further nodes in {name}"
            )
        traced = f", the traces have {len(measured)} channels" if traces else ""
        raise InputError(
            f"{name} and arrival_rates must have the same length, an entry for each node: "
            f"{name} has {len(on_probs)}{traced} and arrival_rates has {nodes}"
        )
    if not 2 <= nodes <= MAX_RELAYS + 1:
        raise InputError(
            f"{name} and arrival_rates must list the source and 1 to {MAX_RELAYS} relays, "
            f"so 2 to {MAX_RELAYS + 1} entries, got {nodes}"
        )
    return channels


def _hidden_pairs(name: str, value: object, relays: int) -> tuple[tuple[int, ...], ...]:
    """Return the distinct pairs in order. One pair may be given without a list around it."""
    pairs, entries = set(), checks.listed(name, value, "pairs of relays")
    is_one_pair = len(entries) == 2 and not any(map(checks.is_list, entries))
    for pair in [entries] if is_one_pair else entries:
        members = checks.listed(f"each entry of {name}", pair, "two relays")
        ends = {checks.whole(f"a relay in {name}", relay, 1, relays) for relay in members}
        if len(members) != 2 or len(ends) != 2:
            raise InputError(f"each entry of {name} must be two different relays, got {members}")
        pairs.add(tuple(sorted(ends)))
    return tuple(sorted(pairs))


NAMED = {
    "one-relay-a": Scenario((0.4, 0.7), (0.59, 0.19)),
    "one-relay-b": Scenario((0.4, 0.7), (0.39, 0.41)),
    "one-relay-c": Scenario((0.4, 0.7), (0.11, 0.69)),
    "three-relay": Scenario((0.4, 0.7, 0.8, 0.7), (0.6, 0.05, 0.05, 0.05)),
    "three-relay-ack": Scenario(
        (0.4, 0.7, 0.8, 0.7), (0.5, 0.05, 0.05, 0.05), on_burst_lengths=(20,) * 4, sensing="ack"
    ),
}
