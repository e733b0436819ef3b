"""Where the nodes of a mesh stand. Only pictures use that, so it changes no result."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Node, node_label

EARTH_RADIUS_KM = 6371.0
_HOLDERS = ("properties", "location", "position", "coordinates", "graphics")
"""Attributes of a graph's node in which files nest its coordinates."""
_SPELLINGS = {"lon": "longitude", "lng": "longitude", "long": "longitude", "lat": "latitude"}


class Point(NamedTuple):
    """A position on a plane, in any unit."""

    x: float
    y: float


class Location(NamedTuple):
    """A position on the Earth, in degrees."""

    longitude: float
    latitude: float


Position = Point | Location
Positions = Mapping[Node, Position]


def _check_position(name: str, value: object) -> Position:
    if isinstance(value, Location):
        value = value._asdict()
    if isinstance(value, Mapping) and set(value) == set(Location._fields):
        return Location(
            checks.number(f"the longitude in {name}", value["longitude"], -180, 360),
            checks.number(f"the latitude in {name}", value["latitude"], -90, 90),
        )
    if isinstance(value, Mapping) and set(value) == set(Point._fields):
        value = value["x"], value["y"]
    if not checks.is_list(value) or len(pair := checks.number_list(name, value)) != 2:
        raise InputError(
            f"{name} must have x and y, or longitude and latitude, got {checks.show(value)}"
        )
    return Point(*pair)


def _pairs(name: str, value: object) -> list[tuple[object, object]]:
    """Return each node with its position, from a dictionary by node or from a file's list."""
    if isinstance(value, Mapping):
        return list(value.items())
    entries = checks.listed(name, value, "dictionaries, or a dictionary by node")
    if not all(isinstance(entry, Mapping) and "node" in entry for entry in entries):
        raise InputError(f"{name} must be a dictionary by node, or each entry must have a node")
    return [(e["node"], {key: e[key] for key in e if key != "node"}) for e in entries]


def check_positions(name: str, value: object, labels: Sequence[Node]) -> Positions | None:
    """Return the setting `positions` in the nodes' order, or None if no node has one."""
    if value is None:
        return None
    # The keys of a table in a file are text, even where the nodes are numbers.
    known: dict[Node, Node] = {str(label): label for label in labels}
    known |= {label: label for label in labels}
    found: dict[Node, Position] = {}
    for written, position in _pairs(name, value):
        node = known.get(node_label(f"a node in {name}", written))
        if node is None:
            raise InputError(f"{name} has the unknown node {checks.show(written)}")
        if node in found:
            raise InputError(f"{name} has the node {node!r} twice")
        if position is not None:
            found[node] = _check_position(f"{name}[{node!r}]", position)
    if len(set(map(type, found.values()))) > 1:
        raise InputError(f"{name} must have x and y for all nodes, or longitude and latitude")
    return {label: found[label] for label in labels if label in found} or None


def stored_positions(positions: Positions) -> list[Document]:
    """Return the positions as a scenario file has them."""
    return [{"node": node, **position._asdict()} for node, position in positions.items()]


def planar_coordinates(positions: Positions, labels: Sequence[Node]) -> Floats:
    """Return points shaped (node, 2), with NaN for a node without a position.

    Locations become kilometres east and north of their middle, by the equirectangular projection.
    """
    points = np.array([positions.get(label, (np.nan, np.nan)) for label in labels], float)
    if not any(isinstance(position, Location) for position in positions.values()):
        return points
    longitudes, latitudes = np.radians(points.T)
    # Angles about the mean direction keep a mesh whole where it crosses the date line.
    directions, middle = np.exp(1j * longitudes), np.nanmean(latitudes)
    east = np.angle(directions * np.nanmean(directions).conjugate()) * np.cos(middle)
    return EARTH_RADIUS_KM * np.column_stack([east, latitudes - middle])


def _flattened(attributes: Mapping[Any, object], depth: int = 2) -> Document:
    """Return a node's attributes by lower-case name, with those of its `_HOLDERS` among them."""
    flat = {str(key).strip().lower(): value for key, value in attributes.items()}
    flat = {_SPELLINGS.get(key, key): value for key, value in flat.items()}
    for holder in _HOLDERS:
        if depth and isinstance(nested := flat.get(holder), Mapping):
            flat = _flattened(nested, depth - 1) | flat
    return flat


def _position_in(flat: Document, kind: type[Position]) -> Position | None:
    pair: Any = [flat.get(key) for key in kind._fields]
    if kind is Point and pair[0] is None:
        pair = flat.get("pos", flat.get("position"))
        pair = pair.rstrip("!").split(",") if isinstance(pair, str) else pair  # as Graphviz has it
    with contextlib.suppress(TypeError, ValueError, LookupError, OverflowError):
        return _check_position("a position", kind(float(pair[0]), float(pair[1])))
    return None


def positions_in(nodes: Mapping[Node, Mapping[Any, object]]) -> Positions:
    """Return the positions that these nodes' attributes hold. What is no position is passed over.

    A mesh has one kind of position: the one that more nodes have, and locations on a tie.
    """
    flat = {node: _flattened(attributes) for node, attributes in nodes.items()}
    by_kind = (
        {node: found for node in flat if (found := _position_in(flat[node], kind))}
        for kind in (Location, Point)
    )
    return max(by_kind, key=len)
