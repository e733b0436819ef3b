"""The relay network as nodes and links, and what crossed them in the last slot.

The destination is node N + 1. Link i leads from node i to it, and link N + j from the source to
relay j. A packet's flow is the node at which it arrived.
"""

import numpy as np

from relay_gym.core.kind import Transmission, Wiring
from relay_gym.core.observing import DELIVERED
from relay_gym.core.protocols import Numbers
from relay_gym.relay.actions import idle_action, scheduled_node
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import FROM_RELAYED, RECEIVER, Networks


def wiring(network: Scenario) -> Wiring:
    """Return the network as a graph, in which every link conflicts with every other."""
    nodes = network.nodes
    relays, links = np.arange(1, nodes), 2 * nodes - 1
    queues = np.full((nodes + 1, 2), -1)  # the source's packets, and a relay's own
    queues[0, 0], queues[relays, 0], queues[relays, 1] = 0, nodes - 1 + relays, relays
    to_destination, to_relays = [np.arange(nodes), np.full(nodes, nodes)], [0 * relays, relays]
    return Wiring(
        ends=np.hstack([to_destination, to_relays]),
        conflicts=np.ones((links, links), bool),
        queues=queues,
        node_facts=np.eye(nodes + 1)[:, [0, nodes]],  # is the source, is the destination
        success_probs=np.ones(links),
    )


def transmissions(state: Networks, raw_actions: Numbers, run: int) -> list[Transmission]:
    """Return what the scheduled node did in this run's last slot: nothing if it was idle."""
    nodes, action = len(state.queues), int(raw_actions[run])
    if action == idle_action(nodes):
        return []
    node, destination = scheduled_node(nodes, action), nodes
    if relay := int(state.outcome[RECEIVER, run]):
        return [Transmission(0, relay, nodes - 1 + relay, 0, 1, "forwarded")]
    if state.outcome[DELIVERED, run]:
        flow = 0 if state.outcome[FROM_RELAYED, run] else node
        return [Transmission(node, destination, node, flow, 1, "delivered")]
    # Nothing moved, so the queues are as they were, but for the arrivals.
    own, held = state.queues[node, run] - state.arrivals[node, run], state.relayed[node, run]
    result = "failed" if own + held else "empty"
    return [Transmission(node, destination, node, node if own >= held else 0, 0, result)]
