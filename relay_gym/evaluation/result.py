"""What an evaluation returns, worked out from the totals of its runs."""

import dataclasses
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from relay_gym.core.jit import Ints
from relay_gym.core.network import Network
from relay_gym.evaluation.delays import PacketDelay, summarise_delays
from relay_gym.evaluation.simulation import bin_edges
from relay_gym.evaluation.stability import (
    MIN_UNSTABLE_BACKLOG,
    Verdict,
    growth_rates,
    held_packets,
    keeps_filling,
    verdict_on,
)
from relay_gym.evaluation.statistics import Estimate, estimate, estimates_as_dicts, half_width
from relay_gym.evaluation.workers import Totals
from relay_gym.files import Document
from relay_gym.policies.policy import Policy
from relay_gym.reports.markup import as_html
from relay_gym.reports.text import MISSING, Table, interval

BACKLOG_WEIGHT = 1e-7
"""The loss that a packet of backlog is worth in `Result.objective`: only enough to break ties."""
LOSS_DECIMALS = 12
"""The most decimals with which a loss is shown, as a rare loss must not be rounded to none."""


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
        mean_delay: The slots from arrival to delivery, by Little's law. That law does not hold
            for the packets that a lossy network delivers. There it is their measured mean with
            `delays=True`, and otherwise NaN.
        stability: "stable", "unstable" or "unclear". It is evidence, and not proof. It is
            "bounded" where buffers or deadlines bound every queue, whatever the policy does.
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
        loss: The share of arrivals that were lost, or None if the network is not lossy.
        loss_by_flow: The same for each flow, or None.
        hoards_packets: Whether a lossy network's queues kept filling. `loss` leaves out the packets
            in them, so the policy gets no ratio, and tuning never picks it.
        held_share: The share of arrivals that a lossy network still held at the end, or 0 if that
            is too small to matter beside `loss`.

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
    loss: Estimate | None = None
    loss_by_flow: tuple[Estimate, ...] | None = dataclasses.field(default=None, repr=False)
    hoards_packets: bool = dataclasses.field(default=False, repr=False)
    held_share: float = dataclasses.field(default=0.0, repr=False)

    @property
    def cost(self) -> Estimate:
        """What policies are compared by: `loss` on a lossy network, or else `mean_backlog`."""
        return self.loss or self.mean_backlog

    @property
    def is_comparable(self) -> bool:
        """Whether `cost` may go into a ratio: it does not merely measure the run's length."""
        return self.stability != "unstable" and not self.hoards_packets

    @property
    def is_steady(self) -> bool:
        """Whether the queues were seen to level off, as they must for a policy to be picked."""
        return self.stability in ("stable", "bounded") and not self.hoards_packets

    @property
    def objective(self) -> float:
        """What tuning and training minimise, which is the mean `cost`.

        Packets still held count as lost. Among equal losses the lesser backlog wins, and a policy
        that hoards packets comes last.
        """
        if self.loss is None:
            return self.mean_backlog.mean
        loss = float(np.nan_to_num(self.loss.mean)) + self.held_share
        return loss + BACKLOG_WEIGHT * self.mean_backlog.mean + (not self.is_comparable)

    def figures(self) -> dict[str, Estimate | None]:
        """Return the attributes that are estimates, by name. Only `guard_share` may be None."""
        estimates = {name: each for name, each in vars(self).items() if isinstance(each, Estimate)}
        return {**estimates, "guard_share": self.guard_share}

    def to_dict(self) -> Document:
        """Return the attributes by name, as nested dictionaries that `json` can write."""
        delays = None if self.packet_delays is None else [d.to_dict() for d in self.packet_delays]
        nested = {"packet_delays": delays, "curve": self.curve.to_dict()}
        by_flow = self.loss_by_flow and [each.to_dict() for each in self.loss_by_flow]
        return estimates_as_dicts(vars(self)) | nested | {"loss_by_flow": by_flow}

    def _repr_html_(self) -> str:
        """Return the main figures as a table, which a notebook shows."""
        by_flow = {f"loss of flow {i}": each for i, each in enumerate(self.loss_by_flow or ())}
        losses = {"loss": self.loss, **(by_flow if len(by_flow) > 1 else {})}
        rows = [
            *(
                [name, interval(loss, most_decimals=LOSS_DECIMALS), "of arrivals"]
                for name, loss in losses.items()
            ),
            ["mean backlog", interval(self.mean_backlog), "packets"],
            ["throughput", interval(self.throughput), "packets/slot"],
            ["mean delay", interval(self.mean_delay), "slots"],
            ["guard decides", interval(self.guard_share, percent=True), "of slots"],
            ["stability", self.stability, ""],
        ]
        known = [row for row in rows if row[1] != MISSING]
        table = Table(["figure", "value", "unit"], known, (0, 2), self.policy)
        runs = len(self.mean_backlog.per_run)
        spread = f"± is the 90% interval across {runs:,} runs."
        return as_html([table, spread if runs > 1 else "One run gives no interval.", *self.notes])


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
    result = Result(
        policy=policy.name,
        mean_backlog=estimate(packet_slots / slots),
        throughput=estimate(counts["delivered"] / slots),
        # Little's law: the mean delay is the mean backlog over the arrival rate.
        mean_delay=_share(packet_slots, arrived),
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
    return _with_losses(result, scenario, counts, slots, warmup) if scenario.is_lossy else result


def _share(part: ArrayLike, whole: ArrayLike) -> Estimate:
    """Return the mean of each run's quotient. A run whose `whole` is 0 is left out."""
    return estimate(part / np.where(np.greater(whole, 0), whole, np.nan))


def _with_losses(
    result: Result, scenario: Network, counts: Mapping[str, Ints], slots: int, warmup: int
) -> Result:
    """Return the result with the figures of a lossy network, and without Little's law."""
    lost, arrived = counts["lost_by_owner"], counts["arrived_by_owner"]
    not_followed = np.zeros_like(lost)
    delays, delivered = (counts.get(name, not_followed) for name in ("delay_sums", "delay_counts"))
    backlog, lost_a_slot = result.mean_backlog.mean, lost.sum(axis=0).mean() / slots
    held = held_packets(counts["arrived"], counts["delivered"], lost.sum(axis=0))
    held_share = held and held / counts["arrived"].mean()
    # A deep buffer may have filled early in the run, and be level since.
    hoards = held >= MIN_UNSTABLE_BACKLOG or keeps_filling(
        scenario, result.growth, backlog, lost_a_slot, warmup + slots
    )
    notes = result.notes
    if hoards:
        notes += (
            f"The queues kept filling under {result.policy}. Its loss leaves out the packets in "
            "them, so it is too low, and is compared with no other.",
        )
    elif held:
        notes += (
            f"The loss of {result.policy} leaves out {held_share:.1%} of the arrivals, which were "
            "still queued at the end. Add a warm-up, or more slots.",
        )
    return dataclasses.replace(
        result,
        mean_delay=_share(delays.sum(axis=0), delivered.sum(axis=0)),
        loss=_share(lost.sum(axis=0), arrived.sum(axis=0)),
        loss_by_flow=tuple(map(_share, lost, arrived)),
        hoards_packets=hoards,
        stability="unclear" if hoards and result.stability == "stable" else result.stability,
        notes=notes,
        held_share=held_share,
    )
