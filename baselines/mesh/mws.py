"""`mws` and `gms`: plain back-pressure, with exact and with greedy schedules.

A flow's pressure on the link from u to v is its Q_u − Q_v. `pressure.py` has the kernel.
"""

from relay_gym.baselines.mesh.pressure import BackPressure
from relay_gym.mesh.description import Mesh


class MaxWeight(BackPressure):
    """MaxWeight (Tassiulas and Ephremides, 1992) plays the schedule of greatest total weight.

    This is the policy `mws`. A link's weight is the greatest pressure Q_u − Q_v of its ready flows,
    times the packets that it can carry now, times its `success_prob`. It is also multiplied by 1 −
    link / 2⁴⁰, so that lower indices win ties.
    """

    schedules = "exact"

    def __init__(self, scenario: Mesh) -> None:
        super().__init__(scenario, "exact")


class GreedyMaximal(BackPressure):
    """Greedy maximal scheduling takes links by falling weight, and skips each conflict.

    Lin and Shroff (2006) analyse it. Unlike MaxWeight, it can be unstable below load 1.
    """

    schedules = "greedy"

    def __init__(self, scenario: Mesh) -> None:
        super().__init__(scenario, "greedy")
