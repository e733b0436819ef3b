"""MaxWeight (Tassiulas and Ephremides, 1992) on the relay network."""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest, pressure
from relay_gym.relay.state import View


class Scratch(NamedTuple):
    """Room for MaxWeight's work within a slot, a cell for each run."""

    shortest: Ints  # R*, the length of the shortest queue of relayed packets
    greatest: Ints | Floats  # the greatest pressure so far


def new_scratch(scenario: Scenario, runs: int) -> Scratch:
    """Return the scratch of a batch. Under partial sensing, pressures are fractions."""
    pressure_type = np.int64 if scenario.sees_all else float
    return Scratch(np.zeros(runs, np.int64), np.zeros(runs, pressure_type))


@entry
def max_weight(view: View, scratch: Scratch, random: Words, actions: Ints) -> None:
    """Write each run's node of greatest pressure into `actions`, or idle if all pressures are 0."""
    nodes, runs = view.queues.shape
    shortest, greatest = scratch
    idle = nodes
    find_shortest(view.relayed, shortest, actions)  # `actions` serves as scratch here
    for run in range(runs):
        greatest[run] = pressure(view, shortest, 0, run)
        actions[run] = 0 if greatest[run] > 0 else idle
    for relay in range(1, nodes):
        for run in range(runs):
            weight, best, leader = pressure(view, shortest, relay, run), greatest[run], actions[run]
            actions[run] = relay if weight > best else leader
            greatest[run] = max(weight, best)


class MaxWeight(Scheduler[Scenario, View, Scratch]):
    """The scheduler that picks the node of greatest pressure, and the lowest index on a tie.

    This is the policy `mws`, and also `gms`, as only one link sends. Q_i is node i's own queue, R_i
    is relay i's queue of the source's packets, and R* is the least R_i. The source's pressure is
    Q_0 when it is ON, and max(Q_0 − R*, 0) when it is OFF. A relay's is max(Q_i, R_i) when it is
    ON, and 0 when it is OFF. If all are 0, the slot is idle.
    """

    rule = staticmethod(max_weight)

    def new_memory(self, scenario: Scenario, runs: int) -> Scratch:
        """Return scratch alone, as MaxWeight remembers nothing between slots."""
        return new_scratch(scenario, runs)
