"""Several policies on the same sample paths, beside the load and the optimum."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.evaluation.wrapped import each_with_wrappers
from relay_gym.keywords import bundles
from relay_gym.policies.catalogue import COMPARED, SHIPPED
from relay_gym.policies.inference import InferenceOptions
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import fitting, make_policy
from relay_gym.reports.text import as_text
from relay_gym.scenarios.kinds import kind_of, known_load, name_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.studies.benchmark.comparison import Comparison
from relay_gym.studies.benchmark.tables import sections_of
from relay_gym.studies.benchmark.together import measure_all
from relay_gym.studies.shared_state import make_and_watch
from relay_gym.theory.dynamic_programming import solving


class Benchmark(Comparison):
    def __str__(self) -> str:
        return as_text(sections_of(self))


def _labelled(given: Any) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        return [(str(label), policy) for label, policy in given.items()]
    return [(None, policy) for policy in (given if checks.is_list(given) else [given])]


def _policies(
    wanted: list[tuple[str | None, Any]], scenario: Network, inference: InferenceOptions
) -> Iterator[tuple[object, Policy]]:
    """Make the policies one by one, and give each with what the user gave for it."""
    if not wanted:
        raise InputError("policies must name at least one policy")
    labels, given = zip(*wanted, strict=True)
    for label, each in zip(
        labels, each_with_wrappers(given, labels, scenario, inference), strict=True
    ):
        policy = make_policy(each, scenario, inference=inference)
        yield each, policy if label is None else policy.named(label)


def _check_names(made: list[Policy]) -> None:
    names = [policy.name for policy in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"policies must have different names, but {repeated[0]!r} comes twice")


@bundles(plan=Plan, inference=InferenceOptions)
def benchmark(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    scenario: ScenarioLike = None,
    *,
    plan: Plan,
    jobs: int | None = None,
    progress: Progress | None = None,
    inference: InferenceOptions,
) -> Benchmark:
    """Compare policies. `print` the result for the table. Other arguments are `evaluate`'s.

    Args:
        policies: A list of what `evaluate` takes, or a dictionary of them by label. By default
            the classical ones, and a shipped agent on a named scenario.
        wrap: One function for all your own models, or a dictionary of functions by label.
            Named and saved policies are never wrapped.
    """
    jobs, network = job_count(jobs), load_scenario(scenario)
    refusals: dict[str, str] = {}
    if policies is None:
        usual = [n for n in COMPARED[kind_of(network).name] if n not in SHIPPED or name_of(network)]
        policies = list(fitting(usual, network, refusals))
    wanted = _labelled(policies)
    made, share_state = make_and_watch(_policies(wanted, network, inference))
    _check_names(made)
    # A label may give a reference's name to any policy, so only the name as given counts.
    places = {given: place for place, (_, given) in enumerate(wanted) if isinstance(given, str)}
    with solving(network, in_background=jobs > 1) as optimum:
        at_once = ["mws", "tuned", *(["optimal"] if name_of(network) and optimum() else [])]
        added = fitting([name for name in at_once if name not in places], network, refusals)
        everyone = [*made, *added.values()]
        if share_state:
            anew = (policy for _, policy in _policies(wanted, network, inference))
            played = [
                measure(policy, network, plan, jobs, part_of(progress, index, len(everyone)))
                for index, policy in enumerate(itertools.chain(anew, added.values()))
            ]
        else:
            played = measure_all(everyone, network, plan, jobs, progress)
        best = optimum()
    places |= {name: place for place, name in enumerate(added, len(made))}
    mws, tuned, optimal = (
        played[places[n]] if n in places else None for n in ("mws", "tuned", "optimal")
    )
    if best and optimal is None:
        optimal = measure(make_policy("optimal", network), network, plan, jobs)
    results = tuple(played[: len(made)])
    left_out = tuple(
        f"Left out, {', '.join(name for name in refusals if refusals[name] == reason)}: {reason}."
        for reason in dict.fromkeys(refusals.values())
    )
    load = getattr(known_load(network), "value", None)
    return Benchmark(network, plan, load, best, results, mws, tuned, optimal, left_out)
