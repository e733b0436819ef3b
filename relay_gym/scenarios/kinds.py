"""The kinds of network. A new one is added here."""

from relay_gym.checks import InputError
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.relay.kind import RELAY

KINDS = (RELAY,)
"""The first is the default."""
NAMED = {name: network for kind in KINDS for name, network in kind.named.items()}
SETTINGS = tuple(dict.fromkeys(name for kind in KINDS for name in kind.description.settings()))


def kind_of(network: Network) -> Kind:
    return next(kind for kind in KINDS if isinstance(network, kind.description))


def name_of(network: Network) -> str | None:
    return next((name for name, named in NAMED.items() if named == network), None)


def describe(network: Network) -> str:
    return " ".join(filter(None, ["Scenario", name_of(network)])) + f": {network.summary()}"


def known_load(network: Network) -> float | None:
    try:
        return kind_of(network).load(network)
    except InputError:
        return None
