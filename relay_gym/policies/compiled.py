"""Policies that are Numba kernels, which `evaluate` runs without returning to Python."""

import abc
from typing import Any, Generic

from relay_gym.core.jit import Ints, Words, aligned
from relay_gym.core.protocols import MemoryT, NetworkT, Rule, View, ViewT
from relay_gym.core.streams import new_streams, rekey
from relay_gym.policies.policy import Decider, Policy


class WrongActionError(Exception):
    """A rule chose an action that does not exist. `Scheduler.explain` puts that in words."""


class Scheduler(Policy[NetworkT], Generic[NetworkT, ViewT, MemoryT]):
    """A compiled policy: a kernel, and the memory that it keeps between slots.

    A subclass names its network, view and memory, as in `Scheduler[Scenario, View, Scratch]`. It
    sets `rule = staticmethod(an_entry)`, and defines `new_memory`.
    """

    compiled = True
    rule: Rule[ViewT, MemoryT]
    """An entry `rule(view, memory, random, actions)` that writes an action for every run."""
    may_raise = False
    """Whether `rule` can raise an exception, as a user's can."""

    def deciders(self, scenario: NetworkT, runs: int) -> list[Decider]:
        """Return one decider, which applies `rule` with a new memory."""
        return [CompiledDecider(self, self.new_memory(scenario, runs), runs)]

    @abc.abstractmethod
    def new_memory(self, scenario: NetworkT, runs: int) -> MemoryT:
        """Return the memory of a batch: an array, or a named tuple of arrays and numbers."""

    def clear(self, memory: MemoryT, runs: Ints) -> None:
        """Make these runs forget their episode, by changing `memory`."""

    def make_room(self, view: ViewT, memory: MemoryT, slots: int) -> MemoryT:
        """Return the memory, grown if need be to last this many slots. Kernels cannot allocate."""
        return memory

    def explain(self, memory: MemoryT) -> None:
        """Raise the error that a `WrongActionError` stood for."""

    def counters(self, memory: MemoryT) -> dict[str, Ints]:
        """Return the events that each run has had so far, such as collisions, by name."""
        return {}


class CompiledDecider(Decider, Generic[NetworkT, MemoryT]):
    """A `Scheduler` at work on a batch, with that batch's memory and random streams."""

    # Callers handle the views of all kinds of network alike, so the view's type ends here.
    def __init__(
        self, scheduler: Scheduler[NetworkT, Any, MemoryT], memory: MemoryT, runs: int
    ) -> None:
        self.scheduler = scheduler
        self.memory, self.random = aligned((memory, new_streams(runs)))

    def restart(self, runs: Ints, keys: Words) -> None:
        """Clear these runs' memory, and start their random streams from the keys."""
        rekey(self.random, runs, keys)
        self.scheduler.clear(self.memory, runs)

    def make_room(self, view: View, slots: int) -> None:
        """Grow the memory if need be, so that it lasts this many slots."""
        self.memory = self.scheduler.make_room(view, self.memory, slots)

    def decide(self, view: View, actions: Ints) -> None:
        """Write this slot's action for every run into `actions`."""
        self.make_room(view, 1)
        try:
            self.scheduler.rule(view, self.memory, self.random, actions)
        except WrongActionError:
            self.scheduler.explain(self.memory)

    def counters(self) -> dict[str, Ints]:
        """Return the events that each run has had so far, by name."""
        return self.scheduler.counters(self.memory)
