"""Training the scorer on random meshes, so that it serves any. `strategy` explains the method."""

import concurrent.futures
import dataclasses
import itertools

import numpy as np

from relay_gym.agents.mesh.basis import refined_basis
from relay_gym.agents.mesh.features import mesh_features
from relay_gym.agents.mesh.scorer import OPTIONAL_SHAPES, SHAPES, Scorer
from relay_gym.agents.saved import training_cost
from relay_gym.agents.shipped import read_shipped
from relay_gym.agents.training.strategy import EvolutionStrategy, unflatten
from relay_gym.agents.training.training_meshes import FAMILIES, training_mesh
from relay_gym.agents.training.trials import PAIRS, play_pairs
from relay_gym.baselines.refining import QUICK
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.workers import Progress
from relay_gym.files import Document


@dataclasses.dataclass(frozen=True)
class MeshEvolutionSettings:
    """The settings for training the mesh generalist."""

    generations: int = 500
    trials: int = 4  # meshes in a generation, each with 16 antithetic pairs
    slots: int = 1200  # in a run
    networks: int = 64  # to train on
    noise: float = 0.03  # σ, the standard deviation of a perturbation
    learning_rate: float = 0.005  # Adam's; it falls to 0 through the second half
    seed: int = 0

    @property
    def total_slots(self) -> int:
        """The slots that the whole training simulates."""
        return self.generations * self.trials * 2 * PAIRS * self.slots


def evolve_mesh_generalist(
    settings: MeshEvolutionSettings,
    generator: np.random.Generator,
    pool: concurrent.futures.Executor,
    progress: Progress | None,
) -> tuple[Document, dict[str, Singles]]:
    """Train on from the generalist of version 1, and return the new one's facts and weights."""
    families = itertools.islice(itertools.cycle(FAMILIES), settings.networks)
    meshes = [training_mesh(family, generator) for family in families]
    bases = list(pool.map(lambda mesh: refined_basis(mesh, QUICK), meshes))
    features = list(map(mesh_features, meshes, bases))
    start, shapes = (
        read_shipped("mesh-generalist", 1),
        SHAPES | {"routes": OPTIONAL_SHAPES["routes"]},
    )
    strategy = EvolutionStrategy({n: start.arrays.get(n, np.zeros(x)) for n, x in shapes.items()})

    def trial(noise: Floats, index: int, keys: Words) -> Floats:
        weights = unflatten(strategy.antithetic(settings.noise * noise), shapes)
        scorer = Scorer(meshes[index], weights, "auto", bases[index], features[index])
        return play_pairs(scorer, keys, settings.slots)

    for generation in range(settings.generations):
        noise = generator.normal(size=(settings.trials, PAIRS, len(strategy.weights)))
        picks = generator.integers(len(meshes), size=settings.trials)
        differences = pool.map(trial, noise, picks, [draw_keys(generator, PAIRS) for _ in picks])
        rate = settings.learning_rate * min(1, 2 * (1 - generation / settings.generations))
        strategy.update(np.vstack(list(noise)), np.concatenate(list(differences)), rate)
        if progress is not None:
            progress((generation + 1) / settings.generations)
    facts = {"resolve": "auto", "corrects": "tuned-plus", "start": training_cost(start.facts)}
    return facts, unflatten(strategy.weights, shapes)
