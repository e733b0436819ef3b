"""From a file's edges to the links, names and positions of a mesh, by one set of rules."""

import collections
import dataclasses
import math
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.input_warnings import look_alikes
from relay_gym.mesh.links_and_flows import MAX_LINKS, MAX_PACKETS, Link, Node
from relay_gym.mesh.positions import Positions, positions_in
from relay_gym.mesh.topology import MAX_NODES
from relay_gym.topologies.quality import TQ, QualityReader, note_unread
from relay_gym.topologies.records import (
    Edge,
    Note,
    Repeats,
    Topology,
    Ways,
    attribute_names,
    is_empty,
    number_in,
)

_NAME_KEYS = ("name", "label", "hostname")
Ends = tuple[Node, Node]


class Cleaned(NamedTuple):
    """A mesh without its flows."""

    links: list[Link]
    names: dict[Node, Node]  # by id, in the mesh's order
    positions: Positions


class _Way(NamedTuple):
    """What one edge says of one link."""

    chance: float | None
    edge: Edge


def _matches(value: object, wanted: object) -> bool:
    """Compare as numbers or as text in any case, since a flag has text where a file has 1."""
    if isinstance(wanted, list | tuple | set):
        return any(_matches(value, each) for each in wanted)
    text, wanted_text = (str(each).strip().casefold() for each in (value, wanted))
    number = number_in(text)
    return text == wanted_text or (number is not None and number == number_in(wanted_text))


def _selected(edges: list[Edge], where: Document) -> list[Edge]:
    known = attribute_names(edges)
    for name, wanted in where.items():
        checks.choice("edge attribute", name, known)
        values = [edge.attributes.get(name) for edge in edges]
        edges = [edge for edge, value in zip(edges, values, strict=True) if _matches(value, wanted)]
        if not edges:
            raise InputError(
                f"where matches no edge, as none has {name}={checks.show(wanted)}. They have "
                f"{checks.show(sorted({str(value) for value in values if value is not None}))}"
            )
    return edges


def _ways_by_link(edges: Sequence[Edge], quality: QualityReader) -> dict[Ends, list[_Way]]:
    listed = {(edge.source, edge.target) for edge in edges}
    by_link = collections.defaultdict(list)
    for edge in edges:
        source, target = edge.source, edge.target
        assert source is not None and target is not None
        forth, back = quality.both_ways(edge)
        by_link[source, target].append(_Way(forth, edge))
        if (
            edge.ways is Ways.BOTH
            or (edge.ways is Ways.BOTH_UNLESS_LISTED and (target, source) not in listed)
            or (TQ[1] in quality.used and not is_empty(edge.attributes.get(TQ[1])))
        ):
            by_link[target, source].append(_Way(back, edge))
    return by_link


def _channel_keys(edges: Sequence[Edge]) -> list[str]:
    """Return the keys of a link that edges have, but for a `capacity` that counts no packets."""
    keys = []
    for key in sorted({"on_prob", "capacity", "capacity_probs"} & set(attribute_names(edges))):
        values = [v for edge in edges if not is_empty(v := edge.attributes.get(key))]
        counts = (number_in(value) or 0 for value in values)
        if values and (
            key != "capacity" or all(1 <= n <= MAX_PACKETS and n % 1 == 0 for n in counts)
        ):
            keys.append(key)
    return keys


def _link(ends: Ends, chance: float | None, edge: Edge, keys: Sequence[str]) -> Link:
    written = {key: v for key in keys if not is_empty(v := edge.attributes.get(key))}
    settings: Document = {
        key: v if (n := number_in(v)) is None else n for key, v in written.items()
    }
    try:
        return Link(*ends, success_prob=1 if chance is None else chance, **settings)
    except InputError as error:
        raise InputError(f"{edge}: {error}") from None


def _merged(
    by_link: dict[Ends, list[_Way]], repeats: Repeats, keys: Sequence[str]
) -> Iterator[Link]:
    """Yield one link for all that is said of it: the best of parallel edges, or the rows' mean."""
    most_rows = collections.defaultdict[Node, int](int)
    for (sender, _), ways in by_link.items():
        most_rows[sender] = max(most_rows[sender], len(ways))
    for ends, ways in by_link.items():
        if repeats is Repeats.PARALLEL:
            parallel = (_link(ends, *way, keys) for way in ways)
            yield max(parallel, key=lambda link: link.mean_capacity * link.success_prob)
            continue
        for key in keys:
            if len({number_in(way.edge.attributes.get(key)) for way in ways}) > 1:
                raise InputError(f"it is ambiguous which {key} {ways[0].edge} has, as rows differ")
        chances = [way.chance for way in ways if way.chance is not None]
        rows = most_rows[ends[0]] if repeats is Repeats.HEARD_ONLY else len(chances)
        yield _link(ends, math.fsum(chances) / rows if chances else None, ways[0].edge, keys)


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"it has {count:,} {what}, and a mesh may have {limit:,}. Keep a part with where= "
            "(--where)"
        )


