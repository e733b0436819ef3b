"""What an evaluation returns, worked out from the totals of its runs."""

import dataclasses
from typing import Any

import numpy as np

from relay_gym.core.network import Network
from relay_gym.evaluation.delays import PacketDelay, summarise
from relay_gym.evaluation.simulation import bin_edges
from relay_gym.evaluation.stability import Verdict, growth, verdict_on
from relay_gym.evaluation.statistics import Estimate, estimate, half_width
from relay_gym.evaluation.workers import Totals
from relay_gym.policies.policy import Policy


@dataclasses.dataclass(frozen=True)
class Curve:
    """Backlog against time, warm-up included: the mean across runs and its 90% interval."""

    slots: tuple[float, ...]
    mean: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    def rows(self, policy: str) -> list[dict[str, Any]]:
        return [
            {"policy": policy, "slot": slot, "backlog": mean, "low": low, "high": high}
            for slot, mean, low, high in zip(*vars(self).values(), strict=True)
        ]


@dataclasses.dataclass(frozen=True)
class Result:
    """One policy on one scenario. Rates and shares are per slot, after the warm-up.

    Attributes:
        mean_backlog: Packets in all queues at the end of a slot.
        throughput: Packets delivered.
        mean_delay: Slots from arrival to delivery, by Little's law.
        stability: "stable", "unstable" or "unclear".
        growth: The backlog's rise a slot over the second half of the run.
        access: "central" or "distributed".
        idle_share: Slots in which no packet moved.
        collision_share: Slots in which INTENT messages collided.
        data_collision_share: Slots in which data transmissions overlapped.
        net_throughput: Throughput less the time that mini-slots take.
        guard_share: Slots that the guard gave to `mws`, or None without a guard.
        ignored_settings: The scenario's protocol settings that a central policy ignores.
        packet_delays: One entry for each node's traffic, if asked for.
        notes: What a reader of these figures should know.
    """

    policy: str
    mean_backlog: Estimate
    throughput: Estimate
    mean_delay: Estimate
    stability: Verdict
    growth: Estimate = dataclasses.field(repr=False)
    access: str = dataclasses.field(repr=False)
    idle_share: Estimate = dataclasses.field(repr=False)
    collision_share: Estimate = dataclasses.field(repr=False)
    data_collision_share: Estimate = dataclasses.field(repr=False)
    net_throughput: Estimate = dataclasses.field(repr=False)
    guard_share: Estimate | None = dataclasses.field(repr=False)
    ignored_settings: tuple[str, ...] = dataclasses.field(repr=False)
    policy_settings: dict[str, Any] = dataclasses.field(repr=False)
    packet_delays: tuple[PacketDelay, ...] | None = dataclasses.field(repr=False)
    notes: tuple[str, ...] = dataclasses.field(repr=False)
    curve: Curve = dataclasses.field(repr=False)

    def figures(self) -> dict[str, Estimate | None]:
        """The fields that have a figure for each run."""
        found = {name: value for name, value in vars(self).items() if isinstance(value, Estimate)}
        return {**found, "guard_share": self.guard_share}

    def to_dict(self) -> dict[str, Any]:
        fields = {k: v.to_dict() if hasattr(v, "to_dict") else v for k, v in vars(self).items()}
        if self.packet_delays is not None:
            fields["packet_delays"] = [delay.to_dict() for delay in self.packet_delays]
        return fields


def result_of(
    policy: Policy,
    scenario: Network,
    totals: Totals,
    slots: int,
    warmup: int,
    notes: tuple[str, ...] = (),
) -> Result:
    counts = totals.measured
    edges = bin_edges(warmup + slots)
    times = (edges[:-1] + 1 + edges[1:]) / 2
    curves = totals.whole["backlog"] / np.diff(edges)[:, None]
    middle, half = curves.mean(axis=1), half_width(curves)
    backlog, arrived = counts["backlog"].sum(axis=0, dtype=float), counts["arrived"]
    never = np.zeros_like(arrived)
    delays = [
        counts[name]
        for name in ("delay_histograms", "delay_sums", "delay_counts")
        if name in counts
    ]
    return Result(
        policy=policy.name,
        mean_backlog=estimate(backlog / slots),
        throughput=estimate(counts["delivered"] / slots),
        mean_delay=estimate(backlog / np.where(arrived > 0, arrived, np.nan)),
        stability=verdict_on(scenario, curves, warmup + slots),
        growth=estimate(growth(curves, times)),
        access="central" if policy.central else "distributed",
        idle_share=estimate(1 - counts["busy"] / slots),
        collision_share=estimate(counts.get("ties", never) / slots),
        data_collision_share=estimate(counts.get("collisions", never) / slots),
        net_throughput=estimate(counts["delivered"] / slots * (1 - policy.overhead(scenario))),
        guard_share=estimate(counts["guarded"] / slots) if "guarded" in counts else None,
        ignored_settings=() if policy.window else scenario.protocol_settings(),
        policy_settings=policy.settings(),
        packet_delays=summarise(*delays) if delays else None,
        notes=notes,
        curve=Curve(*(tuple(a.tolist()) for a in (times, middle, middle - half, middle + half))),
    )
