"""How the relay network's actions are numbered, and which of them can move a packet.

With N relays there are `nodes` = N + 1 nodes, of which node 0 is the source.

    i ≤ N        schedules node i. An OFF source forwards to the relay with the shortest R_i.
    N + 1        leaves the slot idle.
    N + 1 + j    schedules the source, which forwards to relay j if it is OFF.

The rules of the slot take them all, but an environment offers the last kind only with the option
`choose_relay=True`. A policy that plays them says so with `relay_choice`.
"""

from collections.abc import Mapping

from relay_gym.core.jit import Flags, inlined
from relay_gym.relay.state import RelayView

CHOOSE_RELAY = "choose_relay"


def relay_choice(chooses: bool) -> dict[str, bool]:
    """Return the options of an environment that does, or does not, offer the choice of relay."""
    return {CHOOSE_RELAY: chooses}


def chooses_relay(options: Mapping[str, object]) -> bool:
    """Return whether these options offer the choice of relay."""
    return bool(options[CHOOSE_RELAY])


def action_count(nodes: int, choose_relay: bool) -> int:
    """Return the number of actions, with or without those that name a relay."""
    return 2 * nodes if choose_relay else nodes + 1


@inlined
def idle_action(nodes: int) -> int:
    """Return the action that schedules no node."""
    return nodes


@inlined
def forward_action(nodes: int, relay: int, choose_relay: bool) -> int:
    """Return the action that schedules the source, and names this relay if it may."""
    return nodes + relay if choose_relay else 0


@inlined
def scheduled_node(nodes: int, action: int) -> int:
    """Return the node that an action schedules. The action must not be the idle one."""
    return action if action < nodes else 0


@inlined
def can_move(view: RelayView, node: int, run: int) -> bool:
    """Return whether scheduling this node could move a packet."""
    has_packet = view.queues[node, run] + view.relayed[node, run] > 0
    return has_packet & ((node == 0) | (view.channels[node, run] > 0))


@inlined
def fill_mask(view: RelayView, run: int, mask: Flags) -> None:
    """Mark in `mask` the actions that could move a packet, and idle unless a delivery is sure."""
    nodes = len(view.queues)
    can_deliver = False
    for node in range(nodes):
        mask[node] = can_move(view, node, run)
        can_deliver |= mask[node] & (view.channels[node, run] == 1)
    mask[idle_action(nodes)] = not can_deliver
    for forward in range(nodes + 1, len(mask)):
        mask[forward] = mask[0]
