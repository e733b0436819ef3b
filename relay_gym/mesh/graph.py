"""A mesh's fixed structure as arrays: who is joined to whom, how far, and which links conflict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from relay_gym.core.jit import Flags, Floats, Ints

INTERFERENCE = ("node", "two-hop", "all", "none")
Pairs = tuple[tuple[int, int], ...]


class Graph(NamedTuple):
    senders: Ints  # (link,)
    receivers: Ints  # (link,)
    success_probs: Floats  # (link,)
    sources: Ints  # (flow,)
    destinations: Ints  # (flow,)
    hops: Ints  # (node, flow): to the flow's destination, or -1 where there is no way


def routes(graph: Graph, lengths: Floats) -> tuple[Floats, Ints]:
    """Shaped (node, flow): the least total length to the destination, and the next node on the
    way. Lengths are positive, and a link of infinite length is not there."""
    nodes, there = len(graph.hops), np.isfinite(lengths)
    ends = graph.receivers[there].astype(np.int32), graph.senders[there].astype(np.int32)
    backwards = scipy.sparse.csr_matrix((lengths[there], ends), (nodes, nodes))
    far, onward = scipy.sparse.csgraph.dijkstra(
        backwards, indices=graph.destinations, return_predecessors=True
    )
    return far.T, onward.T


def new_graph(
    nodes: int,
    links: Sequence[Sequence[int]],
    flows: Sequence[Sequence[int]],
    success_probs: Sequence[float],
    alive: Flags,
) -> Graph:
    """`alive` marks the links that can ever carry a packet."""
    (senders, receivers), (sources, ends) = (
        np.array(each, np.int64).T.copy() for each in (links, flows)
    )
    hops = np.zeros((nodes, len(sources)), np.int64)
    graph = Graph(senders, receivers, np.array(success_probs), sources, ends, hops)
    far, _ = routes(graph, np.where(alive, 1.0, np.inf))
    hops[:] = np.where(np.isfinite(far), far, -1)
    return graph


def conflicts_of(graph: Graph, interference: str | Pairs) -> Flags:
    """Shaped (link, link). Each link conflicts with itself."""
    links, ends = len(graph.senders), (graph.senders, graph.receivers)
    found = np.eye(links, dtype=bool) | (interference == "all")
    if not isinstance(interference, str):
        for one, other in interference:
            found[one, other] = found[other, one] = True
    elif interference in ("node", "two-hop"):
        near = np.eye(len(graph.hops), dtype=bool)
        if interference == "two-hop":
            near[ends] = near[ends[::-1]] = True
        heard = near[graph.senders] | near[graph.receivers]
        found |= heard[:, graph.senders] | heard[:, graph.receivers]
    return found
