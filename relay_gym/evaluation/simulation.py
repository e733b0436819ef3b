"""A batch of runs under one policy, and the totals that its statistics come from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.delays import Delays, new_delays, with_room
from relay_gym.core.jit import (
    Floats,
    Ints,
    UncheckedCall,
    Words,
    aligned,
    by_lanes,
    compile_for,
    kernel,
    pointer,
)
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED, FORWARDED
from relay_gym.core.protocols import State
from relay_gym.core.traffic import shared
from relay_gym.policies.compiled import CompiledDecider, WrongActionError
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

BINS = 200
LANES = 128
"""Runs in an unrolled batch."""
DELAY_BURST = 256
"""Slots between checks that there is room for the packets' times of arrival."""
MOST_TALLIED = 2**62
"""A sum of backlogs moves from its int64 into a float before it can pass this."""


class Tally(NamedTuple):
    backlog: Ints  # (bin, run): summed over the slots of each equal part of the run
    delivered: Ints  # (run,)
    arrived: Ints
    busy: Ints  # slots in which a packet moved


def bin_edges(slots: int) -> Ints:
    """Where each part of a run begins, and where the last one ends."""
    bins = min(BINS, slots)
    return -(-np.arange(bins + 1) * slots // bins)


@kernel
def _count(outcome: Ints, tally: Tally, slot: int, total: int) -> None:
    part = slot * len(tally.backlog) // total
    for run in range(len(tally.busy)):
        tally.backlog[part, run] += outcome[BACKLOG, run]
        tally.delivered[run] += outcome[DELIVERED, run]
        tally.arrived[run] += outcome[ARRIVED, run]
        tally.busy[run] += outcome[DELIVERED, run] + outcome[FORWARDED, run] > 0


@kernel
def _run(
    rule: Any,
    second_rule: Any,
    step: Any,
    follow: Any,
    memories: Any,
    random: Words,
    state: State,
    view: Any,
    actions: Ints,
    tally: Tally,
    delays: Delays | None,
    slots: tuple[int, int, int],
) -> None:
    """Play from the first of `slots` to the second. The third is the run's length."""
    for slot in range(slots[0], slots[1]):
        rule(view, memories[0], random, actions)
        if second_rule is not None:
            second_rule(view, memories[1], random, actions)
        step(state, actions)
        if follow is not None:
            follow(delays, state, actions, slot)
        _count(state.outcome, tally, slot, slots[2])


class Simulation:
    """A run of `slots` slots for each scenario. Packets' delays count from `delays_from` on.

    With `unrolled`, kernels are compiled for this very shape of batch, which takes some seconds.
    """

    def __init__(
        self,
        policy: Policy,
        scenarios: Sequence[Network],
        network_keys: Words,
        policy_keys: Words,
        slots: int,
        delays_from: int | None = None,
        unrolled: bool = False,
    ) -> None:
        runs, self.network, self.kind = len(scenarios), scenarios[0], kind_of(scenarios[0])
        self.slots, self.slot = slots, 0
        self.state = aligned(self.kind.new_state(scenarios))
        self.view = self.kind.view_of(self.state)
        self.actions = aligned(self.kind.new_actions(self.network, runs))
        backlog = np.zeros((min(BINS, slots), runs), np.int64)
        self.tally = aligned(Tally(backlog, *np.zeros((3, runs), np.int64)))
        most_arrivals = max(each.most_arrivals() for each in {id(s): s for s in scenarios}.values())
        self._spill_every = max(1, MOST_TALLIED // max(1, int(most_arrivals) * slots))
        self._spilled: Floats | int = 0
        self.delays = None
        if delays_from is not None:
            sizes = self.network.queue_count, len(self.network.owners)
            self.delays = new_delays(*sizes, runs, slots, delays_from)
        self.deciders = policy.deciders(self.network, runs)
        self.kind.restart(self.state, np.arange(runs), network_keys)
        for decider in self.deciders:
            decider.restart(np.arange(runs), policy_keys)
        self._stages = [d for d in self.deciders if isinstance(d, CompiledDecider)]
        self._step, self._count = UncheckedCall(self.kind.step), UncheckedCall(_count)
        if unrolled and all(each is self.network for each in scenarios):
            self.state = self.state._replace(traffic=shared(self.state.traffic))
        self._advance = self._link(unrolled) if policy.compiled else self._in_python

    def _link(self, unrolled: bool) -> Any:
        """Compile the loop for this policy's memory. Kernels go in by address, typed by their
        signature, so the loop is small and can be cached."""
        first, state, actions = self._stages[0], self.state, self.actions
        rules = []
        for stage in self._stages:
            rule, arguments = stage.scheduler.rule, (self.view, stage.memory, stage.random, actions)
            if unrolled and stage.scheduler.inlined_rule:
                rule = by_lanes(stage.scheduler.inlined_rule, LANES, *arguments)
            rules.append(pointer(rule, *arguments))
        step = self.kind.step
        if unrolled:
            step = by_lanes(self.kind.step_for_lanes(self.network), LANES, state, actions)
        follow = self.delays and pointer(self.kind.follow, self.delays, state, actions, 0)
        kernels = [*[*rules, None][:2], pointer(step, state, actions), follow]
        loop = compile_for(_run, *kernels, *self._arguments(0))
        # Through a bare address, an exception in the rule would be printed and then ignored.
        if first.scheduler.may_raise:
            kernels[0] = first.scheduler.rule
        self._kernels, self._loop = kernels, loop
        return self._compiled

    def _arguments(self, slots: int) -> tuple[Any, ...]:
        memories, random = tuple(stage.memory for stage in self._stages), self._stages[0].random
        span = self.slot, self.slot + slots, self.slots
        return memories, random, self.state, self.view, self.actions, self.tally, self.delays, span

    def _compiled(self, slots: int) -> None:
        first = self._stages[0]
        first.make_room(self.view, slots)
        try:
            self._loop(*self._kernels, *self._arguments(slots))
        except WrongActionError:
            first.scheduler.explain(first.memory)

    def _in_python(self, slots: int) -> None:
        for slot in range(self.slot, self.slot + slots):
            for decider in self.deciders:
                decider.decide(self.view, self.actions)
            self._step.call(self.state, self.actions)
            if self.delays:
                self.kind.follow(self.delays, self.state, self.actions, slot)
            self._count.call(self.state.outcome, self.tally, slot, self.slots)

    def advance(self, slots: int) -> None:
        last = self.slot + slots
        assert last <= self.slots
        while burst := last - self.slot:
            burst = min(burst, self._spill_every - self.slot % self._spill_every)
            if self.delays:
                burst = min(burst, DELAY_BURST)
                self.delays = with_room(self.delays, burst * self.network.most_arrivals())
            self._advance(burst)
            self.slot += burst
            if self.slot % self._spill_every == 0:
                self._spilled = self._spilled + self.tally.backlog.astype(float)
                self.tally.backlog[:] = 0

    def totals(self) -> dict[str, Ints]:
        """A copy of every count so far. Runs are along the last axis."""
        counts = self.tally._asdict() | {"backlog": self.tally.backlog + self._spilled}
        if delays := self.delays:
            counts["delay_histograms"] = delays.histogram[..., None]
            counts.update(delay_sums=delays.sums, delay_counts=delays.counts)
        for decider in self.deciders:
            counts.update(decider.counters())
        return {name: count.copy() for name, count in counts.items()}
