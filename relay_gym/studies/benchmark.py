"""Several policies on the same sample paths, beside the load and the optimum."""

import concurrent.futures
import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import Estimate, estimate, paired_difference, paired_ratio
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.evaluation.wrapped import each_with_wrappers
from relay_gym.files import versions
from relay_gym.policies.calling import Calling, Wrap
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import CLASSICAL, make_policy
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.scenarios.scenario import NAMED, Scenario, name_of
from relay_gym.theory.capacity import known_load, load_note
from relay_gym.theory.dynamic_programming import Optimum, optimum_at_hand, why_no_optimum

FORMAT_VERSION = 1


def _ratio(result: Result, reference: Result | None) -> Estimate | None:
    """An unstable policy has no steady state, so its ratio would only measure the run's length."""
    if reference is None or "unstable" in (result.stability, reference.stability):
        return None
    return paired_ratio(result.mean_backlog, reference.mean_backlog)


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """`results` has a `Result` for each policy. They are paired, run by run, with `mws`, `tuned`
    and `optimal`, which are played on the same sample paths whether or not they were asked for."""

    scenario: Scenario
    plan: Plan
    load: float | None
    optimum: Optimum | None
    results: tuple[Result, ...]
    mws: Result
    tuned: Result | None = None
    optimal: Result | None = None

    def difference_from_mws(self, result: Result) -> Estimate:
        """In mean backlog, paired run by run."""
        return paired_difference(result.mean_backlog, self.mws.mean_backlog)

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
            "optimum": self.optimum and self.optimum.to_dict(),
            "tuned": self.tuned and self.tuned.policy_settings,
            "notes": self.notes,
            "results": results,
        }

    def __str__(self) -> str:
        from relay_gym.reports.benchmark_tables import sections_of
        from relay_gym.reports.text import as_text

        return as_text(sections_of(self))


def _labelled(given: Any, scenario: Scenario) -> list[tuple[str | None, Any]]:
    if given is None:
        shipped = NAMED.get(name_of(scenario) or "") == scenario
        given = [*CLASSICAL, *["ppo"] * shipped, "tuned"]
    if isinstance(given, Mapping):
        return [(str(label), policy) for label, policy in given.items()]
    return [(None, policy) for policy in (given if checks.is_list(given) else [given])]


def _policies(
    wanted: list[tuple[str | None, Any]], scenario: Scenario, calling: Calling, wrap: Any
) -> list[Policy]:
    if not wanted:
        raise InputError("policies must name at least one policy")
    labels, given = zip(*wanted, strict=True)
    made = []
    for label, each in zip(
        labels, each_with_wrappers(given, labels, scenario, calling, wrap), strict=True
    ):
        policy = make_policy(each, scenario, calling=calling)
        made.append(policy if label is None else policy.named(label))
    names = [policy.name for policy in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"policies must have different names, but {repeated[0]!r} comes twice")
    return made


_TINY = Scenario((0.9, 0.9), (0.1, 0.1))


@contextlib.contextmanager
def _solving(scenario: Scenario, in_background: bool) -> Iterator[Callable[[], Optimum | None]]:
    """Give a function that returns the optimum. A first run solves it while policies compile."""
    if not in_background or why_no_optimum(scenario):
        yield lambda: optimum_at_hand(scenario)
        return
    # Numba compiles under one lock, for which the solver would otherwise wait until the end.
    optimum_at_hand(_TINY)
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(optimum_at_hand, scenario, stop).result
        finally:
            stop.set()


def benchmark(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    scenario: ScenarioLike = None,
    *,
    slots: int = Plan.slots,
    runs: int = Plan.runs,
    seed: int = Plan.seed,
    warmup: int = Plan.warmup,
    jobs: int | None = None,
    delays: bool = False,
    progress: Progress | None = None,
    observation: str | None = None,
    choose_relay: bool | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    wrap: Wrap | Mapping[str, Wrap | None] | None = None,
) -> Benchmark:
    """Compare policies. `print` the result for the table. Other arguments are `evaluate`'s.

    Args:
        policies: A list of what `evaluate` takes, or a dictionary of them by label. By default
            the paper's schedulers, `ppo` on a named scenario, and `tuned`.
        wrap: One function for all your own models, or a dictionary of functions by label.
            Named and saved policies are never wrapped.
    """
    plan, jobs = Plan(slots, runs, seed, warmup, delays), job_count(jobs)
    network = load_scenario(scenario)
    wanted = _labelled(policies, network)
    made = _policies(
        wanted, network, Calling(observation, choose_relay, deterministic, batched), wrap
    )
    with _solving(network, in_background=jobs > 1) as optimum:
        results = tuple(
            measure(policy, network, plan, jobs, part_of(progress, index, len(made)))
            for index, policy in enumerate(made)
        )

        def reference(name: str) -> Result:
            # A label may give this name to any policy, so only the name as given counts.
            for (_, given), result in zip(wanted, results, strict=True):
                if isinstance(given, str) and given == name:
                    return result
            return measure(make_policy(name, network), network, plan, jobs)

        mws, tuned, best = reference("mws"), reference("tuned"), optimum()
        optimal = reference("optimal") if best else None
        return Benchmark(network, plan, known_load(network), best, results, mws, tuned, optimal)
