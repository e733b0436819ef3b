"""What a function under `@relay_gym.scheduler` can use: its arguments' types, and helpers.

docs/own-policy.md has a worked example. The annotations are for editors and type checkers; Numba
needs none.
"""

import numpy as np
from numba.extending import register_jitable

from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats, Ints, Words
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import uniform
from relay_gym.mesh.scheduling import ScheduleSolver, solve_schedules
from relay_gym.mesh.state import END, STRIDE
from relay_gym.mesh.state import View as MeshView
from relay_gym.relay.state import SensedView, View

__all__ = [
    "Floats",
    "Ints",
    "MeshView",
    "RelayView",
    "ScheduleSolver",
    "Words",
    "best_schedule",
    "uniform",
]

RelayView = View | SensedView
"""The view of a relay network, under full or partial sensing."""
_WEIGHT_LIMIT = 1e300
"""Weights stay below this size, as scores do, so that their sums are finite."""


@register_jitable
def best_schedule(solver: ScheduleSolver, weights: Numbers) -> Flags:
    """Return the set of links without conflicts that has the greatest total weight, in each run.

    This is the solver that `mws` uses. Under `resolve="greedy"` it is that of `gms`, which takes
    links by falling weight and skips each conflict. It looks at neither queues nor channels.
    To break ties just as `mws` does, multiply each link's weight by `1 - link / 2**40`.

    Args:
        solver: The last argument of a function under `@relay_gym.scheduler(solver=True)`.
        weights: Shaped (link, run). A link whose weight is 0 or less is never chosen.

    Returns:
        A new array shaped (link, run), which is True for the chosen links.

    Raises:
        InputError: If `weights` has another shape, or one of them is not finite.

    Example:
        >>> import numpy as np
        >>> import relay_gym
        >>> from relay_gym.toolkit import best_schedule
        >>> @relay_gym.scheduler(solver=True)
        ... def most_capacity(view, memory, random, scores, solver):
        ...     chosen = best_schedule(solver, view.channels)
        ...     for link, flow, run in np.ndindex(scores.shape):
        ...         scores[link, flow, run] = chosen[link, run]
    """
    links, runs = solver.weights.shape
    if weights.shape != (links, runs):
        raise InputError("best_schedule needs weights of the shape (link, run), as view.channels")
    for cell, weight in enumerate(weights.flat):
        if not abs(weight) < _WEIGHT_LIMIT:
            raise InputError("best_schedule needs finite weights, each of a size below 1e300")
        solver.weights.flat[cell] = weight
    schedule = np.empty((links + 1, runs), np.int64)
    solve_schedules(solver, schedule)
    chosen = np.zeros((links, runs), np.bool_)
    for run in range(runs):
        for transmission in schedule[:, run]:
            if transmission == END:
                break
            chosen[transmission // STRIDE, run] = True
    return chosen
