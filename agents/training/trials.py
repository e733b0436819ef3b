"""Trials of evolution strategies for the scorer: a batch of antithetic pairs on one mesh."""

from collections.abc import Iterable

import numpy as np

from relay_gym.agents.mesh.scorer import OPTIONAL_SHAPES, OUTPUT_ROW, SHAPES, Scorer
from relay_gym.core.jit import Floats, Words
from relay_gym.evaluation.simulation import Simulation

PAIRS = 16
"""The antithetic pairs in a trial. Each takes two runs of the batch."""
INTERRUPT_SLOTS = 500
"""The slots that are played between two chances for Ctrl-C to act."""
HOARDING_PENALTY, BACKLOG_PENALTY = 8, 0.01
"""What counts as lost packets on a lossy mesh, besides those that are: see `_costs`."""


def initial_weights(generator: np.random.Generator, optional: Iterable[str]) -> dict[str, Floats]:
    """Return random hidden weights and output weights of 0, so the scorer begins as its rule."""
    shapes = SHAPES | {name: OPTIONAL_SHAPES[name] for name in optional}
    weights = {name: generator.normal(0, 0.2, shape) for name, shape in shapes.items()}
    weights["changing"][OUTPUT_ROW:] = 0
    return weights


def _costs(simulation: Simulation) -> Floats:
    """Return each run's summed backlog, or on a lossy mesh its lost packets.

    There a backlog that is still growing counts as lost two or three times over, so that hoarding
    packets never pays. A little of the backlog itself breaks ties.
    """
    totals = simulation.totals()
    if not simulation.network.is_lossy:
        return totals["backlog"].sum(axis=0, dtype=float)
    quarters = [part.sum(axis=0) for part in np.array_split(totals["backlog"], 4)]
    _, early, _, late = np.array(quarters, float) / (simulation.slots / 4)
    penalties = HOARDING_PENALTY * np.maximum(late - 1.5 * early - 5, 0) + BACKLOG_PENALTY * late
    return totals["lost_by_owner"].sum(axis=0) + penalties


def play_pairs(policy: Scorer, keys: Words, slots: int) -> Floats:
    """Play a trial, and return each antithetic pair's difference in cost.

    The scorer has a set of weights for each run, ordered as by `EvolutionStrategy.antithetic`. Both
    runs of a pair play the sample path of one of the `keys`. Differences are those of the
    logarithms of `_costs`. They are scaled by their mean size and clipped, so that neither a noisy
    mesh nor one bad perturbation dominates.
    """
    paths = np.vstack([keys, keys])
    simulation = Simulation(policy, [policy.scenario] * len(paths), paths, paths, slots)
    while left := slots - simulation.slot:
        simulation.advance(min(left, INTERRUPT_SLOTS))
    plus, minus = np.log1p(_costs(simulation)).reshape(2, -1)
    return np.clip((plus - minus) / (np.abs(plus - minus).mean() + 0.01), -2, 2)
