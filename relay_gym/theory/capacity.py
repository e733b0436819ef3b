"""The load and the capacity region, for whatever stands for a scenario."""

import math
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.core.kind import Load
from relay_gym.core.network import Network
from relay_gym.relay import load as region
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.kinds import kind_of, least_load
from relay_gym.scenarios.resolve import ScenarioLike, load_for, load_scenario


def load(scenario: ScenarioLike = None) -> float:
    """1 / (the largest t with tλ in the capacity region).

    With full sensing, `mws` is stable if the load is below 1. A sampled load has an error, so go
    by `load_bounds(...).high`. With partial sensing a load below 1 makes no such promise: it may
    be only a lower bound, and `mws` does not try channels just to learn of them.
    """
    return load_bounds(scenario).value


def load_bounds(scenario: ScenarioLike = None) -> Load:
    """The load's `value`, and `low` and `high`, between which it lies. Print it for its error."""
    network = load_scenario(scenario)
    return kind_of(network).load(network)


def load_note(network: Network) -> str | None:
    """What must be said of a load that is unknown, or too much."""
    try:
        found = load_bounds(network)
    except InputError as reason:
        return f"The load is not known: {reason}."
    if found.low > 1:
        # Its queues can tell a scheduler more than late or wrong reports do.
        which = "" if network.sees_all or least_load(network) > 1 else " that goes by the reports"
        return f"No scheduler{which} can be stable: the load is {found}, which is above 1."
    if found.low == found.high == 1:
        return "The load is exactly 1, on the region's edge: no scheduler has room to be stable."
    if found.high >= 1:
        why = "" if found.high < math.inf else " That is a lower bound, as sensing is partial."
        return f"The load is {found}, so theory leaves open whether it can be carried.{why}"
    return None


def scale_to_load(scenario: ScenarioLike, target: float) -> Any:
    """The scenario with all arrival rates multiplied by one factor, so that it has this load."""
    network, target = load_scenario(scenario), checks.positive("load", target)
    now = load(network)
    if now in (0, math.inf):
        raise InputError(f"no factor on the arrival rates changes a load of {now:g}")
    return network.scaled(target, now)


def greatest_rates(scenario: ScenarioLike = None) -> tuple[float, ...]:
    """Each node's greatest λ with the others' as they are; NaN if they alone are too much."""
    return region.greatest_rates(load_for(RELAY, "greatest_rates", scenario))


def boundary(scenario: ScenarioLike, across: int, up: int, points: int = 400) -> Floats:
    """The region's edge for two nodes, with the others' rates fixed: rows of (λ_across, λ_up).

    It has no rows if the others alone are too much.
    """
    return region.boundary(load_for(RELAY, "boundary", scenario), across, up, points)
