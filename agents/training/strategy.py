"""Evolution strategies (Salimans et al., 2017): Adam on the losses of opposite changes."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from relay_gym.core.jit import Floats, Singles


@dataclasses.dataclass
class Strategy:
    vector: Floats
    momentum: Floats
    power: Floats
    age: int = 0

    @classmethod
    def at(cls, arrays: Mapping[str, Floats]) -> "Strategy":
        vector = np.concatenate([array.ravel() for array in arrays.values()], dtype=float)
        return cls(vector, np.zeros_like(vector), np.zeros_like(vector))

    def update(self, noise: Floats, losses: Floats, rate: float) -> None:
        """`losses` has, for each row of `noise`, the loss of adding it less that of subtracting."""
        gradient = (losses[:, None] * noise).mean(axis=0)
        self.age += 1
        self.momentum += 0.1 * (gradient - self.momentum)
        self.power += 0.01 * (gradient**2 - self.power)
        size = np.sqrt(self.power / (1 - 0.99**self.age)) + 1e-12
        self.vector -= rate * (self.momentum / (1 - 0.9**self.age) / size)


def named(vectors: Floats, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Singles]:
    """Cut the last axis into arrays of these shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = np.split(vectors.astype(np.float32), ends[:-1], axis=-1)
    return {
        name: part.reshape(*vectors.shape[:-1], *shapes[name])
        for name, part in zip(shapes, parts, strict=True)
    }
