"""A canonical labelling of a mesh, so that the scorer does not depend on how it was numbered."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from relay_gym.core.jit import Ints
from relay_gym.mesh.description import Mesh

LINK, FLOW = 0, 1
OUTGOING, INCOMING = 0, 1


def _ranks(keys: Sequence[tuple[object, ...]]) -> list[int]:
    """Return each key's place among the distinct keys, in sorted order."""
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    return [places[key] for key in keys]


def _node_labels(mesh: Mesh) -> Ints:
    """Return each node's new number, by colour refinement (the Weisfeiler-Leman algorithm).

    Links and flows are the edges. Nodes are told apart by their edges, and then by their
    neighbours' colours. Where that leaves some alike, one is singled out, and refinement goes on.
    """
    graph, conflict_degrees = mesh.graph, mesh.conflicts().sum(axis=1).tolist()
    links = [
        (LINK, link.level_probs, link.capacity, link.success_prob, degree)
        for link, degree in zip(mesh.links, conflict_degrees, strict=True)
    ]
    flows = [(FLOW, flow.rate, flow.deadline or 0) for flow in mesh.flows]
    edge_colours = _ranks([*links, *flows])
    tails = np.append(graph.senders, graph.sources).tolist()
    heads = np.append(graph.receivers, graph.destinations).tolist()
    colours = _ranks([(size or 0,) for size in mesh.buffers])
    while max(colours) < mesh.nodes - 1:
        edges: list[list[tuple[int, ...]]] = [[] for _ in colours]
        for edge_colour, tail, head in zip(edge_colours, tails, heads, strict=True):
            edges[tail].append((OUTGOING, edge_colour, colours[head]))
            edges[head].append((INCOMING, edge_colour, colours[tail]))
        finer = _ranks([(colour, *sorted(edges[node])) for node, colour in enumerate(colours)])
        if max(finer) == max(colours):
            chosen = finer.index(int(np.argmax(np.bincount(finer) > 1)))
            finer = _ranks([(colour, node != chosen) for node, colour in enumerate(finer)])
        colours = finer
    return np.array(colours)


@functools.lru_cache(maxsize=256)
def canonical_form(mesh: Mesh) -> tuple[Mesh, Ints]:
    """Return the mesh with its nodes, links and flows renumbered, and each link's new number.

    Of a measured channel's trace, only the share of ON slots is kept.
    """
    graph, labels = mesh.graph, _node_labels(mesh)
    senders, receivers = labels[graph.senders], labels[graph.receivers]
    sources, destinations = labels[graph.sources], labels[graph.destinations]
    link_order = np.lexsort([receivers, senders])
    deadlines = np.array([flow.deadline or 0 for flow in mesh.flows])
    flow_order = np.lexsort([deadlines, np.array(mesh.arrival_rates), destinations, sources])
    links = [
        dataclasses.replace(mesh.links[n], sender=senders[n], receiver=receivers[n])
        for n in link_order
    ]
    flows = [
        dataclasses.replace(mesh.flows[n], source=sources[n], destination=destinations[n])
        for n in flow_order
    ]
    link_labels, interference = np.argsort(link_order), mesh.interference
    if not isinstance(interference, str):
        interference = [link_labels[list(pair)] for pair in interference]
    on_bursts, bursts = None if mesh.traces else mesh.on_burst_lengths, mesh.arrival_burst_lengths
    changes = {"links": links, "flows": flows, "interference": interference, "node_names": None}
    changes |= {"traces": (), "on_burst_lengths": on_bursts and [on_bursts[n] for n in link_order]}
    changes["arrival_burst_lengths"] = bursts and [bursts[n] for n in flow_order]
    changes["buffer"] = [mesh.buffers[node] for node in np.argsort(labels)]
    return dataclasses.replace(mesh, **changes), link_labels
