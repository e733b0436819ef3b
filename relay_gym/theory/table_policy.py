"""The policy that is greedy with respect to a table of relative values."""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry, inlined
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.actions import forward_action, idle_action, relay_choice
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View


class ValueTable(NamedTuple):
    """The relative value of each state, which is Q_0 and each relay's total."""

    values: Floats  # of every state, flattened
    caps: Ints  # (node,)
    strides: Ints  # (node,): how far along `values` one more packet there leads


@inlined
def _capped_packets(view: View, table: ValueTable, node: int, run: int) -> int:
    return min(view.queues[node, run] + view.relayed[node, run], table.caps[node])


@entry
def best_move(view: View, table: ValueTable, random: Words, actions: Ints) -> None:
    """Write the action that leads to the state of least value.

    The best delivery is found first, and only if there is none may the slot be idle. A forward
    takes the place of either if it is strictly better.
    """
    nodes, runs = view.queues.shape
    idle = idle_action(nodes)
    for run in range(runs):
        state = 0
        for node in range(nodes):
            state += _capped_packets(view, table, node, run) * table.strides[node]
        action, least = idle, math.inf
        for node in range(nodes):
            if view.channels[node, run] and _capped_packets(view, table, node, run):
                value = table.values[state - table.strides[node]]
                if value < least:
                    action, least = node, value
        if action == idle:
            least = table.values[state]
        if view.queues[0, run] and not view.channels[0, run]:
            for relay in range(1, nodes):
                if _capped_packets(view, table, relay, run) < table.caps[relay]:
                    value = table.values[state - table.strides[0] + table.strides[relay]]
                    if value < least:
                        action, least = forward_action(nodes, relay, nodes > 2), value
        actions[run] = action


class TablePolicy(Scheduler[Scenario, View, ValueTable]):
    """Plays `best_move`. It takes a queue beyond the table for full, so it need not be stable."""

    rule = staticmethod(best_move)
    uses_rates = True
    needs_channels = "its table was solved for them"

    def __init__(self, scenario: Scenario, values: Floats) -> None:
        super().__init__(scenario)
        self.action_options = relay_choice(scenario.relays > 1)
        values = np.array(values, order="C")
        caps, strides = np.array(values.shape) - 1, np.array(values.strides) // values.itemsize
        self.table = ValueTable(values.ravel(), caps, strides)

    def new_memory(self, scenario: Scenario, runs: int) -> ValueTable:
        """Return the table, which all runs share."""
        return self.table
