"""Uniform back-off, the paper's queue-blind baseline (arXiv:1704.02837).

Every node with a packet picks one of the W mini-slots uniformly, whatever its channel. The winner
of the contention sends.
"""

from typing import NamedTuple

from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import (
    MacState,
    contend,
    draw_backoffs,
    listen,
    new_mac_state,
    transmit,
)
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import RelayView


class UniformMemory(NamedTuple):
    """Uniform back-off needs only the protocol's own state."""

    mac: MacState


@entry
def uniform_backoff(view: RelayView, memory: UniformMemory, random: Words, actions: Ints) -> None:
    """Play a slot's contention among the nodes that have a packet, and write the actions."""
    mac, (nodes, runs) = memory.mac, view.queues.shape
    listen(view, mac, random)
    draw_backoffs(mac, random)
    for node in range(nodes):
        for run in range(runs):
            backoff = mac.backoffs[node, run]
            has_packet = view.queues[node, run] + view.relayed[node, run] > 0
            mac.backoffs[node, run] = backoff if has_packet else SILENT
    contend(mac)
    transmit(view, mac, actions)


class UniformBackoff(Distributed[UniformMemory]):
    """The policy `ub`. Its one setting is `window` (W)."""

    rule = staticmethod(uniform_backoff)

    def new_memory(self, scenario: Scenario, runs: int) -> UniformMemory:
        """Return the memory of `runs` new runs."""
        return UniformMemory(new_mac_state(scenario, self.window, runs))
