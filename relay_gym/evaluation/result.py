"""What an evaluation returns, worked out from the totals of its runs."""

import dataclasses
from collections.abc import Mapping
from typing import Literal

import numpy as np

from relay_gym.core.network import Network
from relay_gym.evaluation.delays import PacketDelay, summarise_delays
from relay_gym.evaluation.simulation import bin_edges
from relay_gym.evaluation.stability import Verdict, growth_rates, verdict_on
from relay_gym.evaluation.statistics import Estimate, estimate, estimates_as_dicts, half_width
from relay_gym.evaluation.workers import Totals
from relay_gym.files import Document
from relay_gym.policies.policy import Policy


@dataclasses.dataclass(frozen=True)
class Curve:
    """The backlog against time, warm-up included. Each point is the mean over a stretch of slots.

    Attributes:
        slots: The middle of each stretch.
        mean: The backlog in packets, averaged across runs.
        low: The lower end of each point's 90% Student's t interval.
        high: The upper end of that interval.
    """

    slots: tuple[float, ...]
    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    def to_dict(self) -> dict[str, tuple[float, ...]]:
        """Return the attributes by name."""
        return dict(vars(self))

    def rows(self, policy: str) -> list[dict[str, str | float]]:
        """Return a CSV row for each point, labelled with the name `policy`."""
        points = zip(self.slots, self.mean, self.low, self.high, strict=True)
        return [
            {"policy": policy, "slot": slot, "backlog": mean, "low": low, "high": high}
            for slot, mean, low, high in points
        ]


@dataclasses.dataclass(frozen=True)
class Result:
    """What was measured of one policy on one scenario.

    Each `Estimate` is a mean across runs with its 90% interval. Means, rates and shares cover the
    slots after the warm-up.

    Attributes:
        policy: The policy's name.
        mean_backlog: The packets in all queues at the end of a slot.
        throughput: The packets delivered per slot.
        mean_delay: The slots from arrival to delivery, by Little's law.
        stability: "stable", "unstable" or "unclear". It is evidence, and not proof.
        growth: The backlog's rise in packets per slot, fitted over the second half of the run.
        access: "central" if one scheduler decides, or "distributed" if the nodes contend.
        idle_share: The share of slots in which no packet moved.
        collision_share: The share of slots in which INTENT messages collided. With these, nodes
            claim a slot in the mini-slots at its start.
        data_collision_share: The share of slots in which data transmissions overlapped.
        net_throughput: The throughput, less the share of time that mini-slots take.
        guard_share: The share of slots that the guard gave to `mws`, or None without a guard.
        ignored_settings: The scenario's protocol settings that a central policy ignores.
        policy_settings: The settings that the policy was played with, by name. On a mesh,
            `resolve` says whether its schedules were "exact" or "greedy".
        packet_delays: The delays of each node's or flow's packets, or None unless `delays=True`.
        notes: What a reader of these figures should know.
        curve: The backlog against time.

    Example:
        >>> import relay_gym
        >>> result = relay_gym.evaluate("mws", slots=1000, runs=4)
        >>> result.policy, result.access, result.throughput.mean > 0
        ('mws', 'central', True)
    """

    policy: str
    mean_backlog: Estimate
    throughput: Estimate
    mean_delay: Estimate
    stability: Verdict
    growth: Estimate = dataclasses.field(repr=False)
    access: Literal["central", "distributed"] = dataclasses.field(repr=False)
    idle_share: Estimate = dataclasses.field(repr=False)
    collision_share: Estimate = dataclasses.field(repr=False)
    data_collision_share: Estimate = dataclasses.field(repr=False)
    net_throughput: Estimate = dataclasses.field(repr=False)
    guard_share: Estimate | None = dataclasses.field(repr=False)
    ignored_settings: tuple[str, ...] = dataclasses.field(repr=False)
    policy_settings: Mapping[str, object] = dataclasses.field(repr=False)
    packet_delays: tuple[PacketDelay, ...] | None = dataclasses.field(repr=False)
    notes: tuple[str, ...] = dataclasses.field(repr=False)
    curve: Curve = dataclasses.field(repr=False)

    def figures(self) -> dict[str, Estimate | None]:
        """Return the attributes that are estimates, by name. Only `guard_share` may be None."""
        estimates = {name: each for name, each in vars(self).items() if isinstance(each, Estimate)}
        return {**estimates, "guard_share": self.guard_share}

    def to_dict(self) -> Document:
        """Return the attributes by name, as nested dictionaries that `json` can write."""
        delays = None if self.packet_delays is None else [d.to_dict() for d in self.packet_delays]
        nested = {"packet_delays": delays, "curve": self.curve.to_dict()}
        return estimates_as_dicts(vars(self)) | nested


def result_of(
    policy: Policy,
    scenario: Network,
    totals: Totals,
    slots: int,
    warmup: int,
    notes: tuple[str, ...] = (),
) -> Result:
    """Return the result of runs of `warmup + slots` slots, from what was counted in them."""
    edges = bin_edges(warmup + slots)
    times = (edges[:-1] + 1 + edges[1:]) / 2
    curves = totals.whole["backlog"] / np.diff(edges)[:, None]
    mean, half = curves.mean(axis=1), half_width(curves)

    counts = totals.measured
    packet_slots, arrived = counts["backlog"].sum(axis=0, dtype=float), counts["arrived"]
    zeros = np.zeros_like(arrived)
    packet_delays, used = None, policy.schedules
    if "delay_histograms" in counts:
        histograms, sums = counts["delay_histograms"], counts["delay_sums"]
        packet_delays = summarise_delays(histograms, sums, counts["delay_counts"])
    return Result(
        policy=policy.name,
        mean_backlog=estimate(packet_slots / slots),
        throughput=estimate(counts["delivered"] / slots),
        # Little's law: the mean delay is the mean backlog over the arrival rate.
        mean_delay=estimate(packet_slots / np.where(arrived > 0, arrived, np.nan)),
        stability=verdict_on(scenario, curves, warmup + slots),
        growth=estimate(growth_rates(curves, times)),
        access="central" if policy.central else "distributed",
        idle_share=estimate(1 - counts["busy"] / slots),
        collision_share=estimate(counts.get("ties", zeros) / slots),
        data_collision_share=estimate(counts.get("collisions", zeros) / slots),
        net_throughput=estimate(counts["delivered"] / slots * (1 - policy.overhead(scenario))),
        guard_share=estimate(counts["guarded"] / slots) if "guarded" in counts else None,
        ignored_settings=() if policy.window else scenario.protocol_settings(),
        policy_settings=policy.settings() | ({"resolve": used} if used else {}),
        packet_delays=packet_delays,
        notes=notes,
        curve=Curve(*(tuple(each.tolist()) for each in (times, mean, mean - half, mean + half))),
    )
