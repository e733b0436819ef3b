"""Trials of evolution strategies for the scorer: a batch of antithetic pairs on one mesh."""

import numpy as np

from relay_gym.agents.mesh.scorer import OUTPUT_ROW, SHAPES, Scorer
from relay_gym.core.jit import Floats, Words
from relay_gym.evaluation.simulation import Simulation

PAIRS = 16
"""The antithetic pairs in a trial. Each takes two runs of the batch."""
INTERRUPT_SLOTS = 500
"""The slots that are played between two chances for Ctrl-C to act."""


def initial_weights(generator: np.random.Generator) -> dict[str, Floats]:
    """Return random hidden weights and output weights of 0, so the scorer begins as `tuned`."""
    weights = {name: generator.normal(0, 0.2, shape) for name, shape in SHAPES.items()}
    weights["changing"][OUTPUT_ROW:] = 0
    return weights


def play_pairs(policy: Scorer, keys: Words, slots: int) -> Floats:
    """Play a trial, and return each antithetic pair's difference in loss.

    The scorer has a set of weights for each run, ordered as by `EvolutionStrategy.antithetic`. Both
    runs of a pair play the sample path of one of the `keys`. The loss is the logarithm of the
    backlog. Differences are scaled by their mean size and clipped, so that neither a noisy mesh nor
    one bad perturbation dominates.
    """
    paths = np.vstack([keys, keys])
    simulation = Simulation(policy, [policy.scenario] * len(paths), paths, paths, slots)
    while left := slots - simulation.slot:
        simulation.advance(min(left, INTERRUPT_SLOTS))
    plus, minus = np.log1p(simulation.totals()["backlog"].sum(axis=0, dtype=float)).reshape(2, -1)
    return np.clip((plus - minus) / (np.abs(plus - minus).mean() + 0.01), -2, 2)
