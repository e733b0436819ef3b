"""From whatever stands for a scenario to the description of a network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.core.protocols import NetworkT, StateT, ViewT
from relay_gym.core.refusals import LOSS_SETTINGS
from relay_gym.files import PathLike
from relay_gym.scenarios.kinds import KINDS, NAMED, kind_of
from relay_gym.scenarios.scenario_files import SUFFIXES, read_settings
from relay_gym.scenarios.settings import MISSPELT, checked_fields
from relay_gym.scenarios.topology_files import is_topology, reading_of

ScenarioLike = Network | PathLike | Mapping[str, object] | None
"""A network, a name, a file, a dictionary of settings, or None for the default."""


def _likeliest_kind(settings: Mapping[str, object]) -> Kind:
    """Return the kind that knows most of these settings.

    A buffer or a deadline does not count, as asking for one must not bring another network.
    """
    known = {kind: set(kind.description.settings()) - set(LOSS_SETTINGS) for kind in KINDS}
    return max(
        KINDS,
        key=lambda kind: sum(
            bool(checks.nearest(name, known[kind], MISSPELT)) for name in settings
        ),
    )


def _load_network(scenario: ScenarioLike) -> Network:
    if isinstance(scenario, Network):
        return scenario
    if isinstance(scenario, Mapping):
        kind = _likeliest_kind(scenario)
        return kind.description.made(checked_fields(kind, scenario))
    if isinstance(scenario, str) and scenario in NAMED:
        return NAMED[scenario]
    if isinstance(scenario, str | os.PathLike):
        path = Path(scenario)
        if path.suffix.lower() in SUFFIXES or os.path.isfile(path):
            settings = read_settings(path)
            try:
                return _load_network(settings)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    raise checks.unknown("scenario", scenario, NAMED, ", or a TOML or JSON file")


def _changed_default(kind: Kind[NetworkT, StateT, ViewT], changes: Mapping[str, object]) -> Network:
    """Return the kind's default network, with these changes.

    Traces given to the default relay network replace all of its channels, and not only the first.
    """
    fields = checked_fields(kind, changes)
    if kind is KINDS[0] and "traces" in fields:
        fields.setdefault("on_probs", ())
    default = kind.named[kind.default]
    return default.changed(fields) if fields else default


# The result is `Any`, as a caller knows which kind it asked for, and should not have to narrow it.
def load_scenario(scenario: ScenarioLike = None, **changes: object) -> Any:
    """Return the network that a name, a file or a dictionary stands for, with settings changed.

    ## Changing a mesh

    `on_probs`, `arrival_rates`, `arrivals` and `deadline` set that key of all links or flows. Where
    a trace or `capacity_probs` fixes a link's share of ON slots, `on_probs` must repeat it.

    With new `links` or `flows`, the listed conflicts, burst lengths and traces stay with their
    links and flows, which are known by their ends. A link that is gone takes its conflicts with it.
    Traces that go by position can follow only if the measured links still come first, with those of
    one trace together. Where a setting cannot follow, a warning asks you to give it again.

    ## Warnings

    However a network is made, these cases give a `UserWarning`. The network still runs, and its
    copies do not repeat the warning.

    - Burst lengths are given for channels that are measured or never change, or for traffic that
      has no bursts. Leave them out, or in a list put 1 there.
    - Bursts are too short for a link's `capacity_probs`, so its slots stay independent. Give at
      least ρ / (1 − ρ).
    - Sensing is partial where no channel changes, or fading is given where all are measured.
    - A buffer is so large that packets are delivered or expire before any queue can overflow.
    - One file or call gives a link's `on_prob` and also `on_probs` or a trace, or likewise a flow's
      `rate`, `arrivals` or `deadline` twice. The setting for the whole mesh wins.
    - A node, other than a flow's end, has no link in or no link out. Check its spelling and the
      links' directions.
    - Node numbers have gaps, or names differ only as "mast" and "Mast" or 1 and "1" do. Write them
      alike, or list the nodes in `node_names`.

    Args:
        scenario: A built-in scenario's name, the path of a TOML or JSON file or of a file that
            `read_mesh` reads, a dictionary of settings, a `Scenario` or a `Mesh`. None is the
            default network of the kind that `changes` fit best, which without any is "three-relay".
        **changes: Settings of `Scenario` or `Mesh` that replace the scenario's own. One that is
            None is ignored. In a relay network, new `traces` take the place of the first channels.
            `buffer` and `deadline` need a mesh, and "none" takes either away.

    Returns:
        A `Scenario` for a relay network, or a `Mesh`.

    Raises:
        InputError: If the name or a setting is unknown, a value is bad, or a file cannot be read.

    Example:
        >>> scenario = load_scenario("one-relay-a", arrival_rates=[0.3, 0.1])
        >>> scenario.on_probs, scenario.arrival_rates
        ((0.4, 0.7), (0.3, 0.1))
    """
    if scenario is None:
        return _changed_default(_likeliest_kind(changes), changes)
    if isinstance(scenario, str | os.PathLike) and is_topology(scenario):
        return reading_of(scenario, {}, changes).announced()
    base = _load_network(scenario)
    fields = checked_fields(kind_of(base), changes)
    return base.changed(fields) if fields else base


def load_of_kind(
    kind: Kind[NetworkT, StateT, ViewT], user: str, scenario: ScenarioLike = None, **changes: object
) -> Any:
    """Return what `load_scenario` does, or raise an error that names `user` for another kind."""
    network = (
        _changed_default(kind, changes) if scenario is None else load_scenario(scenario, **changes)
    )
    if not isinstance(network, kind.description):
        other = kind_of(network)
        hint = f" Use {other.env_id}." if user == kind.env_id else ""
        raise InputError(f"{user} is for a {kind.name}, but this scenario is a {other.name}.{hint}")
    return network
