"""A mesh's fixed structure as arrays: who is joined to whom, how far, and which links conflict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from relay_gym.core.jit import Flags, Floats, Ints

INTERFERENCE = ("node", "two-hop", "all", "none")
Pairs = tuple[tuple[int, int], ...]
"""Pairs of links that conflict, by index."""


class Graph(NamedTuple):
    """A mesh's links and flows, with nodes as indices.

    Attributes:
        senders: (link,). The node that each link leaves.
        receivers: (link,). The node that it reaches.
        success_probs: (link,). The chance that a transmission on it succeeds.
        sources: (flow,). The node at which each flow's packets arrive.
        destinations: (flow,). The node at which they are delivered.
        hops: (node, flow). The fewest links from the node to the flow's destination, or -1 if there
            is no route. Links that can never carry a packet do not count.
    """

    # Pickled meshes hold these six by position.
    senders: Ints
    receivers: Ints
    success_probs: Floats
    sources: Ints
    destinations: Ints
    hops: Ints


def routes(graph: Graph, lengths: Floats) -> tuple[Floats, Ints]:
    """Find the shortest routes by Dijkstra's algorithm.

    Args:
        graph: The mesh's graph.
        lengths: (link,). Each is positive. A link of infinite length is left out.

    Returns:
        Two arrays shaped (node, flow): the distance to the flow's destination, and the next node on
        the way. The next node is negative at the destination, and where there is no route.
    """
    nodes, exists = len(graph.hops), np.isfinite(lengths)
    ends = graph.receivers[exists].astype(np.int32), graph.senders[exists].astype(np.int32)
    backwards = scipy.sparse.csr_matrix((lengths[exists], ends), (nodes, nodes))
    distances, next_nodes = scipy.sparse.csgraph.dijkstra(
        backwards, indices=graph.destinations, return_predecessors=True
    )
    return distances.T, next_nodes.T


def new_graph(
    nodes: int,
    links: Sequence[Sequence[int]],
    flows: Sequence[Sequence[int]],
    success_probs: Sequence[float],
    usable: Flags,
) -> Graph:
    """Return the graph of these pairs of nodes. `usable` marks links that can carry a packet."""
    senders, receivers = np.array(links, np.int64).T.copy()
    sources, destinations = np.array(flows, np.int64).T.copy()
    hops = np.zeros((nodes, len(sources)), np.int64)
    graph = Graph(senders, receivers, np.array(success_probs), sources, destinations, hops)
    distances, _ = routes(graph, np.where(usable, 1.0, np.inf))
    hops[:] = np.where(np.isfinite(distances), distances, -1)
    return graph


def conflicts_of(graph: Graph, interference: str | Pairs) -> Flags:
    """Return a (link, link) array that is True on the diagonal and where two links conflict.

    Under "node", links conflict if they share a node. Under "two-hop", they also do if a link, in
    either direction, joins an end of one to an end of the other.
    """
    links, ends = len(graph.senders), (graph.senders, graph.receivers)
    conflicts = np.eye(links, dtype=bool) | (interference == "all")
    if not isinstance(interference, str):
        for one, other in interference:
            conflicts[one, other] = conflicts[other, one] = True
    elif interference in ("node", "two-hop"):
        near = np.eye(len(graph.hops), dtype=bool)
        if interference == "two-hop":
            near[ends] = near[ends[::-1]] = True
        disturbed = near[graph.senders] | near[graph.receivers]
        conflicts |= disturbed[:, graph.senders] | disturbed[:, graph.receivers]
    return conflicts


def links_by_sender(graph: Graph) -> tuple[Ints, Ints]:
    """Return the links in the order of their senders, and where each node's begin in that list.

    The links out of node n are `outgoing[starts[n] : starts[n + 1]]`.
    """
    outgoing = np.argsort(graph.senders, kind="stable")
    return outgoing, np.searchsorted(graph.senders[outgoing], np.arange(len(graph.hops) + 1))
