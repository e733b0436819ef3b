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
from relay_gym.evaluation.statistics import Estimate, estimate, paired_difference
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


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """`results` has a `Result` for each policy, and `mws` is the one they are paired with."""

    scenario: Scenario
    plan: Plan
    load: float | None
    optimum: Optimum | None
    results: tuple[Result, ...]
    mws: Result

    def difference_from_mws(self, result: Result) -> Estimate:
        """In mean backlog, paired run by run."""
        return paired_difference(result.mean_backlog, self.mws.mean_backlog)

    def gap_to_optimum(self, result: Result) -> Estimate | None:
        """Mean backlog over the optimum, less 1. An unstable policy has no steady state."""
        if self.optimum is None or not self.optimum.mean_backlog or result.stability == "unstable":
            return None
        return estimate(np.array(result.mean_backlog.per_run) / self.optimum.mean_backlog - 1)

    @property
    def notes(self) -> list[str]:
        """What a reader of these figures should know."""
        notes = [note for result in self.results for note in result.notes]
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
                "understates a slow policy's gap: add a warm-up."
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
            gap = self.gap_to_optimum(result)
            fields = {name: value for name, value in result.to_dict().items() if name != "curve"}
            fields["difference_from_mws"] = self.difference_from_mws(result).to_dict()
            results.append({**fields, "gap_to_optimum": gap and gap.to_dict()})
        return {
            "format_version": FORMAT_VERSION,
            "settings": {"scenario": self.scenario.to_dict(), **vars(self.plan)},
            "versions": versions(),
            "load": self.load,
            "optimum": self.optimum and self.optimum.to_dict(),
            "notes": self.notes,
            "results": results,
        }

    def __str__(self) -> str:
        from relay_gym.reports.benchmark_tables import sections_of
        from relay_gym.reports.text import as_text

        return as_text(sections_of(self))


def _policies(given: Any, scenario: Scenario, calling: Calling, wrap: Any) -> list[Policy]:
    if given is None:
        shipped = NAMED.get(name_of(scenario) or "") == scenario
        given = [*CLASSICAL, "ppo"] if shipped else CLASSICAL
    labels: list[str | None]
    if isinstance(given, Mapping):
        labels, given = [str(label) for label in given], list(given.values())
    else:
        given = list(given) if checks.is_list(given) else [given]
        labels = [None] * len(given)
    if not given:
        raise InputError("policies must name at least one policy")
    given = each_with_wrappers(given, labels, scenario, calling, wrap)
    made = [make_policy(policy, scenario, calling=calling) for policy in given]
    made = [p if label is None else p.named(label) for p, label in zip(made, labels, strict=True)]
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
            the five classical schedulers, and `ppo` on a named scenario.
        wrap: One function for all your own models, or a dictionary of functions by label.
            Named and saved policies are never wrapped.
    """
    plan, jobs = Plan(slots, runs, seed, warmup, delays), job_count(jobs)
    network = load_scenario(scenario)
    calling = Calling(observation, choose_relay, deterministic, batched)
    made = _policies(policies, network, calling, wrap)
    with _solving(network, in_background=jobs > 1) as optimum:
        results = tuple(
            measure(policy, network, plan, jobs, part_of(progress, index, len(made)))
            for index, policy in enumerate(made)
        )
        mws = make_policy("mws", network)
        played = [result for p, result in zip(made, results, strict=True) if type(p) is type(mws)]
        reference = played[0] if played else measure(mws, network, plan, jobs)
        return Benchmark(network, plan, known_load(network), optimum(), results, reference)
