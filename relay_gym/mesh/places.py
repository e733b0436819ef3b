"""Where a picture puts the nodes of a mesh."""

import networkx as nx
import numpy as np
import scipy

from relay_gym.core.jit import Floats
from relay_gym.mesh.graph import Graph

MAX_RELAXED = 300
"""Nodes. Beyond this, Kamada and Kawai's method takes too long."""
GRID_LIKE = 0.9
"""The alignment of the links with two axes, from 0 to 1, above which a mesh counts as a grid."""


def _upright(points: Floats, graph: Graph) -> Floats:
    """Turn a grid's links onto the axes, and any other mesh onto its long side."""
    complex_points = (points - points.mean(axis=0)) @ [1, 1j]
    # Four times their angle is the same for all links of a grid.
    links = complex_points[graph.senders] - complex_points[graph.receivers]
    alignment = np.exp(4j * np.angle(links)).mean()
    long_side = np.angle((complex_points**2).sum()) / 2
    angle = np.angle(alignment) / 4 if abs(alignment) > GRID_LIKE else long_side
    complex_points *= np.exp(-1j * angle)
    points = np.column_stack([complex_points.real, complex_points.imag])
    (width, height), (across, up) = np.ptp(points, axis=0), np.abs(points[1] - points[0])
    if height > 1.1 * width or (height > 0.9 * width and up > across):
        points = points[:, ::-1]
    return points * np.where(points[0] > 0, -1, 1) * [1, -1]  # the first node is at the top left


def places_of(graph: Graph) -> Floats:
    """Return points shaped (node, 2), from 0 up, with the closest two 1 apart along an axis."""
    undirected = nx.empty_graph(len(graph.hops))
    undirected.add_edges_from(zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True))
    hops = scipy.sparse.csgraph.shortest_path(nx.to_numpy_array(undirected))
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)  # separate parts lie side by side
    # Classical scaling gives a start without folds. The jitter parts nodes that it puts together.
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    if len(points) <= MAX_RELAXED:
        lengths = {node: dict(enumerate(row)) for node, row in enumerate(hops)}
        relaxed = nx.kamada_kawai_layout(undirected, lengths, dict(enumerate(points)))
        points = np.array([relaxed[node] for node in undirected])
    points = _upright(points, graph)
    return (points - points.min(axis=0)) / scipy.spatial.distance.pdist(points, "chebyshev").min()
