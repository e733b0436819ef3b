"""Node-link JSON, as NetworkX, D3 and TopoHub write it, with any demands.

NetworkX's own reader forgets which end of an undirected edge is its source, which `source_tq`
needs, and fails on an edge without an end.
"""

import math

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Node
from relay_gym.topologies.json_text import edges_from, nodes_by, records_in
from relay_gym.topologies.records import (
    Demand,
    Edge,
    Topology,
    Ways,
    attributes_of,
    node_id,
    number_in,
)

_DEMAND_KEYS = (
    ("source", "src", "from"),
    ("target", "destination", "dst", "to"),
    ("demand", "rate", "value", "volume"),
)


def _demand(entry: object) -> Demand:
    parts = entry
    if isinstance(entry, dict):
        record = attributes_of(entry)
        parts = [next((record[k] for k in keys if k in record), None) for keys in _DEMAND_KEYS]
    if isinstance(parts, list) and len(parts) == 3:
        amount = number_in(parts[2])
        if amount is not None and 0 <= amount < math.inf:
            return Demand(node_id(parts[0]), node_id(parts[1]), amount)
    raise InputError(
        f"a demand needs a source, a target and a value of 0 or more, got {checks.show(entry)}"
    )


def _demands(document: Document) -> list[Demand]:
    """Return the demands, which are a list, or amounts by source and then by target."""
    graph = document.get("graph")
    holder = document | (attributes_of(graph) if isinstance(graph, dict) else {})
    demands = holder.get("demands") or holder.get("flows") or []
    if isinstance(demands, dict) and all(isinstance(row, dict) for row in demands.values()):
        demands = [[source, *pair] for source, row in demands.items() for pair in row.items()]
    return list(map(_demand, checks.listed("demands", demands, "objects")))


def _nodes(document: Document, edges: list[Edge]) -> dict[Node, Document]:
    """Return the nodes by what the edges call them: an id, a name or a place in the list."""
    entries = document.get("nodes") or []
    if isinstance(entries, dict):
        entries = [{"id": k} | (v if isinstance(v, dict) else {}) for k, v in entries.items()]
    entries = [e if isinstance(e, dict) else {"id": e} for e in checks.listed("nodes", entries)]
    records = records_in({"nodes": entries}, "nodes")
    ends = {end for edge in edges for end in (edge.source, edge.target)} - {None}
    for key in ("id", "name"):
        if not ends.isdisjoint(nodes := nodes_by(key, records)):
            return nodes
    if ends <= set(range(len(records))):
        return {place: {"name": record.get("id")} | record for place, record in enumerate(records)}
    return nodes_by("id", records)


def read_node_link(document: Document) -> Topology:
    """Return the file's topology, which is undirected unless it says otherwise."""
    if document.get("links") and document.get("edges"):
        raise InputError("it is ambiguous whether its links or its edges are meant. Remove one")
    is_directed = document.get("directed") or False
    if isinstance(is_directed, int | str) and number_in(str(is_directed)) in (0, 1):
        is_directed = bool(number_in(str(is_directed)))
    ways = Ways.ONE if checks.flag("directed", is_directed) else Ways.BOTH
    edges = edges_from(records_in(document, "links" if document.get("links") else "edges"), ways)
    return Topology("node-link JSON", edges, _nodes(document, edges), _demands(document))
