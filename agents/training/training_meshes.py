"""The random meshes that the generalist trains on. None is a named mesh or a measured network."""

from typing import TYPE_CHECKING

import numpy as np

from relay_gym.agents.mesh.canonical_form import canonical_form
from relay_gym.files import Document
from relay_gym.mesh import generators
from relay_gym.mesh.description import Mesh, with_load

if TYPE_CHECKING:
    import networkx as nx

FAMILIES = (
    "scattered",
    "hubs",
    "scattered",
    "chains",
    "scattered",
    "lattice",
    "scattered",
    "radio",
)
"""The kinds of mesh, which take turns. "hubs", "chains" and "radio" imitate deployed networks."""
INTERFERENCE_PROBS = {"node": 0.32, "two-hop": 0.32, "all": 0.2, "none": 0.16}
UNEQUAL_LINKS_PROB = 0.15
"""The share of scattered meshes whose links differ in capacity and in their chance of success."""
ONE_SINK_PROB = 0.3
"""The share of deployed networks whose flows all go to one node."""


def _scattered(generator: np.random.Generator) -> Document:
    """Return 6 to 30 nodes in a square with 2 to 8 flows, as `Mesh.random` draws them."""
    nodes, flows = int(generator.uniform(6**0.5, 31**0.5) ** 2), int(generator.integers(2, 9))
    layout = generators.random(
        nodes, flows, int(generator.integers(2**62)), generator.uniform(1.1, min(2.4, 50 / nodes))
    )
    if generator.random() < UNEQUAL_LINKS_PROB:
        for link in layout["links"]:
            link["capacity"] = int(generator.integers(1, 4))
            link["success_prob"] = generator.choice([1, 0.9, 0.6])
    return layout


def _deployed_graph(family: str, generator: np.random.Generator) -> "nx.Graph":
    """Return a connected graph whose links are always ON, but may fail."""
    import networkx  # slow to import

    nodes = int(generator.integers(12, 41))
    if family == "radio":  # along a corridor, with many links that are long and poor
        places = np.sort(generator.uniform(0, nodes / 2, nodes))
        graph = networkx.path_graph(nodes)
        graph.add_edges_from(np.argwhere(np.triu(places - places[:, None] < 1.4, 1)).tolist())
        for u, v in graph.edges:
            reach = generator.uniform(1.1, 1.7) - 0.8 * abs(places[u] - places[v])
            graph.edges[u, v]["success_prob"] = round(float(np.clip(reach, 0.15, 1)), 2)
        return graph
    if family == "hubs":
        graph = networkx.barabasi_albert_graph(nodes, 1, int(generator.integers(2**31)))
    else:  # a tree of long branches
        parents = [node - int(generator.choice([1, 1, 1, 2, 5])) for node in range(1, nodes)]
        graph = networkx.Graph([(node, max(p, 0)) for node, p in enumerate(parents, 1)])
    for _ in range(int(nodes * generator.uniform(0.05, 0.5))):
        graph.add_edge(*generator.choice(nodes, 2, replace=False).tolist())
    share_poor = generator.choice([0, 0.3, 0.7])
    for ends in graph.edges:
        if generator.random() < share_poor:
            graph.edges[ends]["success_prob"] = round(generator.uniform(0.35, 1), 2)
    return graph


def _deployed(family: str, generator: np.random.Generator) -> Document:
    graph = _deployed_graph(family, generator)
    if generator.random() < ONE_SINK_PROB:
        sink, *sources = generator.choice(len(graph), generator.integers(5, 13), False).tolist()
        ends = [(source, sink) for source in sources]
    else:
        count = generator.choice([3, 4, 4, 6, 12])
        ends = [generator.choice(len(graph), 2, replace=False).tolist() for _ in range(count)]
    flows = [(*pair, generator.uniform(0.03, 0.06)) for pair in ends]
    return generators.from_networkx(graph, flows)


def _random_lattice(generator: np.random.Generator) -> Document:
    """Return a lattice with long flows. They have many routes, as few do on a random mesh."""
    import networkx  # slow to import

    graph = networkx.grid_2d_graph(int(generator.integers(2, 5)), int(generator.integers(3, 6)))
    for ends in graph.edges:
        graph.edges[ends]["on_prob"] = int(generator.integers(4, 10)) / 10
    hops = dict(networkx.all_pairs_shortest_path_length(graph))
    diameter = max(hops[0, 0].values())
    far = [(u, v) for u in graph for v in graph if 2 * hops[u][v] > diameter]
    picks = generator.choice(len(far), int(generator.integers(2, 6)), replace=False)
    return generators.from_networkx(graph, [(*far[n], generator.uniform(0.05, 0.1)) for n in picks])


def _random_sensing(generator: np.random.Generator) -> Document:
    """Return settings for independent or bursty channels, and for how they are sensed."""
    bursty: Document = {"on_burst_lengths": int(generator.choice([10, 20, 30]))}
    choices: list[tuple[float, Document]] = [
        (0.55, {}),
        (0.08, bursty),
        (0.15, bursty | {"sensing": "ack"}),
        (0.12, bursty | {"sensing_delay": int(generator.integers(1, 6))}),
        (0.06, bursty | {"sensing_error": 0.1}),
        (0.04, {"sensing_error": 0.1}),
    ]
    return choices[generator.choice(len(choices), p=[prob for prob, _ in choices])][1]


def training_mesh(family: str, generator: np.random.Generator) -> Mesh:
    """Return a random mesh of one of the `FAMILIES`, at a load of at most 0.92."""
    settings: Document = {}
    if family == "scattered":
        interference = generator.choice([*INTERFERENCE_PROBS], p=[*INTERFERENCE_PROBS.values()])
        layout, settings = _scattered(generator), _random_sensing(generator)
    elif family == "lattice":
        interference = generator.choice(["node", "two-hop"])
        layout, settings = _random_lattice(generator), _random_sensing(generator)
    else:
        layout, interference = _deployed(family, generator), "node"
    mesh, _ = canonical_form(Mesh(**layout, interference=str(interference)).changed(settings))
    max_load = 0.8 if settings.get("sensing") else 0.92  # with ACKs the load is only a lower bound
    return with_load(mesh, generator.uniform(max_load - 0.2, max_load))
