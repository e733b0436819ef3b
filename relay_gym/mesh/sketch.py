"""Places for nodes from their links alone. The unit of length is about one hop."""

import math

import networkx as nx
import numpy as np
import scipy

from relay_gym.core.jit import Flags, Floats
from relay_gym.mesh.graph import Graph

MAX_SMALL = 64
"""Nodes. Beyond this, Kamada and Kawai's method is slow, and stress majorisation serves."""
STRESS_STEPS = 60
GRID_LIKE = 0.9
"""The alignment of the links with two axes, from 0 to 1, above which a mesh counts as a grid."""
ASPECT = 1.4
"""The width over the height of the sheet that separate components should fill."""


def neighbours_of(graph: Graph) -> Flags:
    """Return a (node, node) array that is True where a link joins the two, in either direction."""
    joined = np.zeros((len(graph.hops),) * 2, bool)
    joined[graph.senders, graph.receivers] = True
    return joined | joined.T


def components_of(neighbours: Flags) -> list[Flags]:
    """Return the sets of nodes that links join, whatever their direction, the largest first."""
    count, numbers = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_matrix(neighbours))
    return sorted((numbers == number for number in range(count)), key=lambda part: -part.sum())


def _upright(points: Floats, neighbours: Flags) -> Floats:
    """Turn a grid's links onto the axes, and any other mesh onto its long side."""
    complex_points = (points - points.mean(axis=0)) @ [1, 1j]
    # Four times their angle is the same for all links of a grid.
    one, other = neighbours.nonzero()
    alignment = np.exp(4j * np.angle(complex_points[one] - complex_points[other])).mean()
    long_side = np.angle((complex_points**2).sum()) / 2
    angle = np.angle(alignment) / 4 if abs(alignment) > GRID_LIKE else long_side
    complex_points *= np.exp(-1j * angle)
    points = np.column_stack([complex_points.real, complex_points.imag])
    (width, height), (across, up) = np.ptp(points, axis=0), np.abs(points[1] - points[0])
    if height > 1.1 * width or (height > 0.9 * width and up > across):
        points = points[:, ::-1]
    return points * np.where(points[0] > 0, -1, 1) * [1, -1]  # the first node is at the top left


def _with_less_stress(points: Floats, hops: Floats) -> Floats:
    """Bring the distances near the hops by stress majorisation, in which near pairs count most."""
    pulls = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = pulls**2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(STRESS_STEPS):
        ratios = pulls / (scipy.spatial.distance.cdist(points, points) + 1e-9)
        points = inverse @ (ratios.sum(axis=1, keepdims=True) * points - ratios @ points)
    return points


def _component(neighbours: Flags, is_small: bool) -> Floats:
    """Return points for nodes that are all connected."""
    if len(neighbours) == 1:
        return np.zeros((1, 2))
    hops = scipy.sparse.csgraph.shortest_path(scipy.sparse.csr_matrix(neighbours), unweighted=True)
    # Classical scaling gives a start without folds. The jitter parts nodes that it puts together.
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    if not is_small:
        return _upright(_with_less_stress(points, hops), neighbours)
    lengths = {node: dict(enumerate(row)) for node, row in enumerate(hops)}
    relaxed = nx.kamada_kawai_layout(nx.empty_graph(len(hops)), lengths, dict(enumerate(points)))
    points = np.array(list(relaxed.values()))
    hop = scipy.spatial.distance.cdist(points, points)[neighbours].mean()
    return _upright(points / hop, neighbours)


def sketch(neighbours: Flags, width: float | None = None) -> Floats:
    """Return points shaped (node, 2), from 0 up. Components lie in rows, the largest first.

    A row is `width` long, or by default as long as gives the whole the shape of a sheet.
    """
    parts = components_of(neighbours)
    drawn = [_component(neighbours[part][:, part], len(part) <= MAX_SMALL) for part in parts]
    sizes = np.array([np.ptp(each, axis=0) + 1 for each in drawn])
    width = max(width or math.sqrt(ASPECT * sizes.prod(axis=1).sum()), sizes[:, 0].max())
    points, left, top, bottom = np.zeros((len(neighbours), 2)), 0.0, 0.0, 0.0
    for part, each, (across, down) in zip(parts, drawn, sizes, strict=True):
        if left + across > width:
            left, top = 0, bottom
        points[part] = each - [each[:, 0].min(), each[:, 1].max()] + [left, top]
        left, bottom = left + across, min(bottom, top - down)
    return points - points.min(axis=0)
