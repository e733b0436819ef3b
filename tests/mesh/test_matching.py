"""The blossom algorithm against NetworkX's."""

import networkx as nx
import numpy as np
import pytest

from relay_gym.core.jit import entry
from relay_gym.mesh.graph import new_graph
from relay_gym.mesh.matching import best_matching, new_matcher

WEIGHTS = {
    "real": lambda rng, links: rng.normal(0.5, 1, links),
    "nearly equal": lambda rng, links: 100 + rng.random(links),
    "few values": lambda rng, links: rng.integers(0, 4, links).astype(float),
    "equal": lambda rng, links: np.ones(links),
    "tiny": lambda rng, links: rng.random(links) * 1e-290,
    "far apart": lambda rng, links: 10.0 ** rng.uniform(-6, 6, links),
}


@entry
def match(matcher, weights, links, count):
    return best_matching(matcher, weights, links, count)


def heaviest(ends, weights):
    graph = nx.Graph()
    for link in np.argsort(weights):  # Of a link and its reverse, the heavier comes last.
        if weights[link] > 0:
            graph.add_edge(*ends[link], weight=weights[link])
    return sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))


@pytest.mark.parametrize("kind", WEIGHTS)
def test_the_matching_weighs_what_that_of_networkx_does(kind, graphs=25):
    rng = np.random.default_rng(0)
    for _ in range(graphs):
        nodes = int(rng.integers(3, 50))
        graph = nx.gnm_random_graph(nodes, int(nodes * rng.uniform(1, 6)), rng, directed=True)
        ends = np.array(graph.edges)
        alive = np.ones(len(ends), bool)
        matcher = new_matcher(new_graph(nodes, ends, ends[:1], alive, alive))
        for _ in range(3):  # The working space is used again, as from slot to slot.
            weights = WEIGHTS[kind](rng, len(ends))
            links = np.flatnonzero(weights > 0)
            chosen = links[: match(matcher, weights, links, len(links))]
            assert len(set(ends[chosen].ravel())) == 2 * len(chosen)
            assert weights[chosen].sum() == pytest.approx(heaviest(ends, weights), 1e-12, 0)
