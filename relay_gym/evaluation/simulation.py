"""A batch of runs under one policy, and the totals that its statistics come from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.dynamics import action_count, all_below, restart, step
from relay_gym.core.jit import Direct, Ints, Words, compile_for, entry, kernel, pointer
from relay_gym.core.state import (
    ARRIVED,
    BACKLOG,
    DELIVERED,
    RECEIVER,
    Networks,
    View,
    new_networks,
    view_of,
)
from relay_gym.envs.batch import whole_actions
from relay_gym.evaluation.delays import Delays, follow, new_delays, with_room
from relay_gym.policies.compiled import CompiledDecider
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.scenario import Scenario

BINS = 200
DELAY_BURST = 256
"""Slots between checks that the rings of arrival times have room."""


class Tally(NamedTuple):
    backlog: Ints  # (bin, run): summed over the slots of each equal part of the run
    delivered: Ints  # (run,)
    arrived: Ints
    forwarded: Ints
    delays: Delays


def bin_edges(slots: int) -> Ints:
    """Where each part of a run begins, and where the last one ends."""
    bins = min(BINS, slots)
    return -(-np.arange(bins + 1) * slots // bins)


@entry
def _play(networks: Networks, actions: Ints, tally: Tally, slot: int, total: int) -> None:
    step(networks, actions)
    if len(tally.delays.heads):
        follow(tally.delays, networks, actions, slot)
    outcome, part = networks.outcome, slot * len(tally.backlog) // total
    for run in range(len(actions)):
        tally.backlog[part, run] += outcome[BACKLOG, run]
        tally.delivered[run] += outcome[DELIVERED, run]
        tally.arrived[run] += outcome[ARRIVED, run]
        tally.forwarded[run] += outcome[RECEIVER, run] > 0


@entry
def _no_objection(view: View, memory: Ints, random: Words, actions: Ints) -> None:
    """Stands in for the second rule of a policy that has only one."""


@kernel
def _run(
    play: Any,
    networks: Networks,
    tally: Tally,
    view: View,
    rule: Any,
    memory: Any,
    random: Words,
    second_rule: Any,
    second_memory: Ints,
    actions: Ints,
    count: int,
    first: int,
    last: int,
    total: int,
) -> bool:
    """Play slots `first` to `last` of `total`. Stop and return False at an action out of range."""
    for slot in range(first, last):
        rule(view, memory, random, actions)
        second_rule(view, second_memory, random, actions)
        if not all_below(actions, count):
            return False
        play(networks, actions, tally, slot, total)
    return True


class Simulation:
    """A run of `slots` slots for each scenario. Packets' delays count from `delays_from` on."""

    def __init__(
        self,
        policy: Policy,
        scenarios: Sequence[Scenario],
        network_keys: Words,
        policy_keys: Words,
        slots: int,
        delays_from: int | None = None,
    ) -> None:
        runs = len(scenarios)
        self.slots, self.slot = slots, 0
        self.networks = new_networks(scenarios)
        self.view = view_of(self.networks)
        self.actions = np.zeros(runs, np.int64)
        delivered, arrived, forwarded = np.zeros((3, runs), np.int64)
        delays = new_delays(scenarios[0].nodes, runs, slots, delays_from)
        backlog = np.zeros((min(BINS, slots), runs), np.int64)
        self.tally = Tally(backlog, delivered, arrived, forwarded, delays)
        self.deciders = policy.deciders(scenarios[0], runs)
        restart(self.networks, np.arange(runs), network_keys)
        for decider in self.deciders:
            decider.restart(np.arange(runs), policy_keys)
        self._name = policy.name
        # A distributed policy may be given a scenario that makes its source name the relay.
        self._count = action_count(scenarios[0].nodes, policy.choose_relay or policy.window > 0)
        self._stages = [d for d in self.deciders if isinstance(d, CompiledDecider)]
        self.compiled = policy.compiled
        self._play = Direct(_play)
        if self.compiled:
            self._link()

    def _link(self) -> None:
        """Compile the loop for this policy's memory. Kernels go in by address, typed by their
        signature, so the loop is small and can be cached."""
        first, view, actions = self._stages[0], self.view, self.actions
        second_rule, self._second_memory = _no_objection, self.tally.backlog
        if len(self._stages) > 1:
            second = self._stages[1]
            second_rule, self._second_memory = second.scheduler.rule, second.memory
        self._kernels = [
            pointer(_play, self.networks, actions, self.tally, 0, 0),
            pointer(first.scheduler.rule, view, first.memory, first.random, actions),
            pointer(second_rule, view, self._second_memory, first.random, actions),
        ]
        self._loop = compile_for(_run, *self._arguments(0))
        # Through a bare address, an exception in the rule would be printed and then ignored.
        if first.scheduler.may_raise:
            self._kernels[1] = first.scheduler.rule

    def _arguments(self, slots: int) -> tuple[Any, ...]:
        play, rule, second_rule = self._kernels
        first = self._stages[0]
        return (
            *(play, self.networks, self.tally, self.view),
            *(rule, first.memory, first.random, second_rule, self._second_memory),
            *(self.actions, self._count, self.slot, self.slot + slots, self.slots),
        )

    def advance(self, slots: int) -> None:
        assert self.slot + slots <= self.slots
        if len(self.tally.delays.heads) == 0:
            self._advance(slots)
            return
        for left in range(slots, 0, -DELAY_BURST):
            self.tally = self.tally._replace(delays=with_room(self.tally.delays, DELAY_BURST))
            self._advance(min(left, DELAY_BURST))

    def _advance(self, slots: int) -> None:
        if self.compiled:
            self._stages[0].make_room(self.view, slots)
            if not self._loop(*self._arguments(slots)):
                name = f"the actions of {self._name}"
                whole_actions(self.actions, len(self.actions), self._count, name)
        else:
            for slot in range(self.slot, self.slot + slots):
                for decider in self.deciders:
                    decider.decide(self.view, self.actions)
                self._play.call(self.networks, self.actions, self.tally, slot, self.slots)
        self.slot += slots

    def totals(self) -> dict[str, Ints]:
        """A copy of every count so far. Runs are along the last axis."""
        counts = self.tally._asdict()
        delays = counts.pop("delays")
        counts.update(
            delay_histograms=delays.histogram[..., None],
            delay_sums=delays.sums,
            delay_counts=delays.counts,
        )
        for decider in self.deciders:
            counts.update(decider.counters())
        return {name: count.copy() for name, count in counts.items()}
