"""The policy that makes the move of least value in a table."""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry, inlined
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View


class Table(NamedTuple):
    values: Floats  # flat
    caps: Ints  # (node,)
    strides: Ints  # (node,)


@inlined
def _packets(view: View, table: Table, node: int, run: int) -> int:
    return min(view.queues[node, run] + view.relayed[node, run], table.caps[node])


@entry
def best_move(view: View, table: Table, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    for run in range(runs):
        here = 0
        for node in range(nodes):
            here += _packets(view, table, node, run) * table.strides[node]
        action, least = nodes, math.inf
        for node in range(nodes):
            if view.channels[node, run] and _packets(view, table, node, run):
                value = table.values[here - table.strides[node]]
                if value < least:
                    action, least = node, value
        if action == nodes:
            least = table.values[here]
        if view.queues[0, run] and not view.channels[0, run]:
            for relay in range(1, nodes):
                if _packets(view, table, relay, run) < table.caps[relay]:
                    value = table.values[here - table.strides[0] + table.strides[relay]]
                    if value < least:
                        action, least = (nodes + relay if nodes > 2 else 0), value
        actions[run] = action


class TablePolicy(Scheduler):
    """A queue beyond the table counts as full, so this alone need not be stable."""

    rule = staticmethod(best_move)
    uses_rates = True
    needs_channels = "its table was solved for them"

    def __init__(self, scenario: Scenario, values: Floats) -> None:
        super().__init__(scenario)
        self.action_options = {"choose_relay": scenario.relays > 1}
        values = np.array(values, order="C")
        caps, strides = np.array(values.shape) - 1, np.array(values.strides) // values.itemsize
        self.table = Table(values.ravel(), caps, strides)

    def new_memory(self, scenario: Scenario, runs: int) -> Table:
        return self.table