def _links(topology: Topology, chosen: object, where: Document, note: Note) -> list[Link]:
    if not topology.edges:
        raise InputError("it has no links")
    quality = QualityReader(topology.edges, topology.quality if chosen is None else chosen, note)
    selected = _selected(topology.edges, where)
    whole = [edge for edge in selected if None not in (edge.source, edge.target)]
    edges = [edge for edge in whole if edge.source != edge.target]
    by_link, keys = _ways_by_link(edges, quality), _channel_keys(edges)
    # Counted before the links are made, so that a file that is too large is refused at once.
    alive = sum(any(way.chance != 0 for way in ways) for ways in by_link.values())
    _check_size(alive, MAX_LINKS, "links")
    merged = _merged(by_link, topology.repeats, keys)
    links = [link for link in merged if link.mean_capacity * link.success_prob > 0]

    note.tell(f"quality is {quality}" if quality.used else "no quality was read, so no link fails")
    if keys:
        unit = ". A capacity counts packets a slot" if "capacity" in keys else ""
        note.tell(f"also read: {', '.join(keys)}{unit}")
    note_unread(edges, [*quality.used, *keys, *where], bool(quality.used), note)
    note.count("edges left out by where", len(topology.edges) - len(selected), is_expected=True)
    note.count("edges dropped for lack of an end", len(selected) - len(whole))
    note.count("self-loops dropped", len(whole) - len(edges))
    repeated = sum(map(len, by_link.values())) - len(by_link)
    if topology.repeats is Repeats.PARALLEL:
        note.count("parallel links merged into the best", repeated)
    else:
        note.count("repeated rows averaged", repeated, is_expected=True)
    note.count("links of quality 0 dropped", len(by_link) - len(links))
    if quality.names:
        # Among parallel edges, one without a quality is the best.
        lacks = any if topology.repeats is Repeats.PARALLEL else all
        lacking = sum(lacks(way.chance is None for way in ways) for ways in by_link.values())
        note.count("links without a quality, which never fail", lacking)
    if not links:
        raise InputError(f"it has no usable links. {note}")
    return links


def _names(ids: Sequence[Node], nodes: dict[Node, Document], note: Note) -> dict[Node, Node]:
    """Return each node's name, or else its id. A name that several have gets the id added."""
    names: dict[Node, Node] = {}
    for node in ids:
        written = (nodes.get(node, {}).get(key) for key in _NAME_KEYS)
        texts = (str(name).strip() for name in written if isinstance(name, str | int | float))
        name = unicodedata.normalize("NFC", next(filter(None, texts), str(node)))
        names[node] = node if name == str(node) else name
    uses = collections.Counter(map(str, names.values()))
    shared = [node for node, name in names.items() if name != node and uses[str(name)] > 1]
    note.count("nodes that share a name, and got their id added", len(shared), is_expected=True)
    names |= {node: f"{names[node]} ({node})" for node in shared}
    if twins := look_alikes(ids):
        note.warn(f"{' and '.join(map(checks.show, twins[:3]))} are different nodes")
    return names if len(set(names.values())) == len(ids) else {node: node for node in ids}


def clean_up(topology: Topology, quality: object, where: Document, note: Note) -> Cleaned:
    """Return the links and nodes that the rules of `read_mesh` leave, and note the rest.

    Nodes are in the file's order, or in that of their ids if all are numbers. Links are in the
    order of their senders, and then of their receivers.
    """
    links = _links(topology, quality, where, note)
    ends = (end for edge in topology.edges for end in (edge.source, edge.target) if end is not None)
    mentioned = dict.fromkeys([*topology.nodes, *ends])
    senders, receivers = {link.sender for link in links}, {link.receiver for link in links}
    ids = [node for node in mentioned if node in senders or node in receivers]
    if all(isinstance(node, int) for node in ids):
        ids.sort()
    _check_size(len(ids), MAX_NODES, "nodes")
    note.count("nodes without links dropped", len(mentioned) - len(ids), is_expected=bool(where))
    note.count("nodes that only send or only receive", len(senders ^ receivers), is_expected=True)
    names, places = _names(ids, topology.nodes, note), {node: i for i, node in enumerate(ids)}
    links.sort(key=lambda link: (places[link.sender], places[link.receiver]))
    named = [
        dataclasses.replace(link, sender=names[link.sender], receiver=names[link.receiver])
        for link in links
    ]
    positions = positions_in({names[node]: topology.nodes.get(node, {}) for node in ids})
    return Cleaned(named, names, positions)
