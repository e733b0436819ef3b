"""A batch of runs under one policy, and the totals that its statistics come from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.delays import Delays, new_delays, with_room
from relay_gym.core.jit import (
    Floats,
    Ints,
    UncheckedCall,
    Words,
    aligned,
    compile_for,
    kernel,
    pointer,
)
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED, FORWARDED
from relay_gym.core.protocols import NetworkT, Rule, State, Step, View
from relay_gym.policies.compiled import CompiledDecider, WrongActionError
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

BINS = 200
"""The equal parts of a run over which its backlog is summed, to show its trend."""
DELAY_BURST = 256
"""Slots between checks that there is room for the packets' times of arrival."""
MOST_TALLIED = 2**62
"""A sum of backlogs moves from its int64 into a float before it can pass this."""


class Tally(NamedTuple):
    """The counts of a batch so far."""

    backlog: Ints  # (bin, run): summed over the slots of each equal part of the run
    delivered: Ints  # (run,): packets
    arrived: Ints  # (run,): packets
    busy: Ints  # (run,): slots in which a packet moved


def bin_edges(slots: int) -> Ints:
    """Return the slot at which each bin of a run begins, and where the last one ends."""
    bins = min(BINS, slots)
    return -(-np.arange(bins + 1) * slots // bins)


@kernel
def _count(outcome: Ints, tally: Tally, slot: int, slots: int) -> None:
    """Add the outcome of the slot just played to `tally`."""
    part = slot * len(tally.backlog) // slots
    for run in range(len(tally.busy)):
        tally.backlog[part, run] += outcome[BACKLOG, run]
        tally.delivered[run] += outcome[DELIVERED, run]
        tally.arrived[run] += outcome[ARRIVED, run]
        tally.busy[run] += outcome[DELIVERED, run] + outcome[FORWARDED, run] > 0


@kernel
def _run(
    rule: Rule,
    second_rule: Rule | None,
    step: Step,
    track_delays: Callable[[Delays | None, State, Ints, int], None] | None,
    memories: tuple[object, ...],
    random: Words,
    state: State,
    view: View,
    actions: Ints,
    tally: Tally,
    delays: Delays | None,
    span: tuple[int, int, int],
) -> None:
    """Play the slots from `start` up to `stop`. A second rule, such as a guard, may overrule."""
    start, stop, slots = span
    for slot in range(start, stop):
        rule(view, memories[0], random, actions)
        if second_rule is not None:
            second_rule(view, memories[1], random, actions)
        step(state, actions)
        if track_delays is not None:
            track_delays(delays, state, actions, slot)
        _count(state.outcome, tally, slot, slots)


class Simulation:
    """A batch of runs under one policy, which starts with empty queues.

    Args:
        policy: The policy of every run.
        scenarios: A network for each run. They must have one layout.
        network_keys: For each run, the key of its channels and arrivals.
        policy_keys: For each run, the key of the policy's own draws.
        slots: The length of a run.
        delays_from: The slot from which delivered packets' delays count, or None to follow none.
    """

    def __init__(
        self,
        policy: Policy[NetworkT],
        scenarios: Sequence[NetworkT],
        network_keys: Words,
        policy_keys: Words,
        slots: int,
        delays_from: int | None = None,
    ) -> None:
        self.scenarios: Sequence[Network] = scenarios
        runs, self.network = len(scenarios), self.scenarios[0]
        self.kind = kind_of(self.network)
        self.slots, self.slot = slots, 0
        self.state = aligned(self.kind.new_state(scenarios))
        self.view = self.kind.view_of(self.state)
        self.actions = aligned(self.kind.new_actions(self.network, runs))
        backlog = np.zeros((min(BINS, slots), runs), np.int64)
        self.tally = aligned(Tally(backlog, *np.zeros((3, runs), np.int64)))
        distinct = {id(each): each for each in scenarios}.values()
        greatest_backlog = int(max(each.most_arrivals() for each in distinct)) * slots
        self._spill_every = max(1, MOST_TALLIED // max(1, greatest_backlog))
        self._spilled: Floats | int = 0
        self.delays = None
        if delays_from is not None:
            sizes = self.network.queue_count, len(self.network.owners)
            self.delays = new_delays(*sizes, runs, slots, delays_from)
        self.deciders = policy.deciders(scenarios[0], runs)
        self.kind.restart(self.state, np.arange(runs), network_keys)
        for decider in self.deciders:
            decider.restart(np.arange(runs), policy_keys)
        self._stages = [each for each in self.deciders if isinstance(each, CompiledDecider)]
        self._step, self._count = UncheckedCall(self.kind.step), UncheckedCall(_count)
        self._play = self._play_compiled if policy.compiled else self._play_in_python
        if policy.compiled:
            self._link()

    def _pointer(self, function: Callable[..., None], *arguments: object) -> object:
        return pointer(function, *arguments)

    def _link(self) -> None:
        """Compile `_run` for this policy's memory, and take the addresses of the entries."""
        state, actions = self.state, self.actions
        rule, *later_rules = (
            self._pointer(stage.scheduler.rule, self.view, stage.memory, stage.random, actions)
            for stage in self._stages
        )
        step = self._pointer(self.kind.step, state, actions)
        track_delays = self.delays and self._pointer(
            self.kind.track_delays, self.delays, state, actions, 0
        )
        self._entries = [rule, later_rules[0] if later_rules else None, step, track_delays]
        self._loop = compile_for(_run, *self._entries, *self._arguments(0))
        # Through a bare address, an exception in the rule would be printed and then ignored.
        if (scheduler := self._stages[0].scheduler).may_raise:
            self._entries[0] = scheduler.rule

    def _arguments(self, slots: int) -> tuple[object, ...]:
        memories, random = tuple(stage.memory for stage in self._stages), self._stages[0].random
        span = self.slot, self.slot + slots, self.slots
        return memories, random, self.state, self.view, self.actions, self.tally, self.delays, span

    def _play_compiled(self, slots: int) -> None:
        first = self._stages[0]
        first.make_room(self.view, slots)
        try:
            self._loop(*self._entries, *self._arguments(slots))
        except WrongActionError:
            first.scheduler.explain(first.memory)

    def _play_in_python(self, slots: int) -> None:
        for slot in range(self.slot, self.slot + slots):
            for decider in self.deciders:
                decider.decide(self.view, self.actions)
            self._step.call(self.state, self.actions)
            if self.delays:
                self.kind.track_delays(self.delays, self.state, self.actions, slot)
            self._count.call(self.state.outcome, self.tally, slot, self.slots)

    def advance(self, slots: int) -> None:
        """Play this many more slots in every run."""
        last = self.slot + slots
        assert last <= self.slots
        while burst := last - self.slot:
            burst = min(burst, self._spill_every - self.slot % self._spill_every)
            if self.delays:
                burst = min(burst, DELAY_BURST)
                self.delays = with_room(self.delays, burst * self.network.most_arrivals())
            self._play(burst)
            self.slot += burst
            if self.slot % self._spill_every == 0:
                self._spilled = self._spilled + self.tally.backlog.astype(float)
                self.tally.backlog[:] = 0

    def totals(self) -> dict[str, Ints]:
        """Return a copy of every count so far, by name. Runs are along the last axis."""
        counts = self.tally._asdict()
        counts["backlog"] = self.tally.backlog + self._spilled  # floats, once any has spilled
        if delays := self.delays:
            counts["delay_histograms"] = delays.histogram[..., None]
            counts.update(delay_sums=delays.sums, delay_counts=delays.counts)
        if losses := getattr(self.state, "losses", None):  # only a lossy network has them
            counts.update(arrived_by_owner=losses.arrived, lost_by_owner=losses.lost)
        for decider in self.deciders:
            counts.update(decider.counters())
        return {name: count.copy() for name, count in counts.items()}
