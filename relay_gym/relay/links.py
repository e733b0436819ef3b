"""The relay network as nodes and links, and what crossed them in the last slot.

The destination is node N + 1. Link i leads from node i to it, and link N + j from the source to
relay j. A packet's flow is the node at which it arrived.
"""

import numpy as np

from relay_gym.core.jit import Ints
from relay_gym.core.kind import Transmission, Wiring
from relay_gym.core.observing import DELIVERED
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import FROM_RELAYED, RECEIVER, Networks


def wiring(network: Scenario) -> Wiring:
    nodes = network.nodes
    relays, links = np.arange(1, nodes), 2 * nodes - 1
    queues = np.full((nodes + 1, 2), -1)  # the source's packets, and a relay's own
    queues[0, 0], queues[relays, 0], queues[relays, 1] = 0, nodes - 1 + relays, relays
    return Wiring(
        ends=np.hstack([[np.arange(nodes), np.full(nodes, nodes)], [0 * relays, relays]]),
        conflicts=np.ones((links, links), bool),
        queues=queues,
        node_facts=np.eye(nodes + 1)[:, [0, nodes]],
        success_probs=np.ones(links),
    )


def transmissions(state: Networks, raw_actions: Ints, run: int) -> list[Transmission]:
    nodes, action = len(state.queues), int(raw_actions[run])
    if action == nodes:
        return []
    node = action if action < nodes else 0
    if relay := int(state.outcome[RECEIVER, run]):
        return [Transmission(0, relay, nodes - 1 + relay, 0, 1, "forwarded")]
    if state.outcome[DELIVERED, run]:
        flow = 0 if state.outcome[FROM_RELAYED, run] else node
        return [Transmission(node, nodes, node, flow, 1, "delivered")]
    own, held = state.queues[node, run] - state.arrivals[node, run], state.relayed[node, run]
    result = "failed" if own + held else "empty"
    return [Transmission(node, nodes, node, node if own >= held else 0, 0, result)]
