"""The guard on a relay network."""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.relay.mws import Scratch, max_weight, new_scratch
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View

THRESHOLD = 300


class Guard(NamedTuple):
    scratch: Scratch
    threshold: int
    backlog: Ints  # (run,): scratch
    proposal: Ints  # (run,): scratch
    taken: Ints  # (run,): slots so far


@entry
def overrule(view: View, guard: Guard, random: Words, actions: Ints) -> None:
    (nodes, runs), backlog = view.queues.shape, guard.backlog
    for run in range(runs):
        backlog[run] = 0
    for node in range(nodes):
        for run in range(runs):
            backlog[run] += view.queues[node, run] + view.relayed[node, run]
    max_weight(view, guard.scratch, random, guard.proposal)
    for run in range(runs):
        actions[run] = guard.proposal[run] if backlog[run] > guard.threshold else actions[run]
        guard.taken[run] += backlog[run] > guard.threshold


class MaxWeightGuard(Scheduler):
    rule = staticmethod(overrule)

    def __init__(self, scenario: Scenario, threshold: int | None) -> None:
        super().__init__(scenario)
        self.threshold = THRESHOLD if threshold is None else threshold

    def new_memory(self, scenario: Scenario, runs: int) -> Guard:
        return Guard(new_scratch(scenario, runs), self.threshold, *np.zeros((3, runs), np.int64))

    def counters(self, memory: Guard) -> dict[str, Ints]:
        return {"guarded": memory.taken}
