"""The load and the capacity region: which arrival rates some scheduler can carry."""

import math
from typing import overload

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.core.kind import Load
from relay_gym.core.network import Network
from relay_gym.core.protocols import NetworkT
from relay_gym.relay import load as region
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.kinds import kind_of
from relay_gym.scenarios.resolve import ScenarioLike, load_of_kind, load_scenario


def load(scenario: ScenarioLike = None) -> float:
    """Return the load: the arrival rates as a multiple of the most that can be carried.

    With full sensing, `mws` is stable if the load is below 1. A sampled load has an error, so go
    by `load_bounds(...).high`. With partial sensing a load below 1 makes no such promise: it may
    be only a lower bound, and `mws` does not try channels just to learn of them.

    A mesh with buffers or deadlines has the load of the same mesh without them.

    On the relay network the answer is exact, and takes milliseconds even for 64 relays.
    `relay_gym/relay/load.py` states the inequalities of the region. The tests compare them with a
    linear program over all channel vectors, and with the paper's Lemma 1. A mesh's load is the
    least share of the slots in which any scheduler could carry its flows; see `load_bounds`.

    Args:
        scenario: A `Scenario` or `Mesh`, or its name, file or settings. None is `three-relay`.

    Returns:
        1 / (the largest t with tλ in the capacity region).

    Raises:
        InputError: If the load cannot be known, as with two or more measured channels.

    Example:
        >>> load({"on_probs": [0.5, 0.5], "arrival_rates": [0, 0.25]})
        0.5
    """
    return load_bounds(scenario).value


def load_bounds(scenario: ScenarioLike = None) -> Load:
    """Return the load with bounds on it, which differ where it is not known exactly.

    A mesh's load comes from a linear program over routes and schedules.

    - With up to 16,384 channel vectors, as with 14 ON/OFF links, all vectors are listed, and the
      load is exact.
    - With more, vectors are sampled with a fixed seed. The bounds cover the solver's gap and three
      times the sampling error, and `value` is their middle.
    - Where a search for exact schedules is slow or impossible, `value` is what greedy schedules
      need on a sample of 512 vectors. Where channels vary `high` adds 9.4%, which is three times
      the greatest standard error of such a sample. The true load may be well below both, and `low`
      is 0.

    Args:
        scenario: A `Scenario` or `Mesh`, or its name, file or settings. None is `three-relay`.

    Returns:
        A named tuple of the load's `value`, and the `low` and `high` between which it lies.
        Printed, it shows its error.

    Raises:
        InputError: If the load cannot be known, as with two or more measured channels.

    Example:
        >>> print(load_bounds("three-relay-ack"))
        at least 0...
    """
    network = load_scenario(scenario)
    return kind_of(network).load(network)


def _which_schedulers(network: Network) -> str:
    """Return the words that say which schedulers a load above 1 holds for, unless it is all."""
    # Its queues can tell a scheduler more than late or wrong reports do.
    holds_for_all = network.sees_all or kind_of(network).least_load(network) > 1
    return "" if holds_for_all else " that goes by the reports"


def _lossy_load_note(network: Network, bounds: Load) -> str:
    meaning = f"The load is {bounds}, which is that of the same mesh without loss."
    if bounds.low <= 1:
        return f"{meaning} Packets can be lost at any load."
    otherwise = "" if network.is_bounded else ", or lets a queue grow without end"
    which = _which_schedulers(network)
    return f"{meaning} As it is above 1, every scheduler{which} loses packets{otherwise}."


def load_note(network: Network) -> str | None:
    """Return a warning if the load is unknown, may be 1 or more, or leaves out loss, or None."""
    try:
        bounds = load_bounds(network)
    except InputError as reason:
        return f"The load is not known: {reason}."
    if network.is_lossy:
        return _lossy_load_note(network, bounds)
    if bounds.low > 1:
        which = _which_schedulers(network)
        return f"No scheduler{which} can be stable: the load is {bounds}, which is above 1."
    if bounds.low == bounds.high == 1:
        return "The load is exactly 1, on the region's edge: no scheduler has room to be stable."
    if bounds.high >= 1:
        why = "" if bounds.high < math.inf else " That is a lower bound, as sensing is partial."
        return f"The load is {bounds}, so theory leaves open whether it can be carried.{why}"
    return None


@overload
def scale_to_load(scenario: NetworkT, target: float) -> NetworkT: ...
@overload
def scale_to_load(scenario: ScenarioLike, target: float) -> Network: ...
def scale_to_load(scenario: ScenarioLike, target: float) -> Network:
    """Return the scenario with all arrival rates multiplied by one factor, to have this load.

    Args:
        scenario: A `Scenario` or `Mesh`, or its name, file or settings. None is `three-relay`.
        target: The load, above 0.

    Returns:
        A new `Scenario` or `Mesh`.

    Raises:
        InputError: If the present load is 0, infinite or unknown, or an arrival rate would pass
            its limit.

    Example:
        >>> round(load(scale_to_load("three-relay", 0.8)), 6)
        0.8
    """
    network, target = load_scenario(scenario), checks.positive("load", target)
    current = load(network)
    if current in (0, math.inf):
        raise InputError(f"no factor on the arrival rates changes a load of {current:g}")
    return network.scaled(target, current)


def greatest_rates(scenario: ScenarioLike = None) -> tuple[float, ...]:
    """Return the greatest arrival rate that each node can have while the others keep theirs.

    Args:
        scenario: A relay network's `Scenario`, name, file or settings. None is `three-relay`.

    Returns:
        Packets a slot for each node, the source first. An entry is NaN if the other nodes' rates
        alone are too much. Under partial sensing these are upper bounds.

    Raises:
        InputError: For a mesh, or for two or more measured channels.

    Example:
        >>> round(greatest_rates("three-relay")[0], 3)
        0.625
    """
    return region.greatest_rates(load_of_kind(RELAY, "greatest_rates", scenario))


def boundary(scenario: ScenarioLike, across: int, up: int, points: int = 400) -> Floats:
    """Return the edge of the capacity region for two nodes, while the others keep their rates.

    Args:
        scenario: A relay network's `Scenario`, name, file or settings. None is `three-relay`.
        across: The node whose rate is the first column. The source is node 0.
        up: The node whose rate is the second column.
        points: How many evenly spaced rates of `across` to take, from 0 to its greatest.

    Returns:
        Rows of (λ_across, λ_up): one for each point, and a last one that drops to λ_up = 0. There
        are none if the other nodes' rates alone are too much.

    Raises:
        InputError: For a mesh, for two or more measured channels, or unless `across` and `up` are
            two different nodes.

    Example:
        >>> boundary("one-relay-a", across=1, up=0, points=2).round(2).tolist()
        [[0.0, 0.7], [0.7, 0.12], [0.7, 0.0]]
    """
    return region.boundary(load_of_kind(RELAY, "boundary", scenario), across, up, points)
