"""MaxWeight (Tassiulas and Ephremides, 1992), and its greedy form. Pressure is Q_u − Q_v."""

from relay_gym.baselines.mesh.pressure import BackPressure
from relay_gym.mesh.description import Mesh


class MaxWeight(BackPressure):
    def __init__(self, scenario: Mesh) -> None:
        super().__init__(scenario, "exact")


class GreedyMaximal(BackPressure):
    def __init__(self, scenario: Mesh) -> None:
        super().__init__(scenario, "greedy")
