"""Freifunk's meshviewer.json, whose edges have a transmit quality (TQ) for each way."""

from relay_gym.files import Document
from relay_gym.topologies.json_text import edges_from, nodes_by, records_in
from relay_gym.topologies.records import Note, Topology, Ways


def read_meshviewer(document: Document, note: Note) -> Topology:
    """Return the file's topology. The links of a node that is offline count like any others."""
    nodes = nodes_by("node_id", records_in(document, "nodes"))
    edges = edges_from(records_in(document, "links"), Ways.BOTH)
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    offline = [node for node in nodes if nodes[node].get("is_online") is False]
    note.count("nodes that are offline but have links", len(linked.intersection(offline)))
    return Topology("meshviewer.json", edges, nodes)
