"""Policies that are Numba kernels, which `evaluate` runs without returning to Python."""

from typing import Any, Generic

import numpy as np

from relay_gym.core.jit import Ints, Words, aligned
from relay_gym.core.protocols import MemoryT, NetworkT, Rule, View, ViewT
from relay_gym.core.streams import new_streams, rekey
from relay_gym.policies.policy import Decider, Policy


class WrongActionError(Exception):
    """Raised in a kernel, which cannot put it in words. `Scheduler.explain` does."""


class Scheduler(Policy[NetworkT], Generic[NetworkT, ViewT, MemoryT]):
    """A compiled policy. Subclasses give `rule`, and the memory that it works on."""

    compiled = True
    rule: Rule[ViewT, MemoryT]
    """A kernel `(view, memory, random, actions)` that writes an action for every run."""
    inlined_rule: Any = None
    """The same for `jit.by_lanes`, if all its memory has runs on the last axis."""
    may_raise = False
    """Whether `rule` can raise an exception, as a user's can."""

    def deciders(self, scenario: NetworkT, runs: int) -> list[Decider]:
        return [CompiledDecider(self, self.new_memory(scenario, runs), runs)]

    def new_memory(self, scenario: NetworkT, runs: int) -> MemoryT:
        """An array, or a named tuple of arrays and numbers."""
        return np.zeros((0, runs), np.int64)

    def clear(self, memory: MemoryT, runs: Ints) -> None:
        """Make these runs forget their episode."""

    def make_room(self, view: ViewT, memory: MemoryT, slots: int) -> MemoryT:
        """The memory, grown if need be to last this many slots. Kernels cannot allocate."""
        return memory

    def explain(self, memory: MemoryT) -> None:
        """Raise the error that a `WrongActionError` stood for."""

    def counters(self, memory: MemoryT) -> dict[str, Ints]:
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
