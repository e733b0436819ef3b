"""Which moves on a lossy mesh lose no packet at once. The view must be of such a mesh."""

from relay_gym.core.jit import Index, inlined
from relay_gym.mesh.state import View

NO_DEADLINE = 10**6
"""The slots left that the classical rules give a packet without a deadline."""


@inlined
def _slots_left(view: View, node: Index, flow: Index, run: int) -> int:
    slots_left = view.slots_left[node, flow, run]
    return slots_left + NO_DEADLINE * (slots_left == 0)


@inlined
def slots_to_spare(view: View, sender: Index, receiver: Index, flow: Index, run: int) -> int:
    """Return the slots left to the sender's most urgent packet, less the receiver's hops to go."""
    return _slots_left(view, sender, flow, run) - view.graph.hops[receiver, flow]


@inlined
def is_safe(
    view: View, sender: Index, receiver: Index, flow: Index, run: int, margin: float
) -> bool:
    """Return whether a move is *safe*.

    The receiver's queue must not be full, and the sender's most urgent packet must have more slots
    left than the receiver has hops to go, times 1 + `margin`.
    """
    slots_needed = int(view.graph.hops[receiver, flow] * (1 + margin))
    has_room = view.queues[receiver, flow, run] < view.buffers[receiver]
    return has_room & (_slots_left(view, sender, flow, run) > slots_needed)
