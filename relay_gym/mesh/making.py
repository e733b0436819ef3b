"""The settings of a mesh, from a NetworkX graph or at random."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.edge_attributes import Quality, doubts, link_settings
from relay_gym.mesh.parts import Node

EDGES_A_NODE = 1.7
Labeller = Callable[[Any], Node]


def _plain(node: Any) -> Any:
    """The node in Python's own types, with a tuple for a list or an array."""
    if type(node) in (tuple, list) or (isinstance(node, np.ndarray) and node.ndim):
        return tuple(map(_plain, node))
    return node.item() if isinstance(node, np.integer | np.float64 | np.str_) else node


def _label(node: Any) -> Node:
    """NetworkX takes anything for a node, such as a pair of coordinates. A file cannot."""
    is_whole = isinstance(node, numbers.Real) and float(node).is_integer() and float(node) >= 0
    return int(node) if is_whole else str(_plain(node))


def _labeller(nodes: Iterable[Any]) -> Labeller:
    """Labels whatever equals one of these nodes, as NetworkX would find it, or is its text."""
    labels = {node: _label(node) for node in nodes}
    labels = {str(node): label for node, label in labels.items() if isinstance(label, str)} | labels

    def label(node: Any) -> Node:
        try:
            return labels[_plain(node)]
        except (KeyError, TypeError):
            return _label(node)

    return label


def _flow(given: Any, label: Labeller = _label) -> Any:
    if checks.is_list(given) and len(given) == 3:
        given = dict(zip(("source", "destination", "rate"), given, strict=True))
    if not isinstance(given, Mapping):
        return given
    return {k: label(v) if k in ("source", "destination") else v for k, v in given.items()}


def _labelled(given: Any, depth: int, label: Labeller) -> Any:
    """Nested lists, with labels for the nodes that lie at this depth."""
    if depth == 0:
        return label(given)
    return [_labelled(each, depth - 1, label) for each in given] if checks.is_list(given) else given


def _links(graph: Any, quality: str | None, label: Labeller) -> list[dict[str, Any]]:
    defaults = graph.graph.get("edge_default", {})  # where NetworkX keeps GraphML's <default>
    edges = [(label(u), label(v), {**defaults, **data}) for u, v, data in graph.edges(data=True)]
    attributes = [data for _, _, data in edges]
    chosen = None if quality is None else Quality(quality, attributes)
    links = []
    for one, other, data in edges:
        own = link_settings(data, chosen, f"from {one!r} to {other!r}")
        ways = [(one, other)] if graph.is_directed() else [(one, other), (other, one)]
        links += [{"sender": u, "receiver": v, **own} for u, v in ways]
    for doubt in doubts(attributes, chosen):
        checks.warn(doubt)
    return links


def from_networkx(
    graph: Any, flows: Sequence[Any], quality: str | None = None, **settings: Any
) -> dict[str, Any]:
    """The settings for `Mesh.from_networkx`, with each of the graph's nodes as its label."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph must be a NetworkX graph, got {checks.show(graph)}")
    label = _labeller(graph)
    links = _links(graph, quality, label)
    names = [label(node) for node in graph]
    if all(isinstance(name, int) for name in names):
        names.sort()
    ends = {link[end] for link in links for end in ("sender", "receiver")}
    is_plain = names == list(range(len(names))) and len(names) - 1 in ends
    made = {
        "links": links,
        "flows": [_flow(flow, label) for flow in checks.listed("flows", flows, "flows")],
    }
    for name, depth in (("node_names", 1), ("interference", 3)):
        if name in settings:
            settings[name] = _labelled(settings[name], depth, label)
    return (made if is_plain else made | {"node_names": names}) | settings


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
