"""Several policies on the same sample paths, beside the load and the optimum."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

from relay_gym import checks
from relay_gym.adapters import InferenceOptions, options_for_each
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import measure
from relay_gym.evaluation.workers import Progress, job_count, part_of
from relay_gym.keywords import bundles
from relay_gym.policies.catalogue import (
    COMPARED,
    SHIPPED,
    STAND_INS,
    WITH_DEADLINES,
    WITH_NAMED_LOSS,
)
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy, playable_policies, quick_form
from relay_gym.reports.markup import as_html
from relay_gym.reports.text import as_text
from relay_gym.scenarios.kinds import kind_of, known_load, name_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.studies.benchmark.comparison import Comparison
from relay_gym.studies.benchmark.parallel import measure_all
from relay_gym.studies.benchmark.planning import Request
from relay_gym.studies.benchmark.tables import sections_of
from relay_gym.studies.shared_state import make_and_watch
from relay_gym.theory.dynamic_programming import solving


class Benchmark(Comparison):
    """The results of `benchmark`. Printing it gives the tables, and a notebook shows them."""

    def __str__(self) -> str:
        return as_text(sections_of(self))

    def _repr_html_(self) -> str:
        return as_html(sections_of(self))


def _labelled(policies: object) -> list[tuple[str | None, object]]:
    """Return each policy as the user gave it, after its label or None."""
    if isinstance(policies, Mapping):
        return [(str(label), source) for label, source in policies.items()]
    if isinstance(policies, Iterable) and checks.is_list(policies):
        return [(None, source) for source in policies]
    return [(None, policies)]


def _make_each(
    sources: list[tuple[str | None, object]], scenario: Network, inference: InferenceOptions
) -> Iterator[tuple[object, Policy]]:
    """Make the policies one by one, and yield each after what the user gave for it."""
    if not sources:
        raise InputError("policies must name at least one policy")
    each_options = options_for_each(sources, scenario, inference)
    for (label, source), options in zip(sources, each_options, strict=True):
        policy = make_policy(source, scenario, inference=options)
        yield source, policy if label is None else policy.named(label)


def _usual_policies(network: Network) -> list[str]:
    """Return the names of the policies to compare where the user names none."""
    is_named = name_of(network) is not None
    unsuited = STAND_INS if is_named else SHIPPED
    names = [name for name in COMPARED[kind_of(network).name] if name not in unsuited]
    if getattr(network, "has_deadlines", False):
        names += WITH_DEADLINES
    if is_named and network.is_lossy:
        names += WITH_NAMED_LOSS
    return names


def _place_of(reference: str, places: Mapping[str, int], scenario: Network) -> int | None:
    """Return where a reference policy is, under its own name or else in its quick form."""
    return places.get(reference, places.get(quick_form(reference, scenario)))


def _notes_on(refusals: Mapping[str, str]) -> tuple[str, ...]:
    """Return a sentence for each reason why some policies were left out."""
    return tuple(
        f"Left out, {', '.join(name for name in refusals if refusals[name] == reason)}: {reason}."
        for reason in dict.fromkeys(refusals.values())
    )


@bundles(request=Request, inference=InferenceOptions)
def benchmark(  # noqa: D417 (the docstring has the bundled keywords)
    policies: Iterable[object] | Mapping[str, object] | None = None,
    scenario: ScenarioLike = None,
    *,
    request: Request,
    jobs: int | None = None,
    progress: Progress | None = None,
    inference: InferenceOptions,
) -> Benchmark:
    """Compare policies on the same sample paths, and with `mws`, `tuned` and the optimum.

    The measure is the mean backlog, or on a mesh with buffers or deadlines the loss.

    Args:
        policies: A list of what `evaluate` takes, or a dictionary of them by label. By default
            the classical ones, and a shipped agent on a named scenario or on any mesh. Deadlines
            add `edf`, and a named lossy mesh adds `tuned-plus`.
        scenario: A name, a file, a `Scenario` or a `Mesh`. By default "three-relay".
        slots: The slots that are measured in each run; 100,000 by default. On a mesh of over 256
            links, if neither this nor `runs` is given, both and the warm-up are fitted to its size.
        runs: The number of independent runs of each policy; 10 by default.
        seed: It fixes the sample paths, which all policies share.
        warmup: The slots that are played before the measured ones; none by default.
        delays: Whether to follow every packet, for `packet_delays`.
        jobs: The number of threads; all cores by default. It changes no result.
        progress: Called with the share of the work done.
        wrap: One function for all your own models, as in `evaluate`, or a dictionary of functions
            by label. Named and saved policies are never wrapped.
        observation: As in `evaluate`.
        choose_relay: As in `evaluate`.
        resolve: As in `evaluate`.
        channels: As in `evaluate`.
        deterministic: As in `evaluate`.
        batched: As in `evaluate`.
        masked: As in `evaluate`.
        per_node: As in `evaluate`.

    Returns:
        Each policy's result, in `results`, and those of the references. Print it for the table.

    Raises:
        InputError: If `evaluate` would refuse a policy, or two have the same name.

    Example:
        >>> import relay_gym
        >>> table = relay_gym.benchmark(["mws", "ub"], "one-relay-a", slots=1000, runs=4)
        >>> [result.policy for result in table.results]
        ['mws', 'ub']
    """
    jobs, network = job_count(jobs), load_scenario(scenario)
    plan, remarks = request.plan_for(network)
    refusals: dict[str, str] = {}
    if policies is None:
        playable = playable_policies(_usual_policies(network), network, refusals)
        sources, made, share_state = _labelled(list(playable)), list(playable.values()), False
        options_for_each(sources, network, inference)  # refuses a `wrap` for a label that is absent
    else:
        sources = _labelled(policies)
        made, share_state = make_and_watch(_make_each(sources, network, inference))
    names = [policy.name for policy in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"policies must have different names, but {repeated[0]!r} comes twice")
    # A label may give a reference's name to any policy, so only the name as given counts.
    places = {name: place for place, (_, name) in enumerate(sources) if isinstance(name, str)}
    with solving(network, in_background=jobs > 1) as optimum:
        references = ["mws", "tuned", *(["optimal"] if name_of(network) and optimum() else [])]
        missing = [name for name in references if _place_of(name, places, network) is None]
        added = playable_policies(missing, network, refusals)
        everyone = [*made, *added.values()]
        if share_state:
            remade = (policy for _, policy in _make_each(sources, network, inference))
            measured = [
                measure(policy, network, plan, jobs, part_of(progress, index, len(everyone)))
                for index, policy in enumerate(itertools.chain(remade, added.values()))
            ]
        else:
            measured = measure_all(everyone, network, plan, jobs, progress)
        best = optimum()
    places |= {name: place for place, name in enumerate(added, len(made))}
    found = (_place_of(name, places, network) for name in ("mws", "tuned", "optimal"))
    mws, tuned, optimal = (None if place is None else measured[place] for place in found)
    if best and optimal is None:
        optimal = measure(make_policy("optimal", network), network, plan, jobs)
    results = tuple(measured[: len(made)])
    load = getattr(known_load(network), "value", None)
    left_out = _notes_on(refusals)
    return Benchmark(network, plan, load, best, results, mws, tuned, optimal, left_out, remarks)
