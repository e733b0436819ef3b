"""GML, as NetworkX, igraph, yEd and the Internet Topology Zoo write it."""

import re
import textwrap

import networkx as nx

from relay_gym.checks import InputError
from relay_gym.topologies.records import Edge, Topology, Ways, attributes_of, node_id

START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_TOKEN = re.compile(r'"[^"]*"|#.*|[\w.+-]+')
_BARE_EXPONENT = re.compile(r"^([-+]?\d+)(?=[eE][-+]?\d+$)")
_RENAMED = {
    "directed": "is_directed",
    "multigraph": "is_multigraph",
    "key": "edge_key",
    **dict.fromkeys(("nan", "NaN"), "NAN"),
    **dict.fromkeys(("inf", "Inf"), "INF"),
}


def _for_networkx(match: re.Match[str]) -> str:
    """Return a token as NetworkX must have it. It would take 1e-05 for 1 and a key `e`."""
    token = match[0]
    if token[0] in '"#':
        return token.replace("\n", " ") if token[0] == '"' else ""
    return _RENAMED.get(token) or _BARE_EXPONENT.sub(r"\1.0", token)


def read_gml(text: str) -> Topology:
    """Return the file's topology.

    It is parsed as a directed multigraph, so that each edge keeps its source, and parallel edges
    are taken whether or not the file announces them.
    """
    text = START.sub(r"\g<0> directed 1 multigraph 1 ", _TOKEN.sub(_for_networkx, text), count=1)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    # NetworkX trusts the shapes of values, as in `node 5`.
    except (nx.NetworkXError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"it is not valid GML: {textwrap.shorten(str(error), 200)}") from None
    is_directed = str(graph.graph.get("is_directed")).lower() in ("1", "true")
    edges = [
        Edge(node_id(u), node_id(v), attributes_of(data), Ways.ONE if is_directed else Ways.BOTH)
        for u, v, data in graph.edges(data=True)
    ]
    nodes = {
        node: attributes_of(data)
        for written, data in graph.nodes(data=True)
        if (node := node_id(written)) is not None
    }
    return Topology("GML", edges, nodes)
