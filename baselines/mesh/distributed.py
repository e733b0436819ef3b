"""What the schedulers that contend on a mesh have in common."""

from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.contending import check_window
from relay_gym.core.jit import Ints, inlined
from relay_gym.mesh.contention import WON, Contest, contend, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.scheduling import ScheduleSolver, new_solver, solve_schedules
from relay_gym.policies.compiled import Scheduler


class Links(NamedTuple):
    contest: Contest
    solver: ScheduleSolver  # each link's flow; its weight only orders the transmissions
    coins: Ints  # (link, run)


@inlined
def winners_send(contest: Contest, solver: ScheduleSolver, schedule: Ints) -> None:
    contend(contest)
    for link in range(len(contest.fates)):
        for run in range(schedule.shape[1]):
            solver.weights[link, run] *= contest.fates[link, run] == WON
    solve_schedules(solver, schedule)


class Distributed(Scheduler):
    """A scheduler whose memory is `Links`, or has one as its field `links`."""

    def __init__(self, scenario: Mesh, window: int | None = None) -> None:
        super().__init__(scenario)
        self.window = check_window(window)

    def settings(self) -> dict[str, Any]:
        return {"window": self.window}

    def new_memory(self, scenario: Mesh, runs: int) -> Any:
        contest = new_contest(scenario, self.window, runs)
        return Links(contest, new_solver(scenario, "greedy", runs), np.zeros_like(contest.fates))

    def counters(self, memory: Any) -> dict[str, Ints]:
        return {"ties": getattr(memory, "links", memory).contest.ties}
