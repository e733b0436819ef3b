"""MaxWeight: the node of greatest pressure, the lowest index on a tie, idle if all are 0."""

import numpy as np

from relay_gym.core.jit import Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest, pressure
from relay_gym.relay.state import View

SCRATCH_ROWS = 2


@entry
def max_weight(view: View, scratch: Ints, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    shortest, greatest = scratch[0], scratch[1]
    find_shortest(view.relayed, shortest, actions)
    for run in range(runs):
        greatest[run] = pressure(view, shortest, 0, run)
        actions[run] = 0 if greatest[run] > 0 else nodes
    for relay in range(1, nodes):
        for run in range(runs):
            weight, best, leader = pressure(view, shortest, relay, run), greatest[run], actions[run]
            actions[run] = relay if weight > best else leader
            greatest[run] = max(weight, best)


class MaxWeight(Scheduler):
    rule = staticmethod(max_weight)

    def new_memory(self, scenario: Scenario, runs: int) -> Ints:
        return np.zeros((SCRATCH_ROWS, runs), np.int64)
