"""What the schedulers that contend on a mesh have in common.

Each link picks a back-off, which is one of W mini-slots. `mesh/contention.py` finds the winners.
"""

from typing import Any

from relay_gym.core.contending import check_window
from relay_gym.core.jit import Ints, inlined
from relay_gym.core.protocols import MemoryT
from relay_gym.mesh.contention import WON, Contest, contend
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.scheduling import ScheduleSolver, solve_schedules
from relay_gym.mesh.state import View
from relay_gym.policies.compiled import Scheduler


@inlined
def schedule_winners(contest: Contest, solver: ScheduleSolver, schedule: Ints) -> None:
    """Play out the back-offs, and write the winners that have a positive weight into `schedule`.

    Winners never conflict, so their weights only set the order in which they send.
    """
    contend(contest)
    for link in range(len(contest.fates)):
        for run in range(schedule.shape[1]):
            solver.weights[link, run] *= contest.fates[link, run] == WON
    solve_schedules(solver, schedule)


class Distributed(Scheduler[Mesh, View, MemoryT]):
    """A scheduler whose links contend in a `window` of W mini-slots. Its memory has a `contest`."""

    def __init__(self, scenario: Mesh, window: int | None = None) -> None:
        super().__init__(scenario)
        self.window = check_window(window)

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        return {"window": self.window}

    def counters(self, memory: Any) -> dict[str, Ints]:
        """Return each run's number of slots in which INTENT messages collided."""
        return {"ties": memory.contest.ties}
