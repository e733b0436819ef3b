"""The guard on a relay network."""

import numpy as np

from relay_gym.baselines.relay.mws import SCRATCH_ROWS, max_weight
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View

THRESHOLD = 300
LIMIT, EXCESS, PROPOSAL, TAKEN = range(SCRATCH_ROWS, SCRATCH_ROWS + 4)


@entry
def overrule(view: View, memory: Ints, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    excess, proposal = memory[EXCESS], memory[PROPOSAL]
    for run in range(runs):
        excess[run] = -memory[LIMIT, run]
    for node in range(nodes):
        for run in range(runs):
            excess[run] += view.queues[node, run] + view.relayed[node, run]
    max_weight(view, memory, random, proposal)
    for run in range(runs):
        actions[run] = proposal[run] if excess[run] > 0 else actions[run]
        memory[TAKEN, run] += excess[run] > 0


class Overruler(Scheduler):
    rule = staticmethod(overrule)

    def __init__(self, scenario: Scenario, threshold: int | None) -> None:
        super().__init__(scenario)
        self.threshold = THRESHOLD if threshold is None else threshold

    def new_memory(self, scenario: Scenario, runs: int) -> Ints:
        memory = np.zeros((TAKEN + 1, runs), np.int64)
        memory[LIMIT] = self.threshold
        return memory

    def counters(self, memory: Ints) -> dict[str, Ints]:
        return {"guarded": memory[TAKEN]}
