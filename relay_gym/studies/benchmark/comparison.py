"""The results of a benchmark, and how they compare."""

import bisect
import dataclasses
from collections.abc import Iterator

import numpy as np

from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import (
    Estimate,
    estimate,
    estimates_as_dicts,
    paired_difference,
    paired_ratio,
)
from relay_gym.files import Document, versions
from relay_gym.scenarios.kinds import known_load
from relay_gym.studies.cost import loss_ratio
from relay_gym.theory.capacity import load_note
from relay_gym.theory.dynamic_programming import Optimum, why_no_optimum

FORMAT_VERSION = 1


def _ratio(result: Result, reference: Result | None) -> Estimate | None:
    # An unstable policy has no steady state, so its ratio would only measure the run's length.
    if reference is None or not (result.is_comparable and reference.is_comparable):
        return None
    return (paired_ratio if result.loss is None else loss_ratio)(result.cost, reference.cost)


def _is_filling(result: Result, warmup: int) -> bool:
    """Return whether, with no verdict, the backlog rose late in the runs or since the warm-up."""
    curve = result.curve
    start = min(bisect.bisect(curve.slots, warmup), len(curve.slots) - 1)
    has_risen = warmup > 0 and curve.low[-1] > curve.high[start]
    return result.stability == "unclear" and (has_risen or result.growth.low > 0)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The results of several policies on the same sample paths (common random numbers).

    The reference policies `mws`, `tuned` and `optimal` are played on those paths too, whether or
    not they were asked for. So each result can be paired with theirs, run by run.

    Attributes:
        scenario: The network that was played.
        plan: The slots, runs, seed and warm-up, and whether packets' delays were followed.
        load: The load, where 1 is the edge of the capacity region, or None if it is not known.
        optimum: The least steady-state mean backlog, or None if it was not solved for.
        results: A `Result` for each policy that was asked for, in that order.
        mws: The result of max-weight scheduling, or None if it was left out.
        tuned: The result of the tuned classical rule, or None if it cannot play this network.
        optimal: The result of the optimal policy, or None if there is no optimum.
        left_out: Sentences that say why a default or reference policy was not played.
        remarks: Sentences that say how the plan was chosen, if it was fitted to the network.
    """

    scenario: Network
    plan: Plan
    load: float | None
    optimum: Optimum | None
    results: tuple[Result, ...]
    mws: Result | None
    tuned: Result | None = None
    optimal: Result | None = None
    left_out: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def difference_from_mws(self, result: Result) -> Estimate | None:
        """Return a policy's mean backlog, or on a lossy mesh its loss, less that of `mws`.

        Args:
            result: One of `results`.

        Returns:
            The difference with a paired t interval, or None if `mws` was not played. Losses have
            none unless both results are `is_comparable`.
        """
        if self.mws is None:
            return None
        if self.scenario.is_lossy and not (result.is_comparable and self.mws.is_comparable):
            return None
        return paired_difference(result.cost, self.mws.cost)

    def ratio_to_tuned(self, result: Result) -> Estimate | None:
        """Return a policy's mean backlog, or on a lossy mesh its loss, over that of `tuned`.

        Args:
            result: One of `results`.

        Returns:
            The ratio with the delta method's interval. Below 1, the policy is better. It is None if
            `tuned` was not played or had no backlog, or if either policy is unstable or hoards
            packets. If `tuned` lost nothing, it is 1 for a policy that lost nothing, or else None.
        """
        return _ratio(result, self.tuned)

    def ratio_to_optimal(self, result: Result) -> Estimate | None:
        """Return a policy's mean backlog over that of `optimal`.

        Args:
            result: One of `results`.

        Returns:
            The ratio, or None, as for `ratio_to_tuned`.
        """
        return _ratio(result, self.optimal)

    def gap_to_optimum(self, result: Result) -> Estimate | None:
        """Return the share by which a policy's mean backlog exceeds that of `optimal`.

        Args:
            result: One of `results`.

        Returns:
            `ratio_to_optimal` less 1, or None where that is None.
        """
        ratio = self.ratio_to_optimal(result)
        return None if ratio is None else estimate(np.array(ratio.per_run) - 1)

    def comparisons(self, result: Result) -> dict[str, Estimate | None]:
        """Return the comparisons that are stored with a result, by the names of their methods."""
        return {
            "difference_from_mws": self.difference_from_mws(result),
            "gap_to_optimum": self.gap_to_optimum(result),
            "ratio_to_tuned": self.ratio_to_tuned(result),
        }

    def _backlog_notes(self) -> Iterator[str]:
        if any(result.stability != "stable" for result in self.results):
            note = "Unless a policy is stable, its backlog and delay depend on the run's length."
            is_unclear = any(result.stability == "unclear" for result in self.results)
            yield f"{note} More slots may settle an unclear verdict." if is_unclear else note
        if filling := [each.policy for each in self.results if _is_filling(each, self.plan.warmup)]:
            yield (
                f"The queues were still filling under {', '.join(filling)}, so longer runs would "
                "give a greater backlog, delay and ratio."
            )

    def _loss_notes(self) -> Iterator[str]:
        if any(result.stability in ("unstable", "unclear") for result in self.results):
            yield (
                "Some queues have no limit, and packets that pile up in them do not count as lost. "
                "So a policy's loss holds only if it is stable. More slots may settle an unclear "
                "verdict."
            )
        if self.tuned and self.tuned.is_comparable and self.tuned.cost.mean == 0:
            yield (
                "tuned lost nothing in these runs. A policy that lost nothing either has the ratio "
                "1, and one that lost any packet has no ratio."
            )
        if self.plan.delays:
            yield "Delays are those of delivered packets, so losing packets can shorten them."

    @property
    def notes(self) -> list[str]:
        """What a reader of these figures should know."""
        notes = [note for result in (*self.results, self.tuned) if result for note in result.notes]
        if overload := load_note(self.scenario):
            notes.insert(0, overload)
        if self.optimum is None and not overload:
            too_slow = "it would take long; the policy optimal solves it"
            notes.append(f"No optimum is shown: {why_no_optimum(self.scenario) or too_slow}.")
        if self.optimum is not None and not self.plan.warmup:
            notes.append(
                "The optimum is a steady-state figure. These runs start from empty queues, which "
                "flatters a policy whose queues fill slowly: add a warm-up."
            )
        notes += self._loss_notes() if self.scenario.is_lossy else self._backlog_notes()
        notes += self.remarks + self.left_out
        if ignoring := [result for result in self.results if result.ignored_settings]:
            names = ", ".join(result.policy for result in ignoring)
            ignored = ", ".join(ignoring[0].ignored_settings)
            notes.append(f"Central policies ({names}) ignore {ignored}.")
        return list(dict.fromkeys(notes))

    def to_dict(self) -> Document:
        """Return what `results.json` holds. docs/formats.md describes it."""
        results = [r.to_dict() | estimates_as_dicts(self.comparisons(r)) for r in self.results]
        for result in results:
            del result["curve"]
        load = known_load(self.scenario)
        return {
            "format_version": FORMAT_VERSION,
            "settings": {"scenario": self.scenario.to_dict(), **vars(self.plan)},
            "versions": versions(),
            "load": self.load,
            "load_bounds": (load.low, load.high) if load else None,
            "optimum": self.optimum.to_dict() if self.optimum else None,
            "tuned": self.tuned.policy_settings if self.tuned else None,
            "notes": self.notes,
            "results": results,
        }
