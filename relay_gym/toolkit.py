"""What a function under `@relay_gym.scheduler` can use: its arguments' types, and helpers.

`best_schedule` has a worked example. The annotations are for editors and type checkers; Numba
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
    links by falling weight and skips each conflict. It looks at neither queues nor channels, so
    give a weight of 0 to a link that cannot send. To break ties just as `mws` does, multiply each
    link's weight by `1 - link / 2**40`. You may call it several times in a slot.

    A scheduled link can still fail. To learn what moved, keep the queues in `memory`, and compare
    them in the next slot.

    Args:
        solver: The last argument of a function under `@relay_gym.scheduler(solver=True)`. Its
            fields are private.
        weights: Shaped (link, run). A link whose weight is 0 or less is never chosen.

    Returns:
        A new array shaped (link, run), which is True for the chosen links.

    Raises:
        InputError: If `weights` has another shape, or one of them is not finite.

    Example:
        This is back-pressure that takes turns. Each link keeps a moving average of how often it was
        scheduled, and its weight is divided by 1 plus that share. Only the chosen links get a
        score, so the mesh plays exactly these. `take_turns("line", resolve="greedy")` is the greedy
        form.

        >>> import numpy as np
        >>> import relay_gym
        >>> from relay_gym.toolkit import best_schedule
        >>> @relay_gym.scheduler(
        ...     memory=lambda mesh: len(mesh.links),
        ...     memory_dtype=float,
        ...     settings={"alpha": 0.1},
        ...     solver=True,
        ... )
        ... def take_turns(view, shares, random, scores, settings, solver):
        ...     if not 0 <= settings.alpha <= 1:
        ...         raise ValueError("alpha must be from 0 to 1")
        ...     graph, queues = view.graph, view.queues
        ...     weights, flows = np.zeros(shares.shape), np.zeros(shares.shape, np.int64)
        ...     for link, flow, run in np.ndindex(scores.shape):
        ...         here, there = graph.senders[link], graph.receivers[link]
        ...         rate = view.channels[link, run] * graph.success_probs[link]
        ...         pressure = queues[here, flow, run] - queues[there, flow, run]
        ...         weight = rate * (1 - link / 2**40) * pressure / (1 + shares[link, run])
        ...         if graph.hops[there, flow] >= 0 and weight > weights[link, run]:
        ...             weights[link, run], flows[link, run] = weight, flow
        ...     chosen = best_schedule(solver, weights)
        ...     scores[:] = 0
        ...     for link, run in np.ndindex(shares.shape):
        ...         scores[link, flows[link, run], run] = weights[link, run] * chosen[link, run]
        ...         shares[link, run] += settings.alpha * (chosen[link, run] - shares[link, run])
        >>> mine = relay_gym.evaluate(take_turns("line", alpha=0), slots=200)
        >>> mine.mean_backlog == relay_gym.evaluate("mws", "line", slots=200).mean_backlog
        True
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
