"""Users' own compiled schedulers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.policies.compiled import Scheduler, WrongActionError


class Own(NamedTuple):
    memory: Ints
    decoder: Any
    given: Any  # what the user's function writes


@functools.cache
def _decoded(function: Any, decode: Any) -> Any:
    """The rule that calls the user's function, and turns what it gives into actions."""

    def rule(view: Any, own: Own, random: Words, actions: Ints) -> None:
        function(view, own.memory, random, own.given)
        if not decode(view, own.decoder, own.given, actions):
            raise WrongActionError

    return numba.njit(rule, nogil=True)


class Custom(Scheduler):
    may_raise = True

    def __init__(self, scenario: Network, recipe: "Recipe") -> None:
        super().__init__(scenario)
        self.name, self._rows = recipe.name, recipe.memory
        self.choose_relay = recipe.options.get("choose_relay", False)
        self._gives = self.kind.interface(scenario, **recipe.options)
        self.rule = _decoded(recipe.rule, self._gives.decode)

    def new_memory(self, scenario: Network, runs: int) -> Own:
        rows = self._rows(scenario) if callable(self._rows) else self._rows
        memory = np.zeros((checks.whole("memory", rows, 0), runs), np.int64)
        return Own(memory, *self._gives.new_given(runs))

    def clear(self, own: Own, runs: Ints) -> None:
        own.memory[:, runs] = 0

    def explain(self, own: Own) -> None:
        self._gives.check(own.given, f"the actions of {self.name}")


class Recipe:
    """A scheduler for any network. Calling it with a scenario gives the policy."""

    def __init__(self, function: Any, memory: Any, check_bounds: bool, **options: Any) -> None:
        self.name, self.memory = function.__name__, memory
        self.options = {name: value for name, value in options.items() if value}
        self.rule = numba.njit(function, nogil=True, boundscheck=check_bounds, error_model="numpy")

    def __call__(self, scenario: Network) -> Custom:
        return Custom(scenario, self)


def scheduler(
    function: Callable[..., None] | None = None,
    *,
    memory: int | Callable[[Any], int] = 0,
    choose_relay: bool = False,
    resolve: str | None = None,
    check_bounds: bool = False,
) -> Any:
    """Compile `function(view, memory, random, actions)` into a policy that runs as fast as ours.

    `view.queues`, `view.relayed` and `view.channels` are read-only int64 arrays shaped
    (node, run). The function writes `actions[run]` for every run, and may draw
    `relay_gym.uniform(random, run)`.

    On a mesh `view.queues` is shaped (node, flow, run), `view.channels` (link, run), `view.graph`
    says how they are joined, and the function writes a score into `actions[link, flow, run]`.

    Args:
        memory: Rows of an int64 array shaped (row, run) that lasts through an episode and starts
            at 0; or a function from the scenario to that number.
        choose_relay: Whether it uses the actions that name a relay.
        resolve: On a mesh, "exact" (the default) or "greedy".
        check_bounds: Raise on an index out of range, at some cost in speed. Use it to debug.
    """

    def decorate(function: Callable[..., None]) -> Recipe:
        return Recipe(function, memory, check_bounds, choose_relay=choose_relay, resolve=resolve)

    return decorate if function is None else decorate(function)
