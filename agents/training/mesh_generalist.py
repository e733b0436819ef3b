"""Training the scorer on random meshes, so that it serves any. `strategy` explains the method."""

import concurrent.futures
import dataclasses

import numpy as np

from relay_gym.agents.mesh.canonical_form import canonical_form, prices_and_lengths
from relay_gym.agents.mesh.features import mesh_features
from relay_gym.agents.mesh.scorer import SHAPES, Scorer
from relay_gym.agents.training.strategy import EvolutionStrategy, unflatten
from relay_gym.agents.training.trials import PAIRS, initial_weights, play_pairs
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.workers import Progress
from relay_gym.files import Document
from relay_gym.mesh import generators
from relay_gym.mesh.description import Mesh, with_load

INTERFERENCE_PROBS = {"node": 0.36, "two-hop": 0.34, "all": 0.15, "none": 0.15}
UNEQUAL_LINKS_PROB = 0.15
"""The share of training meshes whose links differ in capacity and in their chance of success."""
LATTICE_ODDS = 2.0
"""A lattice is picked for a trial this many times as often as another mesh."""


@dataclasses.dataclass(frozen=True)
class MeshEvolutionSettings:
    """The settings for training the mesh generalist."""

    generations: int = 1300
    trials: int = 4  # meshes in a generation, each with 16 antithetic pairs
    slots: int = 1500  # in a run
    networks: int = 100  # random meshes; a quarter as many lattices are added
    noise: float = 0.03  # σ, the standard deviation of a perturbation
    learning_rate: float = 0.005  # Adam's; it falls to 0 through the second half
    seed: int = 0

    @property
    def total_slots(self) -> int:
        """The slots that the whole training simulates."""
        return self.generations * self.trials * 2 * PAIRS * self.slots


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


def training_mesh(generator: np.random.Generator, lattice: bool = False) -> Mesh:
    """Return a random mesh of 6 to 30 nodes and 2 to 8 flows, at a load of at most 0.92.

    Every kind of interference, link and sensing comes up.
    """
    nodes, flows = int(generator.uniform(6**0.5, 31**0.5) ** 2), int(generator.integers(2, 9))
    layout = generators.random(
        nodes, flows, int(generator.integers(2**62)), generator.uniform(1.1, min(2.4, 50 / nodes))
    )
    if lattice:
        layout = _random_lattice(generator)
    if generator.random() < UNEQUAL_LINKS_PROB:
        for link in layout["links"]:
            link["capacity"] = int(generator.integers(1, 4))
            link["success_prob"] = generator.choice([1, 0.9, 0.6])
    interference = generator.choice(list(INTERFERENCE_PROBS), p=list(INTERFERENCE_PROBS.values()))
    if lattice:
        interference = generator.choice(["node", "two-hop"])
    sensing = _random_sensing(generator)
    mesh, _ = canonical_form(Mesh(**layout, interference=str(interference)).changed(sensing))
    max_load = 0.8 if sensing.get("sensing") else 0.92  # with ACKs the load is only a lower bound
    return with_load(mesh, generator.uniform(max_load - (0.1 if lattice else 0.22), max_load))


def evolve_mesh_generalist(
    settings: MeshEvolutionSettings,
    generator: np.random.Generator,
    pool: concurrent.futures.Executor,
    progress: Progress | None,
) -> dict[str, Singles]:
    """Train the scorer on random meshes and lattices, and return its weights."""
    meshes = [training_mesh(generator) for _ in range(settings.networks)]
    meshes += [training_mesh(generator, lattice=True) for _ in range(settings.networks // 4)]
    features = list(pool.map(lambda mesh: mesh_features(mesh, prices_and_lengths(mesh)), meshes))
    odds = np.where(np.arange(len(meshes)) < settings.networks, 1.0, LATTICE_ODDS)
    strategy = EvolutionStrategy(initial_weights(generator))

    def trial(noise: Floats, index: int, keys: Words) -> Floats:
        arrays = unflatten(strategy.antithetic(settings.noise * noise), SHAPES)
        return play_pairs(
            Scorer(meshes[index], arrays, "auto", features[index]), keys, settings.slots
        )

    for generation in range(settings.generations):
        noise = generator.normal(size=(settings.trials, PAIRS, len(strategy.weights)))
        picks = generator.choice(len(meshes), settings.trials, p=odds / odds.sum())
        differences = pool.map(trial, noise, picks, [draw_keys(generator, PAIRS) for _ in picks])
        rate = settings.learning_rate * min(1, 2 * (1 - generation / settings.generations))
        strategy.update(np.vstack(list(noise)), np.concatenate(list(differences)), rate)
        if progress is not None:
            progress((generation + 1) / settings.generations)
    return unflatten(strategy.weights, SHAPES)
