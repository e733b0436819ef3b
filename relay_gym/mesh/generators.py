"""The settings of a mesh, from a NetworkX graph or at random."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.edge_attributes import Quality, attribute_warnings, link_settings
from relay_gym.mesh.exports import SETTINGS_ATTRIBUTE
from relay_gym.mesh.links_and_flows import Link, Node
from relay_gym.mesh.positions import positions_in
from relay_gym.mesh.topology import default_labels

EDGES_A_NODE = 1.7
"""The edges of a random mesh for each of its nodes. An edge is a link each way."""
Labeller = Callable[[object], Node]


def _as_builtin(node: Any) -> object:
    """Return the node in Python's own types, with a tuple for a list or an array."""
    if type(node) in (tuple, list) or (isinstance(node, np.ndarray) and node.ndim):
        return tuple(map(_as_builtin, node))
    return node.item() if isinstance(node, np.integer | np.float64 | np.str_) else node


def _label(node: Any) -> Node:
    """Return a number or a name for the node. NetworkX allows any object, but a file does not."""
    is_whole = isinstance(node, numbers.Real) and float(node).is_integer() and float(node) >= 0
    return int(node) if is_whole else str(_as_builtin(node))


def _labeller(nodes: Iterable[object]) -> Labeller:
    """Return a function that labels whatever equals one of these nodes, or is its text."""
    labels = {node: _label(node) for node in nodes}
    labels = {str(node): label for node, label in labels.items() if isinstance(label, str)} | labels

    def label(node: object) -> Node:
        try:
            return labels[_as_builtin(node)]
        except (KeyError, TypeError):
            return _label(node)

    return label


def _flow(value: Any, label: Labeller = _label) -> object:
    """Return a flow's dictionary with its ends labelled. What is no flow is left to be refused."""
    if checks.is_list(value) and len(value) == 3:
        value = dict(zip(("source", "destination", "rate"), value, strict=True))
    if not isinstance(value, Mapping):
        return value
    return {k: label(v) if k in ("source", "destination") else v for k, v in value.items()}


def _labelled(value: Any, depth: int, label: Labeller) -> object:
    """Return nested lists with labels for the nodes that lie at this depth."""
    if depth == 0:
        return label(value)
    return [_labelled(each, depth - 1, label) for each in value] if checks.is_list(value) else value


def _links(graph: Any, quality: str | None, label: Labeller) -> list[Document]:
    defaults = graph.graph.get("edge_default", {})  # where NetworkX keeps GraphML's <default>
    edges = [(label(u), label(v), {**defaults, **data}) for u, v, data in graph.edges(data=True)]
    if SETTINGS_ATTRIBUTE in graph.graph:  # a graph has its edges by sender, not in a mesh's order
        edges.sort(key=lambda edge: edge[2].get("index", math.inf))
    attributes = [data for _, _, data in edges]
    chosen = None if quality is None else Quality(quality, attributes)
    links = []
    for one, other, data in edges:
        link_keys = link_settings(data, chosen, f"from {one!r} to {other!r}")
        ways = [(one, other)] if graph.is_directed() else [(one, other), (other, one)]
        links += [{"sender": u, "receiver": v, **link_keys} for u, v in ways]
    for message in attribute_warnings(attributes, chosen):
        checks.warn(message)
    return links


def _node_names(graph: Any, links: list[Document], label: Labeller) -> list[Node] | None:
    """Return the graph's nodes in the mesh's order, or None where the links imply that."""
    names = [label(node) for node in graph]
    if (exported := graph.graph.get(SETTINGS_ATTRIBUTE)) is not None:
        ends = [Link(link["sender"], link["receiver"]) for link in links]
        is_implied = "node_names" in exported and ends and default_labels(ends) == tuple(names)
        return None if is_implied else names
    if all(isinstance(name, int) for name in names):
        names.sort()
    linked = {link[end] for link in links for end in ("sender", "receiver")}
    return None if names == list(range(len(names))) and len(names) - 1 in linked else names


def from_networkx(
    graph: Any, flows: Sequence[object] | None, quality: str | None = None, **settings: object
) -> Document:
    """Return the settings for `Mesh.from_networkx`, with a label for each of the graph's nodes."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"graph must be a NetworkX graph, got {checks.show(graph)}")
    label = _labeller(graph)
    links = _links(graph, quality, label)
    flows = graph.graph.get("flows") if flows is None else flows
    structure: Document = {
        "links": links,
        "flows": [_flow(flow, label) for flow in checks.listed("flows", flows, "flows")],
        "node_names": _node_names(graph, links, label),
    }
    for name, depth in (("node_names", 1), ("interference", 3)):
        if name in settings:
            settings[name] = _labelled(settings[name], depth, label)
    for name in ("positions", "buffer"):
        if isinstance(by_node := settings.get(name), Mapping):
            settings[name] = {label(node): value for node, value in by_node.items()}
    # Nodes without links are no part of a mesh whose `node_names` leave them out.
    kept = settings.get("node_names", structure["node_names"])
    if kept is None:
        kept = [link[end] for link in links for end in ("sender", "receiver")]
    nodes = {label(node): data for node, data in graph.nodes(data=True)}
    if isinstance(kept, list):
        nodes = {node: nodes[node] for node in kept if node in nodes}
    structure["positions"] = positions_in(nodes) or None
    return graph.graph.get(SETTINGS_ATTRIBUTE, {}) | structure | settings


def random(
    nodes: int, flows: int, seed: int | None, edges_a_node: float = EDGES_A_NODE
) -> Document:
    """Return the settings of a random geometric mesh, with flows of small rates.

    The nodes are uniform on a square. The edges are those of the minimum spanning tree, and then
    the shortest of the rest.
    """
    generator = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))
    points = generator.random((nodes, 2))
    distances = np.triu(np.linalg.norm(points[:, None] - points, axis=-1))
    in_tree = scipy.sparse.csgraph.minimum_spanning_tree(distances).toarray() > 0
    pairs = np.transpose(np.triu_indices(nodes, 1))
    priority = np.where(in_tree | in_tree.T, 0, distances)[tuple(pairs.T)]
    edges = pairs[np.sort(np.argsort(priority, kind="stable")[: round(edges_a_node * nodes)])]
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
