"""Which networks a live environment is asked to take on, and whether it can."""

from collections.abc import Mapping, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.scenarios.resolve import load_for

RATES = ("on_probs", "arrival_rates")


def has_rows(value: Any) -> bool:
    return checks.is_list(value) and len(value) > 0 and checks.is_list(value[0])


def changes_in(kind: Kind, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options of `reset` that ask for another network."""
    if not options:
        return {}
    names = ("scenario", *kind.description.settings())
    return {name: options[name] for name in names if options.get(name) is not None}


def changed(
    kind: Kind, networks: Sequence[Network], runs: Sequence[int], changes: Mapping[str, Any]
) -> dict[int, Network]:
    """These runs' networks after the changes, each for all runs or with an entry for every run."""
    varying = {name: changes[name] for name in RATES if has_rows(changes.get(name))}
    if checks.is_list(changes.get("scenario")):
        varying["scenario"] = list(changes["scenario"])
    for name, rows in varying.items():
        if len(rows) != len(networks):
            raise InputError(f"{name} has {len(rows)} entries for {len(networks)} environments")
    loaded: dict[int, Network] = {}
    found = {}
    for run in runs:
        settings = {**changes, **{name: rows[run] for name, rows in varying.items()}}
        base = settings.pop("scenario", None)
        base = networks[run] if base is None else base
        if varying or id(base) not in loaded:
            loaded[id(base)] = load_for(kind, kind.env_id, base, **settings)
        found[run] = loaded[id(base)]
    return found


def check_shared(networks: Sequence[Network]) -> None:
    layouts = [each.layout() for each in {id(each): each for each in networks}.values()]
    for name in dict.fromkeys(name for layout in layouts for name in layout):
        if any(layout.get(name) != layouts[0].get(name) for layout in layouts):
            raise InputError(
                f"sub-environments may differ in rates and bursts, but not in {name}. Give all of "
                'them the same at once, or use vectorization_mode="sync"'
            )


def interface_like(present: Interface, network: Network) -> Interface:
    """The interface to another network, which must have the same spaces."""
    new = type(present)(network, **present.options)
    spaces = [(each.observation_space, each.action_space) for each in (present, new)]
    if spaces[0] != spaces[1]:
        sizes = f"this environment has {present.network.size}, and the scenario {network.size}"
        is_alike = present.network.size == network.size
        cause = "its links' greatest capacities or its sensing differ" if is_alike else sizes
        raise InputError(
            f"a new scenario must keep the observation and action spaces, but {cause}. "
            "Make a new environment for it"
        )
    return new
