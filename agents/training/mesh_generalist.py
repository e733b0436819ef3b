"""Training the scorer on random meshes, so that it serves any."""

import concurrent.futures
import dataclasses

import numpy as np

from relay_gym.agents.mesh.canonical import footing
from relay_gym.agents.mesh.features import mesh_features
from relay_gym.agents.mesh.scorer import SHAPES
from relay_gym.agents.training.strategy import Strategy, named
from relay_gym.agents.training.trials import PAIRS, both_ways, first_weights, losses, training_mesh
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.workers import Progress


@dataclasses.dataclass(frozen=True)
class MeshEvolutionSettings:
    generations: int = 1300
    trials: int = 4  # meshes in a generation, each with 16 pairs of runs
    slots: int = 1500  # in a run
    networks: int = 100  # random meshes; a quarter as many lattices are added
    noise: float = 0.03
    learning_rate: float = 0.005  # Adam's; it falls to 0 through the second half
    seed: int = 0

    @property
    def slots_in_all(self) -> int:
        return self.generations * self.trials * 2 * PAIRS * self.slots


def evolve(
    settings: MeshEvolutionSettings,
    generator: np.random.Generator,
    pool: concurrent.futures.Executor,
    progress: Progress | None,
) -> dict[str, Singles]:
    meshes = [training_mesh(generator) for _ in range(settings.networks)]
    meshes += [training_mesh(generator, lattice=True) for _ in range(settings.networks // 4)]
    charts = list(pool.map(lambda mesh: mesh_features(mesh, footing(mesh)), meshes))
    often = np.where(np.arange(len(meshes)) < settings.networks, 1.0, 2.0)
    strategy = Strategy.at(first_weights(generator))

    def trial(noise: Floats, index: int, keys: Words) -> Floats:
        arrays = named(both_ways(strategy.vector, settings.noise * noise), SHAPES)
        return losses(meshes[index], charts[index], arrays, keys, settings.slots)

    for age in range(settings.generations):
        noise = generator.normal(size=(settings.trials, PAIRS, len(strategy.vector)))
        picks = generator.choice(len(meshes), settings.trials, p=often / often.sum())
        found = pool.map(trial, noise, picks, [draw_keys(generator, PAIRS) for _ in picks])
        rate = settings.learning_rate * min(1, 2 * (1 - age / settings.generations))
        strategy.update(np.vstack(list(noise)), np.concatenate(list(found)), rate)
        if progress is not None:
            progress((age + 1) / settings.generations)
    return named(strategy.vector, SHAPES)
