"""Which network each sub-environment has, and how that may change between episodes."""

from collections.abc import Mapping, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.core.refusals import refuse_loss_settings
from relay_gym.scenarios.resolve import load_of_kind

RATES = ("on_probs", "arrival_rates")
"""The settings that may be given with a row for each sub-environment."""
ResetOptions = Mapping[str, object] | None
"""The `options` of an environment's `reset`."""


def is_per_run(name: str, value: Any) -> bool:
    """Return whether an argument has an entry for each run, and not one value for all of them."""
    if not checks.is_list(value):
        return False
    return name == "scenario" or (name in RATES and len(value) > 0 and checks.is_list(value[0]))


def per_run_arguments(arguments: Mapping[str, object], runs: int) -> dict[str, list[object]]:
    """Return the arguments that have an entry for each run, after checking their lengths."""
    per_run: dict[str, list[object]] = {}
    for name in (*RATES, "scenario"):
        if is_per_run(name, arguments.get(name)):
            per_run[name] = entries = checks.listed(name, arguments[name])
            if len(entries) != runs:
                raise InputError(f"{name} has {len(entries)} entries for {runs} environments")
    return per_run


def scenario_changes(kind: Kind, options: ResetOptions) -> dict[str, object]:
    """Return the options of `reset` that ask for another network."""
    if not options:
        return {}
    names = ("scenario", *kind.description.settings())
    refuse_loss_settings([name for name in options if options[name] is not None], names)
    return {name: options[name] for name in names if options.get(name) is not None}


def changed_networks(
    kind: Kind, networks: Sequence[Network], runs: Sequence[int], changes: Mapping[str, object]
) -> dict[int, Network]:
    """Return the networks that these runs have after the changes.

    `networks` has an entry for every run of the batch, and so has a change that differs by run.
    """
    per_run = per_run_arguments(changes, len(networks))
    by_base: dict[int, Network] = {}  # so that runs which change alike load their network once
    changed = {}
    for run in runs:
        settings: dict[str, Any] = {**changes, **{name: per_run[name][run] for name in per_run}}
        base = settings.pop("scenario", None)
        if base is None:
            base = networks[run]
        if per_run or id(base) not in by_base:
            by_base[id(base)] = load_of_kind(kind, kind.env_id, base, **settings)
        changed[run] = by_base[id(base)]
    return changed


def check_same_layout(networks: Sequence[Network]) -> None:
    """Raise `InputError` unless these networks are alike enough to share a batch."""
    distinct = {id(network): network for network in networks}.values()
    layouts = [network.layout() for network in distinct]
    for name in dict.fromkeys(name for layout in layouts for name in layout):
        if any(layout.get(name) != layouts[0].get(name) for layout in layouts):
            raise InputError(
                f"sub-environments may differ in rates and bursts, but not in {name}. Give all of "
                'them the same at once, or use vectorization_mode="sync"'
            )


def interface_like(old: Interface, network: Network) -> Interface:
    """Return an interface with the same options to another network, which must keep the spaces."""
    new = type(old)(network, **old.arguments())
    if (old.observation_space, old.action_space) == (new.observation_space, new.action_space):
        return new
    if old.network.size != network.size:
        cause = f"this environment has {old.network.size}, and the scenario {network.size}"
    elif old.timers != new.timers:
        cause = "only one of the two has deadlines, which add slots left to the observation"
    else:
        cause = "its links' greatest capacities or its sensing differ"
    raise InputError(
        f"a new scenario must keep the observation and action spaces, but {cause}. "
        "Make a new environment for it"
    )
