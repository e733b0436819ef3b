"""The kinds of network. A new one is added here."""

import collections

from relay_gym.checks import InputError
from relay_gym.core.kind import Kind, Load
from relay_gym.core.network import Network
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY

KINDS = (RELAY, MESH)
"""The first is the default."""
NAMED = collections.ChainMap[str, Network](*(kind.named for kind in KINDS[::-1]))  # type: ignore[arg-type]
SETTINGS = tuple(dict.fromkeys(name for kind in KINDS for name in kind.description.settings()))


def kind_of(network: Network) -> Kind:
    return next(kind for kind in KINDS if isinstance(network, kind.description))


def name_of(network: Network) -> str | None:
    return next((name for name, named in kind_of(network).named.items() if named == network), None)


def describe(network: Network) -> str:
    return " ".join(filter(None, ["Scenario", name_of(network)])) + f": {network.summary()}"


def known_load(network: Network) -> Load | None:
    try:
        return kind_of(network).load(network)
    except InputError:
        return None


def least_load(network: Network) -> float:
    """What a verdict on stability may rest on."""
    try:
        return kind_of(network).least_load(network)
    except InputError:
        return 0
