"""Priority back-off, a rule of this project's: greater pressure picks an earlier mini-slot.

The window is cut into groups, each with a mini-slot for every node in the order of their indices.
A pressure of 1 picks the last group, and each further `factor` in pressure picks one group earlier.
A node without pressure keeps silent. So the winner is nearly the node that MaxWeight would pick,
and as no two nodes share a mini-slot, INTENT messages never collide.

With a `bias` the pressures are those of `sp-bp`, as far as a node can know them. A delivery has the
node's packets plus bias × its distance. The source cannot see a relay's own queue, so a forward has
Q_0 − R* + bias × (its distance − the nearest relay's).
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.baselines.relay.sp_bp import ShortestPathBackPressure
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Floats, Ints, Words, entry, inlined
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
    distance_bias: Floats  # (node,): bias times distance; empty without a bias
    forward_bias: float  # the source's, less the least of the relays'


@inlined
def _biased_pressure(view: RelayView, memory: BackoffState, node: int, run: int) -> float:
    """Return the node's expected pressure under a bias, which is 0 if it has no packet."""
    packets, on = view.queues[node, run] + view.relayed[node, run], view.channels[node, run]
    expected = on * (packets + memory.distance_bias[node]) if on > 0 else 0.0
    if node == 0:
        expected += (1 - on) * max(packets - memory.mac.shortest[run] + memory.forward_bias, 0.0)
    return expected if packets else 0.0


@entry
def priority_backoff(view: RelayView, memory: BackoffState, random: Words, actions: Ints) -> None:
    """Give each node the back-off of its pressure, play the contention, and write the actions."""
    mac, (nodes, runs) = memory.mac, view.queues.shape
    listen(view, mac, random)
    for node in range(nodes):
        # Start just behind the last group, and move up a group for each threshold that is reached.
        backoffs = mac.backoffs[node]
        if len(memory.distance_bias):
            for run in range(runs):
                memory.pressures[run] = np.ceil(_biased_pressure(view, memory, node, run))
        else:
            for run in range(runs):
                memory.pressures[run] = -(-pressure(view, mac.shortest, node, run) // 1)  # ceiling
        for run in range(runs):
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
        bias: With one, pressures are those of `sp-bp`, and not of `mws`.
        metric: As for `sp-bp`. It needs a `bias`.
    """

    metrics = ShortestPathBackPressure.metrics
    rule = staticmethod(priority_backoff)

    def __init__(
        self,
        scenario: Scenario,
        window: int | None = None,
        groups: int | None = None,
        factor: float = 1.5,
        bias: float | None = None,
        metric: str = "hops",
    ) -> None:
        wanted = DEFAULT_GROUPS if groups is None else checks.whole("groups", groups, 1, 1000)
        nodes = scenario.nodes
        super().__init__(scenario, max(WINDOW, wanted * nodes) if window is None else window)
        self.groups = min(wanted, self.window // nodes) if groups is None else wanted
        if not 0 < self.groups * nodes <= self.window:
            least = max(self.groups, 1) * nodes
            raise checks.InputError(f"window must be at least groups times nodes, here {least}")
        self.factor = checks.number("factor", factor, 1)
        self.remarks: dict[str, object] = {}  # on the tuning that chose these settings
        self.weights = None if bias is None else ShortestPathBackPressure(scenario, bias, metric)
        self.uses_rates = bias is not None and metric != "hops"
        if bias is None and metric != "hops":
            checks.warn("metric is unused without a bias")

    def settings(self) -> dict[str, object]:
        """Return the window, the number of groups, the factor and any bias."""
        own = {"groups": self.groups, "factor": self.factor}
        weights = self.weights.settings() if self.weights else {}
        return super().settings() | own | weights | self.remarks

    def new_memory(self, scenario: Scenario, runs: int) -> BackoffState:
        """Return the groups' thresholds, and the state of `runs` new runs."""
        with np.errstate(over="ignore"):
            thresholds = np.ceil(np.minimum(self.factor ** np.arange(self.groups), MAX_THRESHOLD))
        mac = new_mac_state(scenario, self.window, runs)
        bias, forward_bias = np.zeros(0), 0.0
        if self.weights:
            bias = self.weights.new_memory(scenario, 1).distance_bias
            forward_bias = bias[0] - bias[1:].min() if np.isfinite(bias[1:]).any() else -np.inf
        pressures = np.zeros(runs, np.int64)
        return BackoffState(mac, thresholds.astype(np.int64), pressures, bias, float(forward_bias))
