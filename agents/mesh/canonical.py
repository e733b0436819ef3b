"""An order of a mesh's nodes, links and flows that does not depend on how they were numbered."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_gym.core.jit import Floats, Ints
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import solution


def _ranks(keys: Sequence[Any]) -> list[int]:
    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    return [places[key] for key in keys]


def _places(mesh: Mesh) -> Ints:
    """Colour refinement: nodes are told apart by their links and flows, then by their neighbours'.
    Where that leaves some alike, one is singled out, and it goes on."""
    graph, clashes = mesh.graph, mesh.conflicts().sum(axis=1).tolist()
    links = [
        (0, x.level_probs, x.capacity, x.success_prob, n)
        for x, n in zip(mesh.links, clashes, strict=True)
    ]
    kinds = _ranks([*links, *((1, flow.rate) for flow in mesh.flows)])
    tails, heads = (
        np.append(*ends).tolist()
        for ends in ((graph.senders, graph.sources), (graph.receivers, graph.destinations))
    )
    colours = [0] * mesh.nodes
    while max(colours) < mesh.nodes - 1:
        met: list[list[tuple[int, ...]]] = [[] for _ in colours]
        for kind, tail, head in zip(kinds, tails, heads, strict=True):
            met[tail].append((0, kind, colours[head]))
            met[head].append((1, kind, colours[tail]))
        finer = _ranks([(colour, *sorted(each)) for colour, each in zip(colours, met, strict=True)])
        if max(finer) == max(colours):
            chosen = finer.index(int(np.argmax(np.bincount(finer) > 1)))
            finer = _ranks([(colour, node != chosen) for node, colour in enumerate(finer)])
        colours = finer
    return np.array(colours)


@functools.lru_cache(maxsize=256)
def canonical(mesh: Mesh) -> tuple[Mesh, Ints]:
    """The mesh in that order, with full sensing and no bursts, and each link's place in it."""
    graph, places = mesh.graph, _places(mesh)
    ends = np.column_stack([places[graph.senders], places[graph.receivers]])
    order = np.lexsort(ends.T[::-1])
    links = [
        dataclasses.replace(mesh.links[n], sender=ends[n, 0], receiver=ends[n, 1]) for n in order
    ]
    flows = [
        dataclasses.replace(flow, source=source, destination=destination, arrivals="poisson")
        for flow, source, destination in zip(
            mesh.flows, places[graph.sources], places[graph.destinations], strict=True
        )
    ]
    flows.sort(key=lambda flow: (flow.source, flow.destination, flow.rate))
    ranks, interference = np.argsort(order), mesh.interference
    if not isinstance(interference, str):
        interference = [ranks[list(pair)] for pair in interference]
    return Mesh(links, flows, interference), ranks


def prices_of(mesh: Mesh) -> Floats:
    """The load's linear program has many solutions, so it is given the mesh in that order."""
    ordered, ranks = canonical(mesh)
    return np.array(solution(ordered).prices)[ranks]
