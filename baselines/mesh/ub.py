"""Uniform back-off: every link with a packet contends, and a winner sends its longest queue."""

from relay_gym.baselines.mesh.distributed import Distributed, Links, winners_send
from relay_gym.core.contending import SILENT, draw_backoffs
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.mesh.rules import leads_on
from relay_gym.mesh.scheduling import offer
from relay_gym.mesh.state import View


@entry
def uniform_backoff(view: View, links: Links, random: Words, schedule: Ints) -> None:
    contest, solver, (_, flows, runs) = links.contest, links.solver, view.queues.shape
    draw_backoffs(contest.window, contest.backoffs, links.coins, random)
    for link in range(len(view.channels)):
        for run in range(runs):
            solver.weights[link, run] = 0
            for flow in range(flows):
                packets = view.queues[view.graph.senders[link], flow, run] * leads_on(
                    view, link, flow
                )
                offer(solver, link, flow, run, packets, float(packets))
            if not solver.weights[link, run]:
                contest.backoffs[link, run] = SILENT
    winners_send(contest, solver, schedule)


class UniformBackoff(Distributed):
    rule = staticmethod(uniform_backoff)
