"""The kinds of network. A new one is added here."""

import collections
from typing import Any

from relay_gym.checks import InputError
from relay_gym.core.kind import Kind, Load
from relay_gym.core.network import Network
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY

KINDS: tuple[Kind[Any, Any, Any], ...] = (RELAY, MESH)
"""The first is the default."""
NAMED = collections.ChainMap[str, Network](*(kind.named for kind in KINDS[::-1]))  # type: ignore[arg-type]
"""The built-in scenarios of all kinds, by name."""
SETTINGS = tuple(dict.fromkeys(name for kind in KINDS for name in kind.description.settings()))
"""The names of the settings of all kinds."""


def kind_of(network: Network) -> Kind:
    """Return the kind of this network."""
    for kind in KINDS:
        if isinstance(network, kind.description):
            return kind
    raise InputError(f"{network!r} is not a Scenario or a Mesh. load_scenario makes one of a name")


def name_of(network: Network) -> str | None:
    """Return the name of the built-in scenario that equals this network, if there is one."""
    return next((name for name, named in kind_of(network).named.items() if named == network), None)


def describe(network: Network) -> str:
    """Return one line with the network's name, if it has one, and its settings."""
    return " ".join(filter(None, ["Scenario", name_of(network)])) + f": {network.summary()}"


def known_load(network: Network) -> Load | None:
    """Return the network's load, or None where it cannot be computed."""
    try:
        return kind_of(network).load(network)
    except InputError:
        return None


def least_load(network: Network) -> float:
    """Return a quick lower bound on the network's load, which is 0 where none is known.

    It is 0 for a lossy network too, which sheds what it cannot carry.
    """
    if network.is_lossy:
        return 0
    try:
        return kind_of(network).least_load(network)
    except InputError:
        return 0
