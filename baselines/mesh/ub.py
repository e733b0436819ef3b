"""`ub`: uniform back-off, the simplest scheduler of arXiv:1704.02837, carried over to links.

Every link with a packet draws one of W mini-slots, whatever its channel. Each winner of the
contention sends from its longest queue.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.mesh.distributed import Distributed, schedule_winners
from relay_gym.core.contending import SILENT, draw_backoffs
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.mesh.contention import Contest, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import ScheduleSolver, offer
from relay_gym.mesh.solvers import new_solver
from relay_gym.mesh.state import View


class UniformBackoffState(NamedTuple):
    """The working arrays of uniform back-off. Nothing that decides carries over between slots."""

    contest: Contest
    solver: ScheduleSolver  # a link's weight is the length of its longest queue
    coins: Ints  # (link, run): drawn with the back-offs, and not used


@entry
def uniform_backoff(view: View, state: UniformBackoffState, random: Words, schedule: Ints) -> None:
    """Write the winners of a contention with uniform back-offs into `schedule`."""
    contest, solver, coins = state
    _, flows, runs = view.queues.shape
    draw_backoffs(contest.window, contest.backoffs, coins, random)
    for link in range(len(view.channels)):
        sender = view.graph.senders[link]
        for run in range(runs):
            solver.weights[link, run] = 0
            for flow in range(flows):
                packets = view.queues[sender, flow, run] * has_route(view, link, flow)
                offer(solver, link, flow, run, packets, float(packets))
            if not solver.weights[link, run]:
                contest.backoffs[link, run] = SILENT
    schedule_winners(contest, solver, schedule)


class UniformBackoff(Distributed[UniformBackoffState]):
    """Uniform back-off in a `window` of W mini-slots."""

    rule = staticmethod(uniform_backoff)

    def new_memory(self, scenario: Mesh, runs: int) -> UniformBackoffState:
        """Return the working arrays for a batch."""
        contest = new_contest(scenario, self.window, runs)
        coins = np.zeros((len(scenario.links), runs), np.int64)
        return UniformBackoffState(contest, new_solver(scenario, "greedy", runs), coins)
