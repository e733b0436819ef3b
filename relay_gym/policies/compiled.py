"""Policies that are Numba kernels, which `evaluate` runs without returning to Python."""

from typing import Any

import numpy as np

from relay_gym.core.jit import Ints, Words, aligned
from relay_gym.core.kind import View
from relay_gym.core.streams import new_streams, rekey
from relay_gym.policies.policy import Decider, Policy


class WrongActionError(Exception):
    """Raised in a kernel, which cannot put it in words. `Scheduler.explain` does."""


class Scheduler(Policy):
    """A compiled policy. Subclasses give `rule`, and the memory that it works on."""

    compiled = True
    rule: Any
    """A kernel `(view, memory, random, actions)` that writes an action for every run."""
    inlined_rule: Any = None
    """The same for `jit.by_lanes`, if all its memory has runs on the last axis."""
    may_raise = False
    """Whether `rule` can raise an exception, as a user's can."""

    def deciders(self, scenario: Any, runs: int) -> list[Decider]:
        return [CompiledDecider(self, self.new_memory(scenario, runs), runs)]

    def new_memory(self, scenario: Any, runs: int) -> Any:
        """An array, or a named tuple of arrays and numbers."""
        return np.zeros((0, runs), np.int64)

    def clear(self, memory: Any, runs: Ints) -> None:
        """Make these runs forget their episode."""

    def make_room(self, view: View, memory: Any, slots: int) -> Any:
        """The memory, grown if need be to last this many slots. Kernels cannot allocate."""
        return memory

    def explain(self, memory: Any) -> None:
        """Raise the error that a `WrongActionError` stood for."""

    def counters(self, memory: Any) -> dict[str, Ints]:
        return {}


class CompiledDecider(Decider):
    def __init__(self, scheduler: Scheduler, memory: Any, runs: int) -> None:
        self.scheduler = scheduler
        self.memory, self.random = aligned((memory, new_streams(runs)))

    def restart(self, runs: Ints, keys: Words) -> None:
        rekey(self.random, runs, keys)
        self.scheduler.clear(self.memory, runs)

    def make_room(self, view: View, slots: int) -> None:
        self.memory = self.scheduler.make_room(view, self.memory, slots)

    def decide(self, view: View, actions: Ints) -> None:
        self.make_room(view, 1)
        try:
            self.scheduler.rule(view, self.memory, self.random, actions)
        except WrongActionError:
            self.scheduler.explain(self.memory)

    def counters(self) -> dict[str, Ints]:
        return self.scheduler.counters(self.memory)
