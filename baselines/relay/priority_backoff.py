"""Greater pressure picks an earlier group of mini-slots, and the index breaks ties within it.

No two nodes ever pick the same mini-slot, so INTENT messages never collide.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import MacState, contend, listen, new_mac_state, transmit
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import pressure
from relay_gym.relay.state import View

GROUPS = 12


class BackoffState(NamedTuple):
    mac: MacState
    rungs: Ints  # the least pressure of each group, from the last group to the first
    weights: Ints  # (run,): scratch


@entry
def priority_backoff(view: View, ladder: BackoffState, random: Words, actions: Ints) -> None:
    mac, (nodes, runs) = ladder.mac, view.queues.shape
    listen(view, mac, random)
    for node in range(nodes):
        backoffs = mac.backoffs[node]
        for run in range(runs):
            ladder.weights[run] = -(-pressure(view, mac.shortest, node, run) // 1)  # rounded up
            backoffs[run] = len(ladder.rungs) * nodes + node if ladder.weights[run] else SILENT
        for rung in ladder.rungs:
            for run in range(runs):
                backoffs[run] -= nodes * (ladder.weights[run] >= rung)
    contend(mac)
    transmit(view, mac, actions)


class PriorityBackoff(Distributed):
    """Settings: `groups`, the `factor` in pressure from one to the next, and `window` (W).

    Each group has a mini-slot for each node, so above three relays W grows to hold 12 groups.
    """

    rule = staticmethod(priority_backoff)

    def __init__(
        self,
        scenario: Scenario,
        window: int | None = None,
        groups: int | None = None,
        factor: float = 1.5,
    ) -> None:
        wanted = GROUPS if groups is None else checks.whole("groups", groups, 1, 1000)
        super().__init__(
            scenario, max(WINDOW, wanted * scenario.nodes) if window is None else window
        )
        self.groups = min(GROUPS, self.window // scenario.nodes) if groups is None else wanted
        if not 0 < self.groups * scenario.nodes <= self.window:
            least = max(self.groups, 1) * scenario.nodes
            raise checks.InputError(f"window must be at least groups times nodes, here {least}")
        self.factor = checks.number("factor", factor, 1)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "groups": self.groups, "factor": self.factor}

    def new_memory(self, scenario: Scenario, runs: int) -> BackoffState:
        with np.errstate(over="ignore"):
            rungs = np.ceil(np.minimum(self.factor ** np.arange(self.groups), 2.0**62))
        mac = new_mac_state(scenario, self.window, runs)
        return BackoffState(mac, rungs.astype(np.int64), np.zeros(runs, np.int64))
