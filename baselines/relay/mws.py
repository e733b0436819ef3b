"""MaxWeight: the node of greatest pressure, the lowest index on a tie, idle if all are 0."""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry, inlined
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest, pressure
from relay_gym.relay.state import View


class Scratch(NamedTuple):
    shortest: Ints  # (run,)
    greatest: Ints | Floats  # (run,): the pressure


def new_scratch(scenario: Scenario, runs: int) -> Scratch:
    return Scratch(
        np.zeros(runs, np.int64), np.zeros(runs, np.int64 if scenario.sees_all else float)
    )


@inlined
def greatest_pressure(view: View, scratch: Scratch, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    shortest, greatest = scratch
    find_shortest(view.relayed, shortest, actions)
    for run in range(runs):
        greatest[run] = pressure(view, shortest, 0, run)
        actions[run] = 0 if greatest[run] > 0 else nodes
    for relay in range(1, nodes):
        for run in range(runs):
            weight, best, leader = pressure(view, shortest, relay, run), greatest[run], actions[run]
            actions[run] = relay if weight > best else leader
            greatest[run] = max(weight, best)


@entry
def max_weight(view: View, scratch: Scratch, random: Words, actions: Ints) -> None:
    greatest_pressure(view, scratch, random, actions)


class MaxWeight(Scheduler):
    inlined_rule = staticmethod(greatest_pressure)
    rule = staticmethod(max_weight)

    def new_memory(self, scenario: Scenario, runs: int) -> Scratch:
        return new_scratch(scenario, runs)
