"""Where a picture puts the nodes of a mesh: at their positions, as far as those serve.

Maps and `render` follow these conventions:

- Positions are used if at least a quarter of the nodes have one. Otherwise the links alone place
  the nodes.
- Longitude and latitude are drawn to scale, with north at the top. Otherwise x points right, and y
  points up.
- Nodes that would overlap are moved apart. A few far ones are drawn at the edge, as diamonds.
- A node without a position is hollow or dashed, and stands among its neighbours.
- Beyond 40 nodes, only the ends of flows and of limiting links are named, and at most 30 of them.
- `render` draws dots in place of cards beyond 40 nodes or 200 links, or where cards would not fit.
- Long names lose their middle, and control characters are spelt out. JSON and CSV have the whole
  names.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from relay_gym.core.jit import Flags, Floats
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.sketch import MAX_SMALL, components_of, neighbours_of, sketch

LEAST_POSITIONED = 0.25
"""The share of the nodes that must have a position, or else the links alone place all."""
CORE, FAR = 0.85, 2.5
"""A spot is far if it is `FAR` times as distant from the middle as the share `CORE` of them are."""
LEAST_SPOTS = 5
"""Of fewer spots than this, none counts as far."""
LEAST_GAP, MOST_GAP = 0.009, 0.022
"""Nodes are moved this share of the picture's longer side apart: the least in a large mesh."""
STEPS = 60


class Places(NamedTuple):
    """The points at which nodes are drawn, and how far they can be trusted."""

    points: Floats  # (node, 2), from 0 up
    to_scale: bool  # whether they are in the unit of `Mesh.coordinates`, and not a sketch
    guessed: Flags  # (node,): it has no position, in a picture that is to scale
    far: Flags  # (node,): it is drawn at the edge, in its true direction


def _pulled_in(points: Floats) -> tuple[Floats, Flags]:
    """Return the points with the far ones just outside the box of the rest, and which those are."""
    spots = np.unique(points, axis=0)
    middle = np.median(spots, axis=0)
    reach = FAR * np.quantile(np.hypot(*(spots - middle).T), CORE, method="lower")
    far = (np.hypot(*(points - middle).T) > reach) & (len(spots) >= LEAST_SPOTS)
    near, ways = points[~far] - middle, points[far] - middle
    margin = 0.06 * np.ptp(near, axis=0).max()
    edges = np.where(ways > 0, near.max(axis=0), -near.min(axis=0)) + margin
    pulled = points.copy()
    pulled[far] = middle + ways / np.maximum(np.abs(ways / edges).max(axis=1, keepdims=True), 1)
    return pulled, far


def _pushes(points: Floats, gap: float) -> Floats:
    """Return for each point a step away from those that are closer than `gap`."""
    one, other = scipy.spatial.KDTree(points).query_pairs(gap, output_type="ndarray").T
    between = points[one] - points[other]
    distances = np.hypot(*between.T)[:, None] + 1e-9 * gap
    halves = between / distances * (gap - distances) / 2
    pushes = np.zeros_like(points)
    np.add.at(pushes, one, halves)
    np.add.at(pushes, other, -halves)
    return pushes / np.maximum(np.hypot(*pushes.T)[:, None] / gap, 1)


def _apart(points: Floats) -> Floats:
    """Return the points with crowds fanned out. A point with room around it stays as it is."""
    gap = np.ptp(points, axis=0).max() * np.clip(0.28 / math.sqrt(len(points)), LEAST_GAP, MOST_GAP)
    crowded = _pushes(points, gap).any(axis=1)
    _, spot, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    crowded |= counts[spot.ravel()] > 1
    points = points + crowded[:, None] * np.random.default_rng(0).normal(0, gap / 9, points.shape)
    for _ in range(STEPS):
        points += 0.7 * _pushes(points, gap)
    return points


def _among_neighbours(points: Floats, free: Flags, neighbours: Flags, gap: float) -> Floats:
    """Return the points with each free one near the mean of its neighbours, and clear of others."""
    means, points = neighbours[free] / neighbours[free].sum(axis=1, keepdims=True), points.copy()
    fixed = means[:, ~free] @ points[~free]
    points[free] = np.linalg.solve(np.eye(len(means)) - means[:, free], fixed)
    points[free] += np.random.default_rng(0).normal(0, gap / 9, fixed.shape)
    for _ in range(STEPS):
        steps = 0.1 * (means @ points - points[free]) + 0.7 * _pushes(points, gap)[free]
        points[free] += steps
    return points


def _at_positions(coordinates: Floats, neighbours: Flags) -> Places:
    known, points = ~np.isnan(coordinates[:, 0]), coordinates.copy()
    far = np.zeros(len(points), bool)
    points[known], far[known] = _pulled_in(points[known])
    side = np.ptp(points[known], axis=0).max()
    room = side * min(0.4 / math.sqrt(len(points)), 0.25)
    tied = np.any([part for part in components_of(neighbours) if known[part].any()], axis=0)
    if (free := ~known[tied]).any():
        points[tied] = _among_neighbours(points[tied], free, neighbours[tied][:, tied], room)
    if not tied.all():  # components without any position go below the rest, or beside a tall one
        loose = sketch(neighbours[~tied][:, ~tied], side / room)
        loose *= min(room, side / max(loose.max(), 1))
        (left, bottom), (right, top) = points[tied].min(axis=0), points[tied].max(axis=0)
        if top - bottom > right - left:
            points[~tied] = loose[:, ::-1] + [right + 2 * room, bottom]
        else:
            points[~tied] = np.add(loose, [left, bottom - loose[:, 1].max() - 2 * room])
    points = _apart(points)
    return Places(points - points.min(axis=0), True, ~known, far)


@functools.lru_cache(maxsize=32)
def _places(mesh: Mesh, _positions: bytes) -> Places:
    coordinates, neighbours = mesh.coordinates(), neighbours_of(mesh.graph)
    known = coordinates[~np.isnan(coordinates[:, 0])]
    if len(known) >= LEAST_POSITIONED * mesh.nodes and np.ptp(known, axis=0).any():
        return _at_positions(coordinates, neighbours)
    points, nobody = sketch(neighbours), np.zeros(mesh.nodes, bool)
    if mesh.nodes > MAX_SMALL:
        points = _apart(points)
    return Places(points - points.min(axis=0), False, nobody, nobody)


def places_of(mesh: Mesh) -> Places:
    """Return where the mesh's nodes are drawn. The same mesh always gets the same places."""
    # Meshes that differ only in their positions are equal, so the cache must be told those.
    return _places(mesh, mesh.coordinates().tobytes())
