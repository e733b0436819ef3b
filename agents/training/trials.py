"""Trying changes of a scorer's weights on a mesh, and the random meshes that it trains on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_gym.agents.mesh.canonical import canonical
from relay_gym.agents.mesh.features import Chart
from relay_gym.agents.mesh.scorer import CHANGING, SHAPES, Scorer
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.evaluation.simulation import Simulation
from relay_gym.mesh import making
from relay_gym.mesh.description import Mesh, with_load

PAIRS = 16
"""Of opposite changes in one batch of runs."""
STRIDE = 500
"""Slots between looks at Ctrl-C."""


def first_weights(generator: np.random.Generator) -> dict[str, Floats]:
    """Random hidden units that add nothing yet, so it begins as `tuned`."""
    weights = {name: generator.normal(0, 0.2, shape) for name, shape in SHAPES.items()}
    weights["changing"][CHANGING:] = 0
    return weights


def both_ways(vector: Floats, changes: Floats) -> Floats:
    return np.vstack([vector + changes, vector - changes])


def losses(
    mesh: Mesh, chart: Chart, arrays: Mapping[str, Singles], keys: Words, slots: int
) -> Floats:
    """Each pair plays one sample path. The logarithm of its backlogs' ratio is scaled by the
    batch's spread, so that neither a noisy mesh nor one bad change dominates."""
    paths = np.vstack([keys, keys])
    simulation = Simulation(Scorer(mesh, arrays, chart), [mesh] * len(paths), paths, paths, slots)
    while left := slots - simulation.slot:
        simulation.advance(min(left, STRIDE))
    plus, minus = np.log1p(simulation.totals()["backlog"].sum(axis=0, dtype=float)).reshape(2, -1)
    return np.clip((plus - minus) / (np.abs(plus - minus).mean() + 0.01), -2, 2)


def _lattice(generator: np.random.Generator) -> dict[str, Any]:
    """Flows from rim to rim of a lattice. They have many routes, as few do on a random mesh."""
    import networkx  # slow to import

    graph = networkx.grid_2d_graph(int(generator.integers(2, 5)), int(generator.integers(3, 6)))
    for ends in graph.edges:
        graph.edges[ends]["on_prob"] = int(generator.integers(4, 10)) / 10
    apart = dict(networkx.all_pairs_shortest_path_length(graph))
    far = [(u, v) for u in graph for v in graph if 2 * apart[u][v] > max(apart[0, 0].values())]
    picks = generator.choice(len(far), int(generator.integers(2, 6)), replace=False)
    return making.from_networkx(graph, [(*far[n], generator.uniform(0.05, 0.1)) for n in picks])


def training_mesh(generator: np.random.Generator, lattice: bool = False) -> Mesh:
    """6 to 30 nodes, 2 to 8 flows, loads of 0.7 to 0.92, and each kind of interference, link
    and sensing."""
    nodes, flows = int(generator.uniform(6**0.5, 31**0.5) ** 2), int(generator.integers(2, 9))
    made = making.random(
        nodes, flows, int(generator.integers(2**62)), generator.uniform(1.1, min(2.4, 50 / nodes))
    )
    made = _lattice(generator) if lattice else made
    if generator.random() < 0.15:
        for link in made["links"]:
            link.update(
                capacity=int(generator.integers(1, 4)), success_prob=generator.choice([1, 0.9, 0.6])
            )
    interference = generator.choice(["node", "two-hop", "all", "none"], p=[0.36, 0.34, 0.15, 0.15])
    interference = generator.choice(["node", "two-hop"]) if lattice else interference
    bursts: dict[str, Any] = {"on_burst_lengths": int(generator.choice([10, 20, 30]))}
    sensings: list[dict[str, Any]] = [
        {},
        bursts,
        bursts | {"sensing": "ack"},
        bursts | {"sensing_delay": int(generator.integers(1, 6))},
        bursts | {"sensing_error": 0.1},
        {"sensing_error": 0.1},
    ]
    sensing = sensings[generator.choice(6, p=[0.55, 0.08, 0.15, 0.12, 0.06, 0.04])]
    mesh = canonical(Mesh(**made, interference=str(interference)).changed(sensing))[0]
    most = 0.8 if sensing.get("sensing") else 0.92  # with ACKs the load is only a lower bound
    return with_load(mesh, generator.uniform(most - (0.1 if lattice else 0.22), most))
