"""An order of a mesh's nodes, links and flows that does not depend on how they were numbered."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_gym.baselines.mesh.sp_bp import lengths
from relay_gym.baselines.tuning import tune
from relay_gym.core.jit import Ints, Singles
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import solution
from relay_gym.mesh.scheduling import is_quick

BIASES = (0.5, 32)
"""Beyond these a bias changes little."""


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
    """The mesh in that order, and each link's place in it. Of a trace only its ON share is kept."""
    graph, places = mesh.graph, _places(mesh)
    ends = np.column_stack([places[graph.senders], places[graph.receivers]])
    order = np.lexsort(ends.T[::-1])
    links = [
        dataclasses.replace(mesh.links[n], sender=ends[n, 0], receiver=ends[n, 1]) for n in order
    ]
    flow_ends = np.column_stack([places[graph.sources], places[graph.destinations]])
    turns = np.lexsort([mesh.arrival_rates, *flow_ends.T[::-1]])
    flows = [
        dataclasses.replace(mesh.flows[n], source=flow_ends[n, 0], destination=flow_ends[n, 1])
        for n in turns
    ]
    ranks, interference = np.argsort(order), mesh.interference
    if not isinstance(interference, str):
        interference = [ranks[list(pair)] for pair in interference]
    on_bursts, bursts = None if mesh.traces else mesh.on_burst_lengths, mesh.arrival_burst_lengths
    settings = {"links": links, "flows": flows, "interference": interference, "node_names": None}
    settings |= {"traces": (), "on_burst_lengths": on_bursts and [on_bursts[n] for n in order]}
    settings["arrival_burst_lengths"] = bursts and [bursts[n] for n in turns]
    return dataclasses.replace(mesh, **settings), ranks


def footing(mesh: Mesh) -> dict[str, Singles]:
    """What the scorer builds on: each link's price, and its length times the bias of `tuned`.

    Both could change with the numbering, so they are found for the mesh in that order. A mesh that
    is too large to tune quickly gets a usual setting.
    """
    ordered, ranks = canonical(mesh)
    picked = (tune(ordered) if is_quick(ordered) else None) or {"bias": 2, "metric": "price"}
    drops = np.clip(picked["bias"], *BIASES) * lengths(ordered, picked.get("metric", "time"))
    found = {"prices": solution(ordered).prices, "drops": np.nan_to_num(drops, posinf=1)}
    return {name: np.array(values, np.float32)[ranks] for name, values in found.items()}
