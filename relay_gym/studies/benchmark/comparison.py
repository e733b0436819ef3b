"""The results of a benchmark, and how they compare."""

import dataclasses
from typing import Any

import numpy as np

from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import Estimate, estimate, paired_difference, paired_ratio
from relay_gym.files import versions
from relay_gym.scenarios.kinds import known_load
from relay_gym.theory.capacity import load_note
from relay_gym.theory.dynamic_programming import Optimum, why_no_optimum

FORMAT_VERSION = 1


def _ratio(result: Result, reference: Result | None) -> Estimate | None:
    """An unstable policy has no steady state, so its ratio would only measure the run's length."""
    if reference is None or "unstable" in (result.stability, reference.stability):
        return None
    return paired_ratio(result.mean_backlog, reference.mean_backlog)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """`results` has a `Result` for each policy. They are paired, run by run, with `mws`, `tuned`
    and `optimal`, which are played on the same sample paths whether or not they were asked for."""

    scenario: Network
    plan: Plan
    load: float | None
    optimum: Optimum | None
    results: tuple[Result, ...]
    mws: Result | None
    tuned: Result | None = None
    optimal: Result | None = None
    left_out: tuple[str, ...] = ()  # why a usual policy was not played

    def difference_from_mws(self, result: Result) -> Estimate | None:
        """In mean backlog, paired run by run."""
        return paired_difference(result.mean_backlog, self.mws.mean_backlog) if self.mws else None

    def ratio_to_tuned(self, result: Result) -> Estimate | None:
        """Mean backlog over that of `tuned`. Below 1 a policy beats the best classical rule."""
        return _ratio(result, self.tuned)

    def ratio_to_optimal(self, result: Result) -> Estimate | None:
        return _ratio(result, self.optimal)

    def gap_to_optimum(self, result: Result) -> Estimate | None:
        """`ratio_to_optimal`, less 1."""
        ratio = self.ratio_to_optimal(result)
        return ratio and estimate(np.array(ratio.per_run) - 1)

    def comparisons(self, result: Result) -> dict[str, Estimate | None]:
        names = ("difference_from_mws", "gap_to_optimum", "ratio_to_tuned")
        return {name: getattr(self, name)(result) for name in names}

    @property
    def notes(self) -> list[str]:
        """What a reader of these figures should know."""
        notes = [note for result in (*self.results, self.tuned) if result for note in result.notes]
        if overload := load_note(self.scenario):
            notes.insert(0, overload)
        if self.optimum is None and not overload:
            reason = (
                why_no_optimum(self.scenario) or "it would take long; the policy optimal solves it"
            )
            notes.append(f"No optimum is shown: {reason}.")
        if self.optimum is not None and not self.plan.warmup:
            notes.append(
                "The optimum is a steady-state figure. These runs start from empty queues, which "
                "flatters a policy whose queues fill slowly: add a warm-up."
            )
        if any(result.stability != "stable" for result in self.results):
            notes.append(
                "Unless a policy is stable, its backlog and delay depend on the run's length. "
                "More slots may settle an unclear verdict."
            )
        notes += self.left_out
        if ignoring := [result for result in self.results if result.ignored_settings]:
            names = ", ".join(result.policy for result in ignoring)
            notes.append(
                f"Central policies ({names}) ignore {', '.join(ignoring[0].ignored_settings)}."
            )
        return list(dict.fromkeys(notes))

    def to_dict(self) -> dict[str, Any]:
        results = []
        for result in self.results:
            fields = {name: value for name, value in result.to_dict().items() if name != "curve"}
            compared = self.comparisons(result).items()
            results.append(fields | {name: value and value.to_dict() for name, value in compared})
        return {
            "format_version": FORMAT_VERSION,
            "settings": {"scenario": self.scenario.to_dict(), **vars(self.plan)},
            "versions": versions(),
            "load": self.load,
            "load_bounds": (load := known_load(self.scenario)) and load[1:],
            "optimum": self.optimum and self.optimum.to_dict(),
            "tuned": self.tuned and self.tuned.policy_settings,
            "notes": self.notes,
            "results": results,
        }
