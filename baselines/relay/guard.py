"""The relay network's guard: above a backlog threshold, MaxWeight overrules another policy.

`policies.guard` says why the pair is stable wherever MaxWeight is.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.relay.mws import Scratch, max_weight, new_scratch
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.policies.policy import Policy
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View

DEFAULT_THRESHOLD = 300


class GuardMemory(NamedTuple):
    """The threshold, MaxWeight's working space, and a count of the slots that it took over."""

    scratch: Scratch
    threshold: int
    backlog: Ints  # (run,): scratch
    mws_actions: Ints  # (run,): scratch
    guarded_slots: Ints  # (run,): slots so far in which MaxWeight decided


@entry
def overrule(view: View, guard: GuardMemory, random: Words, actions: Ints) -> None:
    """Overwrite `actions` with MaxWeight's in the runs whose backlog is above the threshold."""
    (nodes, runs), backlog = view.queues.shape, guard.backlog
    for run in range(runs):
        backlog[run] = 0
    for node in range(nodes):
        for run in range(runs):
            backlog[run] += view.queues[node, run] + view.relayed[node, run]
    max_weight(view, guard.scratch, random, guard.mws_actions)
    for run in range(runs):
        actions[run] = guard.mws_actions[run] if backlog[run] > guard.threshold else actions[run]
        guard.guarded_slots[run] += backlog[run] > guard.threshold


class MaxWeightGuard(Scheduler[Scenario, View, GuardMemory]):
    """A scheduler that runs after another in each slot, and may overrule it."""

    rule = staticmethod(overrule)

    def __init__(self, guarded: Policy[Scenario], threshold: int | None) -> None:
        super().__init__(guarded.scenario)
        self.threshold = DEFAULT_THRESHOLD if threshold is None else threshold

    def new_memory(self, scenario: Scenario, runs: int) -> GuardMemory:
        """Return the memory of `runs` new runs."""
        rows = np.zeros((3, runs), np.int64)
        return GuardMemory(new_scratch(scenario, runs), self.threshold, *rows)

    def counters(self, memory: GuardMemory) -> dict[str, Ints]:
        """Return each run's slots so far in which MaxWeight decided."""
        return {"guarded": memory.guarded_slots}
