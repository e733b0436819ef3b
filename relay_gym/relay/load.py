"""The capacity region: the arrival rates that some scheduler can carry.

λ is inside if some forwarded rate g ≥ 0 satisfies, for every set S of relays, with
P = Π_S (1 − ρ_i) and L = Σ_S λ_i (plus g when S is all relays):

    L ≤ 1 − P      L + λ_0 − g ≤ 1 − (1 − ρ_0) P      L + g ≤ 1 − ρ_0 P      L + λ_0 ≤ 1

Only prefixes of the relays sorted by λ_i / −log(1 − ρ_i) can bind, and g is eliminated by
pairing its lower bounds with its upper ones. So the answers are exact, with no search.
"""

import math

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats
from relay_gym.core.kind import Load
from relay_gym.relay.description import Scenario

ROUNDING = 1e-12
"""By this much a constraint may be broken, and still count as met."""


def _on_probs_and_rates(network: Scenario) -> tuple[Floats, Floats]:
    """Return ρ and λ, which are all that the region needs if the channels are independent."""
    network.need_independent_channels()
    return np.array(network.on_probs), np.array(network.arrival_rates)


def _binding_sets(on_probs: Floats, rates: Floats) -> Flags:
    """Return the sets of relays whose constraints can bind, as a row of flags for each."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(rates[1:] > 0, rates[1:] / np.abs(np.log1p(-on_probs[1:])), 0)
    rank = np.argsort(np.argsort(-ratio, kind="stable"))
    return rank < np.arange(len(rates))[:, None]


def _distance_to_edge(on_probs: Floats, sets: Flags, start: Floats, direction: Floats) -> float:
    """Return the largest t with start + t * direction in the region; NaN if start is outside."""
    all_off, has_all = np.where(sets, 1 - on_probs[1:], 1).prod(axis=1), sets.all(axis=1)
    rates = np.stack([start, direction], axis=1)
    of_relays = sets @ rates[1:]
    with_source = of_relays + rates[0]
    # A row (used, slope, c, bound) is the constraint used + slope * t + c * g ≤ bound.
    rows = np.vstack(
        [
            np.column_stack([of_relays, has_all, 1 - all_off]),
            np.column_stack([with_source, has_all - 1, 1 - (1 - on_probs[0]) * all_off]),
            np.column_stack([of_relays, has_all + 1, 1 - on_probs[0] * all_off]),
            np.column_stack([with_source, has_all, np.ones(len(sets))]),
            [0, 0, -1, 0],  # g ≥ 0
        ]
    )
    # Fourier–Motzkin elimination of g. Every lower bound on it has c = −1.
    g_factors = rows[:, 2]
    lower, upper = rows[g_factors < 0], rows[g_factors > 0]
    pairs = (lower[:, None] + upper / upper[:, 2:3]).reshape(-1, 4)
    used, slope, _, bound = np.vstack([pairs, rows[g_factors == 0]]).T
    if (used > bound + ROUNDING).any():
        return math.nan
    return float(np.min(np.maximum(bound - used, 0)[slope > 0] / slope[slope > 0], initial=np.inf))


def load_of(on_probs: Floats, rates: Floats) -> float:
    """Return 1 / (the largest t with tλ in the region), for these ρ and λ."""
    sets = _binding_sets(on_probs, rates)
    distance = _distance_to_edge(on_probs, sets, np.zeros_like(rates), rates)
    # Rounded, so that a point on the boundary does not fall to one side by the last bit.
    return float(f"{1 / distance:.13g}") if distance else math.inf


def greatest_rate(on_probs: Floats, rates: Floats, node: int) -> float:
    """Return the node's greatest λ with the others' as they are; NaN if they alone are too much."""
    direction = np.eye(len(rates))[node]
    start = rates * (1 - direction)
    sets, is_node = _binding_sets(on_probs, start), direction[1:] > 0
    sets = np.vstack([sets & ~is_node, sets | is_node])
    return _distance_to_edge(on_probs, sets, start, direction)


def load(scenario: Scenario) -> Load:
    """Return the load. Under partial sensing, which can only add to it, it is a lower bound."""
    value = load_of(*_on_probs_and_rates(scenario))
    return Load(value, value, value if scenario.sees_all else math.inf)


def greatest_rates(scenario: Scenario) -> tuple[float, ...]:
    """Return the `greatest_rate` of every node."""
    on_probs, rates = _on_probs_and_rates(scenario)
    return tuple(greatest_rate(on_probs, rates, node) for node in range(len(rates)))


def boundary(scenario: Scenario, across: int, up: int, points: int = 400) -> Floats:
    """Return the region's edge as rows of (λ_across, λ_up). See `theory.boundary`."""
    on_probs, rates = _on_probs_and_rates(scenario)
    across, up = (checks.whole("a node", node, 0, len(rates) - 1) for node in (across, up))
    if across == up:
        raise InputError(f"the region needs two different nodes, got {up} twice")
    rates[up] = 0
    widest = greatest_rate(on_probs, rates, across)
    if math.isnan(widest):
        return np.zeros((0, 2))
    edge = []
    for rate in np.linspace(0, widest, points):
        rates[across] = rate
        edge.append((rate, greatest_rate(on_probs, rates, up)))
    return np.array([*edge, (widest, 0)])
