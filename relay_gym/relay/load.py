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


def _checked(network: Scenario) -> tuple[Floats, Floats]:
    """The region needs only each channel's ON share, so long as the channels are independent."""
    network.need_independent_channels()
    return np.array(network.on_probs), np.array(network.arrival_rates)


def _prefixes(on_probs: Floats, rates: Floats) -> Flags:
    """The sets of relays that can bind, a row each."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(rates[1:] > 0, rates[1:] / np.abs(np.log1p(-on_probs[1:])), 0)
    rank = np.argsort(np.argsort(-ratio, kind="stable"))
    return rank < np.arange(len(rates))[:, None]


def _reach(on_probs: Floats, sets: Flags, start: Floats, direction: Floats) -> float:
    """The largest t with start + t * direction in the region, or NaN if start is outside."""
    all_off, full = np.where(sets, 1 - on_probs[1:], 1).prod(axis=1), sets.all(axis=1)
    rates = np.stack([start, direction], axis=1)
    relays, both = sets @ rates[1:], sets @ rates[1:] + rates[0]
    # A row reads: (its first two entries) · (1, t) + (its third) * g ≤ (its fourth).
    rows = np.vstack(
        [
            np.column_stack([relays, full, 1 - all_off]),
            np.column_stack([both, full - 1, 1 - (1 - on_probs[0]) * all_off]),
            np.column_stack([relays, full + 1, 1 - on_probs[0] * all_off]),
            np.column_stack([both, full, np.ones(len(sets))]),
            [0, 0, -1, 0],
        ]
    )
    lower, upper = rows[rows[:, 2] < 0], rows[rows[:, 2] > 0]
    pairs = (lower[:, None] + upper / upper[:, 2:3]).reshape(-1, 4)
    used, slope, _, bound = np.vstack([pairs, rows[rows[:, 2] == 0]]).T
    if (used > bound + ROUNDING).any():
        return math.nan
    return float(np.min(np.maximum(bound - used, 0)[slope > 0] / slope[slope > 0], initial=np.inf))


def load_of(on_probs: Floats, rates: Floats) -> float:
    reach = _reach(on_probs, _prefixes(on_probs, rates), np.zeros_like(rates), rates)
    # Rounded, so that a point on the boundary does not fall to one side by the last bit.
    return float(f"{1 / reach:.13g}") if reach else math.inf


def greatest_rate(on_probs: Floats, rates: Floats, node: int) -> float:
    direction = np.eye(len(rates))[node]
    start = rates * (1 - direction)
    sets, own = _prefixes(on_probs, start), direction[1:] > 0
    return _reach(on_probs, np.vstack([sets & ~own, sets | own]), start, direction)


def load(scenario: Scenario) -> Load:
    """Partial sensing can only add to it, by an amount that is not known."""
    found = load_of(*_checked(scenario))
    return Load(found, found, found if scenario.sees_all else math.inf)


def greatest_rates(scenario: Scenario) -> tuple[float, ...]:
    on_probs, rates = _checked(scenario)
    return tuple(greatest_rate(on_probs, rates, node) for node in range(len(rates)))


def boundary(scenario: Scenario, across: int, up: int, points: int = 400) -> Floats:
    on_probs, rates = _checked(scenario)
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
