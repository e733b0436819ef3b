"""NetJSON's NetworkGraph (netjson.org), which routing daemons such as OLSR export."""

import math

from relay_gym.files import Document
from relay_gym.topologies.json_text import edges_from, nodes_by, records_in
from relay_gym.topologies.records import Topology, Ways, number_in

BROKEN_ETX = 4096
"""The cost from which OLSR counts a link as broken."""


def read_netjson(graph: Document) -> Topology:
    """Return the topology of one NetworkGraph."""
    edges = edges_from(records_in(graph, "links"), Ways.BOTH_UNLESS_LISTED)
    metric = str(graph.get("metric")).strip().lower()
    for edge in edges:
        if metric == "etx" and (number_in(edge.attributes.get("cost")) or 0) >= BROKEN_ETX:
            edge.attributes["cost"] = math.inf
    # For the metric TQ, netdiff writes 255 / TQ as the cost.
    has_quality = metric in ("etx", "tq") and any("cost" in edge.attributes for edge in edges)
    nodes = nodes_by("id", records_in(graph, "nodes"))
    return Topology("NetJSON", edges, nodes, quality="1/cost" if has_quality else None)
