"""GraphML, as NetworkX, yEd, Gephi and the Internet Topology Zoo write it."""

import re
import warnings
from xml.etree import ElementTree

import networkx as nx

from relay_gym.checks import InputError
from relay_gym.topologies.records import Edge, Topology, Ways, attributes_of, node_id

_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def decoded(data: bytes) -> str | None:
    """Return XML as text, or None if it is not in an encoding that it declares."""
    declared = _DECLARED_ENCODING.match(data)
    try:
        return data.decode(declared[1].decode()) if declared else None
    except (LookupError, UnicodeError):
        return None


def _root(text: str) -> ElementTree.Element:
    # The parser gets this very text and no bytes, so no encoding can hide a declaration.
    if "<!DOCTYPE" in text and re.search("<!(ENTITY|ATTLIST)", text):
        raise InputError("its DOCTYPE declares entities, which are never expanded. Remove it")
    root = ElementTree.fromstring(text.lstrip())
    own_namespace, _, name = root.tag.rpartition("}")
    if name != "graphml":
        raise InputError(f"it is XML but not GraphML, as it begins with <{name}>")
    for element in root.iter():
        namespace, _, name = element.tag.rpartition("}")
        if namespace == own_namespace:  # which some writers leave out
            element.tag = _NAMESPACE + name
    return root


def _keys(root: ElementTree.Element) -> list[ElementTree.Element]:
    """Return the attributes' declarations, as text: NetworkX fails on `1.0` for an int."""
    keys = root.findall(f"{_NAMESPACE}key")
    for key in keys:
        key.set("attr.type", "string")
        key.set("attr.name", key.get("attr.name") or key.get("id", ""))
        if key.get("for", "all") == "all":
            key.set("for", "edge")
        for default in key.findall(f"{_NAMESPACE}default"):
            default.text = default.text or ""
    return keys


def _topology(keys: list[ElementTree.Element], graph: ElementTree.Element) -> Topology:
    """Have NetworkX read a flat and directed copy, in which each edge's id is its place.

    Else it would forget which end is the source, merge edges with one id, refuse a mix of directed
    and undirected edges, and pass over nested graphs.
    """
    root = ElementTree.Element(f"{_NAMESPACE}graphml")
    root.extend(keys)
    flat = ElementTree.SubElement(root, f"{_NAMESPACE}graph", edgedefault="directed")
    ways: list[Ways] = []
    for part in graph.iter(f"{_NAMESPACE}graph"):
        if part.find(f"{_NAMESPACE}hyperedge") is not None:
            raise InputError("it has hyperedges, which join more than two nodes")
        default = str(part.get("edgedefault", graph.get("edgedefault")) == "directed")
        for element in part:
            if element.tag == f"{_NAMESPACE}node":
                attributes = {"id": element.get("id", "")}
            elif element.tag == f"{_NAMESPACE}edge":
                attributes = {end: element.get(end, "") for end in ("source", "target")}
                attributes["id"] = str(len(ways))
                is_directed = element.get("directed", default).lower() in ("true", "1")
                ways.append(Ways.ONE if is_directed else Ways.BOTH)
            else:
                continue
            copy = ElementTree.SubElement(flat, element.tag, attributes)
            copy.extend(element.findall(f"{_NAMESPACE}data"))
    with warnings.catch_warnings(action="ignore"):
        parsed = nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    defaults = parsed.graph
    edges = [
        Edge(node_id(u), node_id(v), attributes_of(defaults["edge_default"] | data), ways[place])
        for u, v, place, data in parsed.edges(keys=True, data=True)
    ]
    nodes = {
        node: attributes_of(defaults["node_default"] | data)
        for written, data in parsed.nodes(data=True)
        if (node := node_id(written)) is not None
    }
    return Topology("GraphML", edges, nodes)


def read_graphml(text: str) -> list[tuple[str, Topology]]:
    """Return the id and the topology of each graph in the file."""
    try:
        root = _root(text)
        keys, graphs = _keys(root), root.findall(f"{_NAMESPACE}graph")
        return [(graph.get("id", ""), _topology(keys, graph)) for graph in graphs]
    except (ElementTree.ParseError, nx.NetworkXError, TypeError) as error:
        raise InputError(f"it is not valid GraphML: {error}") from None
