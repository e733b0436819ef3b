"""Evolution strategies (Salimans et al., 2017), with antithetic sampling and Adam.

The method needs no derivatives, so it can minimise the simulated backlog itself. In each
*generation* it draws Gaussian noise vectors ε, and plays the weights θ + σε and θ − σε on the same
arrivals and channels. That is one *antithetic pair*. The mean of ε × (the first's loss less the
second's) is proportional to an estimate of the gradient of the smoothed loss, and Adam (Kingma and
Ba, 2015) takes a step against it.
"""

import math
from collections.abc import Mapping

import numpy as np

from relay_gym.core.jit import Floats, Singles

FIRST_MOMENT_RATE, SECOND_MOMENT_RATE, EPSILON = 0.1, 0.01, 1e-12
"""Adam's 1 − β₁, 1 − β₂ and ε."""


class EvolutionStrategy:
    """The weights θ as one flat vector, which starts from `arrays`, and the state of Adam."""

    def __init__(self, arrays: Mapping[str, Floats | Singles]) -> None:
        self.weights = np.concatenate([array.ravel() for array in arrays.values()], dtype=float)
        self.first_moment = np.zeros_like(self.weights)
        self.second_moment = np.zeros_like(self.weights)
        self.generations = 0

    def antithetic(self, perturbations: Floats) -> Floats:
        """Return θ plus each row of `perturbations`, and below those rows θ minus each."""
        return np.vstack([self.weights + perturbations, self.weights - perturbations])

    def update(self, noise: Floats, loss_differences: Floats, learning_rate: float) -> None:
        """Change the weights by a step of Adam, given each pair's row of noise and its result."""
        gradient = (loss_differences[:, None] * noise).mean(axis=0)
        self.generations += 1
        self.first_moment += FIRST_MOMENT_RATE * (gradient - self.first_moment)
        self.second_moment += SECOND_MOMENT_RATE * (gradient**2 - self.second_moment)
        mean = self.first_moment / (1 - (1 - FIRST_MOMENT_RATE) ** self.generations)
        mean_square = self.second_moment / (1 - (1 - SECOND_MOMENT_RATE) ** self.generations)
        self.weights -= learning_rate * (mean / (np.sqrt(mean_square) + EPSILON))


def unflatten(vectors: Floats, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Singles]:
    """Return the last axis of `vectors`, cut into float32 arrays of these names and shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(vectors.astype(np.float32), ends[:-1], axis=-1)
    return {
        name: part.reshape(*vectors.shape[:-1], *shapes[name])
        for name, part in zip(shapes, parts, strict=True)
    }
