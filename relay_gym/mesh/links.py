"""A mesh as nodes and links, and what crossed them in the last slot."""

import numpy as np

from relay_gym.core.kind import Transmission, Wiring
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.state import END, STRIDE, Meshes


def wiring(mesh: Mesh) -> Wiring:
    """Return the mesh as a graph. A node's facts are, by flow: is source, is destination, hops."""
    graph, nodes = mesh.graph, np.arange(mesh.nodes)[:, None]
    return Wiring(
        ends=np.stack([graph.senders, graph.receivers]),
        conflicts=mesh.conflicts(),
        queues=np.arange(mesh.queue_count).reshape(mesh.nodes, -1),
        node_facts=np.hstack([nodes == graph.sources, nodes == graph.destinations, graph.hops]),
        success_probs=graph.success_probs,
    )


def transmissions(state: Meshes, raw_actions: object, run: int) -> list[Transmission]:
    """Return one run's transmissions of the last slot, in order. The state alone tells them.

    The packets that found the receiver's queue full have an entry of their own.
    """
    graph, sent, found = state.graph, state.sent[:, run].tolist(), []
    for position, transmission in enumerate(sent[: sent.index(END)]):
        (link, flow), packets = divmod(transmission, STRIDE), int(state.moved[position, run])
        sender, receiver = int(graph.senders[link]), int(graph.receivers[link])
        success = "delivered" if receiver == graph.destinations[flow] else "forwarded"
        dropped = 0
        if state.losses is not None and success == "forwarded":
            dropped = packets - int(state.losses.joined[link, run])
        if not packets:
            found.append(Transmission(sender, receiver, link, flow, 0, "failed"))
        for count, result in ((packets - dropped, success), (dropped, "dropped")):
            if count:
                found.append(Transmission(sender, receiver, link, flow, count, result))
    return found
