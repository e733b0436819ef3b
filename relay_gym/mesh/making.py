"""The settings of a mesh, from a NetworkX graph or at random."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.parts import Link, Node

EDGES_A_NODE = 1.7
_LINK_KEYS = [field.name for field in dataclasses.fields(Link)[2:]]


def _label(node: Any) -> Node:
    """NetworkX takes anything for a node, such as a pair of coordinates. A file cannot."""
    is_whole = isinstance(node, numbers.Real) and float(node).is_integer() and float(node) >= 0
    return int(node) if is_whole else str(node)


def _flow(given: Any) -> Any:
    if checks.is_list(given) and len(given) == 3:
        given = dict(zip(("source", "destination", "rate"), given, strict=True))
    if not isinstance(given, Mapping):
        return given
    return {k: _label(v) if k in ("source", "destination") else v for k, v in given.items()}


def from_networkx(graph: Any, flows: Sequence[Any]) -> dict[str, Any]:
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph must be a NetworkX graph, got {checks.show(graph)}")
    links = []
    for one, other, data in graph.edges(data=True):
        for key in data.keys() - _LINK_KEYS:
            # Other attributes are the graph's own, but a slip of the pen must not pass for one.
            if checks.nearest(key, _LINK_KEYS, 0.8):
                raise checks.unknown("edge attribute", key, _LINK_KEYS)
        own = {key: data[key] for key in _LINK_KEYS if key in data}
        ways = [(one, other)] if graph.is_directed() else [(one, other), (other, one)]
        links += [{"sender": _label(u), "receiver": _label(v), **own} for u, v in ways]
    names = [_label(node) for node in graph]
    if all(isinstance(name, int) for name in names):
        names.sort()
    ends = {link[end] for link in links for end in ("sender", "receiver")}
    is_plain = names == list(range(len(names))) and len(names) - 1 in ends
    made = {
        "links": links,
        "flows": [_flow(flow) for flow in checks.listed("flows", flows, "flows")],
    }
    return made if is_plain else made | {"node_names": names}


def random(
    nodes: int, flows: int, seed: int | None, edges_a_node: float = EDGES_A_NODE
) -> dict[str, Any]:
    """The shortest edges that join all nodes, and then the shortest of the rest."""
    generator = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))
    places = generator.random((nodes, 2))
    apart = np.triu(np.linalg.norm(places[:, None] - places, axis=-1))
    in_tree = scipy.sparse.csgraph.minimum_spanning_tree(apart).toarray() > 0
    pairs = np.transpose(np.triu_indices(nodes, 1))
    urgency = np.where(in_tree | in_tree.T, 0, apart)[tuple(pairs.T)]
    edges = pairs[np.sort(np.argsort(urgency, kind="stable")[: round(edges_a_node * nodes)])]
    links = [
        {"sender": u, "receiver": v, "on_prob": tenths / 10}
        for (one, other), tenths in zip(
            edges.tolist(), generator.integers(4, 10, len(edges)), strict=True
        )
        for u, v in ((one, other), (other, one))
    ]
    sources, steps = np.divmod(
        generator.choice(nodes * (nodes - 1), flows, replace=False), nodes - 1
    )
    ends = zip(
        sources, (sources + steps + 1) % nodes, generator.uniform(0.05, 0.1, flows), strict=True
    )
    return {"links": links, "flows": [_flow(flow) for flow in ends]}
