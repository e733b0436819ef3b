"""Users' own compiled schedulers."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints
from relay_gym.policies.compiled import Scheduler
from relay_gym.scenarios.scenario import Scenario


class Custom(Scheduler):
    may_raise = True

    def __init__(self, scenario: Scenario, recipe: "Recipe") -> None:
        super().__init__(scenario)
        self.name, self.rule = recipe.name, recipe.rule
        self.choose_relay, self._rows = recipe.choose_relay, recipe.memory

    def new_memory(self, scenario: Scenario, runs: int) -> Ints:
        rows = self._rows(scenario) if callable(self._rows) else self._rows
        return np.zeros((checks.whole("memory", rows, 0), runs), np.int64)

    def clear(self, memory: Ints, runs: Ints) -> None:
        memory[:, runs] = 0


class Recipe:
    """A scheduler for any network. Calling it with a scenario gives the policy."""

    def __init__(self, function: Any, memory: Any, choose_relay: bool, check_bounds: bool) -> None:
        self.name, self.memory, self.choose_relay = function.__name__, memory, choose_relay
        self.rule = numba.njit(function, nogil=True, boundscheck=check_bounds, error_model="numpy")

    def __call__(self, scenario: Scenario) -> Custom:
        return Custom(scenario, self)


def scheduler(
    function: Callable[..., None] | None = None,
    *,
    memory: int | Callable[[Scenario], int] = 0,
    choose_relay: bool = False,
    check_bounds: bool = False,
) -> Any:
    """Compile `function(view, memory, random, actions)` into a policy that runs as fast as ours.

    `view.queues`, `view.relayed` and `view.channels` are read-only int64 arrays shaped
    (node, run). The function writes `actions[run]` for every run, and may draw
    `relay_gym.uniform(random, run)`.

    Args:
        memory: Rows of an int64 array shaped (row, run) that lasts through an episode and starts
            at 0; or a function from the scenario to that number.
        choose_relay: Whether it uses the actions that name a relay.
        check_bounds: Raise on an index out of range, at some cost in speed. Use it to debug.
    """

    def decorate(function: Callable[..., None]) -> Recipe:
        return Recipe(function, memory, choose_relay, check_bounds)

    return decorate if function is None else decorate(function)
