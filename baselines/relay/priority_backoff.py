"""Priority back-off, a rule of this project's: greater pressure picks an earlier mini-slot.

The window is cut into groups, each with a mini-slot for every node in the order of their indices.
A pressure of 1 picks the last group, and each further `factor` in pressure picks one group earlier.
A node without pressure keeps silent. So the winner is nearly the node that MaxWeight would pick,
and as no two nodes share a mini-slot, INTENT messages never collide.
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import MacState, contend, listen, new_mac_state, transmit
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import pressure
from relay_gym.relay.state import RelayView

DEFAULT_GROUPS = 12
MAX_THRESHOLD = 2.0**62
"""It fits an int64, and no queue reaches it."""


class BackoffState(NamedTuple):
    """The protocol's state, and the pressures at which the groups begin."""

    mac: MacState
    thresholds: Ints  # the least pressure of each group, from the last group to the first
    pressures: Ints  # (run,): scratch


@entry
def priority_backoff(view: RelayView, memory: BackoffState, random: Words, actions: Ints) -> None:
    """Give each node the back-off of its pressure, play the contention, and write the actions."""
    mac, (nodes, runs) = memory.mac, view.queues.shape
    listen(view, mac, random)
    for node in range(nodes):
        # Start just behind the last group, and move up a group for each threshold that is reached.
        backoffs = mac.backoffs[node]
        for run in range(runs):
            memory.pressures[run] = -(-pressure(view, mac.shortest, node, run) // 1)  # rounded up
            backoffs[run] = (
                len(memory.thresholds) * nodes + node if memory.pressures[run] else SILENT
            )
        for threshold in memory.thresholds:
            for run in range(runs):
                backoffs[run] -= nodes * (memory.pressures[run] >= threshold)
    contend(mac)
    transmit(view, mac, actions)


class PriorityBackoff(Distributed[BackoffState]):
    """The policy `priority-backoff`.

    Args:
        scenario: The network.
        window: W. By default it is 48, or more if the groups need more.
        groups: The number of groups. By default it is 12, or as many as fit into `window`.
        factor: The ratio of pressures from one group to the next.
    """

    rule = staticmethod(priority_backoff)

    def __init__(
        self,
        scenario: Scenario,
        window: int | None = None,
        groups: int | None = None,
        factor: float = 1.5,
    ) -> None:
        wanted = DEFAULT_GROUPS if groups is None else checks.whole("groups", groups, 1, 1000)
        nodes = scenario.nodes
        super().__init__(scenario, max(WINDOW, wanted * nodes) if window is None else window)
        self.groups = min(wanted, self.window // nodes) if groups is None else wanted
        if not 0 < self.groups * nodes <= self.window:
            least = max(self.groups, 1) * nodes
            raise checks.InputError(f"window must be at least groups times nodes, here {least}")
        self.factor = checks.number("factor", factor, 1)

    def settings(self) -> dict[str, object]:
        """Return the window, the number of groups and the factor."""
        return {**super().settings(), "groups": self.groups, "factor": self.factor}

    def new_memory(self, scenario: Scenario, runs: int) -> BackoffState:
        """Return the groups' thresholds, and the state of `runs` new runs."""
        with np.errstate(over="ignore"):
            thresholds = np.ceil(np.minimum(self.factor ** np.arange(self.groups), MAX_THRESHOLD))
        mac = new_mac_state(scenario, self.window, runs)
        return BackoffState(mac, thresholds.astype(np.int64), np.zeros(runs, np.int64))
