"""Several policies on the same sample paths, beside the load and the optimum."""

from collections.abc import Iterable, Mapping
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.evaluation.wrapped import each_with_wrappers
from relay_gym.keywords import bundles
from relay_gym.policies.calling import Calling
from relay_gym.policies.catalogue import COMPARED, SHIPPED
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import make_policy
from relay_gym.reports.text import as_text
from relay_gym.scenarios.kinds import kind_of, known_load, name_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.studies.benchmark.comparison import Comparison
from relay_gym.studies.benchmark.tables import sections_of
from relay_gym.theory.dynamic_programming import solving


class Benchmark(Comparison):
    def __str__(self) -> str:
        return as_text(sections_of(self))


def _labelled(given: Any, scenario: Network) -> list[tuple[str | None, Any]]:
    if given is None:
        usual = COMPARED[kind_of(scenario).name]
        given = [name for name in usual if name not in SHIPPED or name_of(scenario)]
    if isinstance(given, Mapping):
        return [(str(label), policy) for label, policy in given.items()]
    return [(None, policy) for policy in (given if checks.is_list(given) else [given])]


def _policies(
    wanted: list[tuple[str | None, Any]], scenario: Network, calling: Calling
) -> list[Policy]:
    if not wanted:
        raise InputError("policies must name at least one policy")
    labels, given = zip(*wanted, strict=True)
    made = []
    for label, each in zip(
        labels, each_with_wrappers(given, labels, scenario, calling), strict=True
    ):
        policy = make_policy(each, scenario, calling=calling)
        made.append(policy if label is None else policy.named(label))
    names = [policy.name for policy in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"policies must have different names, but {repeated[0]!r} comes twice")
    return made


@bundles(plan=Plan, calling=Calling)
def benchmark(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    scenario: ScenarioLike = None,
    *,
    plan: Plan,
    jobs: int | None = None,
    progress: Progress | None = None,
    calling: Calling,
) -> Benchmark:
    """Compare policies. `print` the result for the table. Other arguments are `evaluate`'s.

    Args:
        policies: A list of what `evaluate` takes, or a dictionary of them by label. By default
            the paper's schedulers, `ppo` on a named scenario, and `tuned`.
        wrap: One function for all your own models, or a dictionary of functions by label.
            Named and saved policies are never wrapped.
    """
    jobs, network = job_count(jobs), load_scenario(scenario)
    wanted = _labelled(policies, network)
    made = _policies(wanted, network, calling)
    with solving(network, in_background=jobs > 1) as optimum:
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
