"""Telling a file's format from its content, and handing the file to that format's reader."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.topologies import gml, graphml, link_table
from relay_gym.topologies.json_text import parse_json, records_in
from relay_gym.topologies.meshviewer import read_meshviewer
from relay_gym.topologies.netjson import read_netjson
from relay_gym.topologies.node_link import read_node_link
from relay_gym.topologies.records import Note, Topology, attributes_of, node_id
from relay_gym.traces.text_files import TextFile

MAX_GRAPH_CHARACTERS = 2**23
"""The limit on GraphML and GML, which are slower to parse."""
_JSON_START = re.compile(r'\s*(\{|\[\s*[\[\]{"\d])')
Graph = TypeVar("Graph")


def _chosen(graphs: Sequence[tuple[str, Graph]], where: Document) -> Graph:
    """Return the only one of these named graphs, or the one that `where` gives as its `graph`."""
    if not graphs:
        raise InputError("it holds no graph")
    if len(graphs) == 1 and "graph" not in where:
        return graphs[0][1]
    wanted = node_id(where.pop("graph", None))
    found = [graph for name, graph in graphs if name and node_id(name) == wanted]
    found = found or [graph for number, (_, graph) in enumerate(graphs, 1) if number == wanted]
    if len(found) != 1:
        raise InputError(
            f"it holds {len(graphs):,} graphs, named {checks.show([name for name, _ in graphs])}. "
            'Choose one by its name or its number from 1, as in where={"graph": 1} '
            "(--where graph=1)"
        )
    return found[0]


def _read_json(text: str, where: Document, note: Note) -> Topology:
    try:
        parsed = parse_json(text)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    document = attributes_of(parsed) if isinstance(parsed, dict) else {"links": parsed}
    kind = str(document.get("type")).strip().lower()
    if kind == "networkcollection":
        members = records_in(document, "collection")
        graphs = [m for m in members if "links" in m]
        names = [str(g.get("label") or g.get("id") or g.get("topology_id") or "") for g in graphs]
        return read_netjson(_chosen(list(zip(names, graphs, strict=True)), where))
    if kind == "networkgraph" or {"protocol", "metric"} <= document.keys():
        return read_netjson(document)
    if not document.keys() & {"links", "edges"}:
        raise InputError(f"it has no links or edges, but only {checks.show(list(document))}")
    nodes = document.get("nodes")
    first = nodes[0] if isinstance(nodes, list) and nodes else None
    if isinstance(first, dict) and attributes_of(first).keys() & {"id", "node_id"} == {"node_id"}:
        return read_meshviewer(document, note)
    return read_node_link(document)


def _check_graph_size(text: str) -> None:
    if len(text) > MAX_GRAPH_CHARACTERS:
        limit = MAX_GRAPH_CHARACTERS >> 20
        raise InputError(f"it is too large: the limit for GraphML and GML is {limit} MiB, unpacked")


def parse_topology(file: TextFile, text: str, where: Document, note: Note) -> Topology:
    """Return what the file's text says. The choice of a `graph` is taken out of `where`."""
    if not text.strip():
        raise InputError("it is empty")
    if text.lstrip().startswith("<"):
        _check_graph_size(text)
        declared = graphml.decoded(file.data()) if file.is_guessed else None
        return _chosen(graphml.read_graphml(declared or text), where)
    suffixes = Path(file.path.name.lower()).suffixes
    is_k7 = bool(link_table.K7_START.match(text[:10_000])) or ".k7" in suffixes
    if not is_k7 and (_JSON_START.match(text) or ".json" in suffixes):
        return _read_json(text, where, note)
    if gml.START.search(text) or ".gml" in suffixes:
        _check_graph_size(text)
        return gml.read_gml(text)
    return link_table.read_table(text, is_k7, note)
