"""Q-CSMA on a mesh, and RQ-CSMA, which remembers a schedule for each channel vector.

A link that wins the contention holds the channel with the odds e^u, if no link that it conflicts
with held it before. u is the greatest f(Q_u) − f(Q_v) of a flow with a packet, and
f(x) = log(1 + βx). Other links stay as they were, and the holders send.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.distributed import Distributed, Links
from relay_gym.checks import InputError
from relay_gym.core.contending import SILENT, draw_backoffs
from relay_gym.core.jit import Flags, Ints, Words, entry, inlined
from relay_gym.core.streams import HALF_RANGE
from relay_gym.mesh.contention import WON, contend
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import leads_on
from relay_gym.mesh.scheduling import offer, solve_schedules
from relay_gym.mesh.state import View

MAX_VARYING = 16
"""Links that are sometimes ON and sometimes OFF. With more, channel vectors hardly recur."""
MAX_BYTES = 2**31


class Holding(NamedTuple):
    links: Links
    beta: float
    by_channels: bool
    varying: Ints  # the links whose channels make the vector
    holds: Flags  # (run, vector, link)


@inlined
def _weigh(view: View, memory: Holding, link: int) -> None:
    """The link's odds e^u, or 0 without a packet."""
    graph, solver, (_, flows, runs) = view.graph, memory.links.solver, view.queues.shape
    for run in range(runs):
        solver.weights[link, run] = 0
    for flow in range(flows):
        here, there = (
            view.queues[graph.senders[link], flow],
            view.queues[graph.receivers[link], flow],
        )
        for run in range(runs if leads_on(view, link, flow) else 0):
            odds = (1 + memory.beta * here[run]) / (1 + memory.beta * there[run])
            offer(solver, link, flow, run, here[run], odds)


@entry
def csma(view: View, memory: Holding, random: Words, schedule: Ints) -> None:
    contest, solver, coins = memory.links
    links, runs = view.channels.shape
    draw_backoffs(contest.window, contest.backoffs, coins, random)
    for link in range(links):
        _weigh(view, memory, link)
        for run in range(runs if memory.by_channels else 0):
            if not view.channels[link, run]:
                contest.backoffs[link, run] = SILENT
    contend(contest)
    for run in range(runs):
        vector = 0
        for link in memory.varying:
            vector = 2 * vector + (view.channels[link, run] > 0)
        holds = memory.holds[run, vector]
        # No two winners conflict, so none sees another's change.
        for link in range(links):
            if contest.fates[link, run] == WON:
                holds[link], blocked, coin = False, False, coins[link, run]
                for other in range(links):
                    blocked |= holds[other] & contest.conflicts[link, other]
                holds[link] = (coin < (HALF_RANGE - coin) * solver.weights[link, run]) & (
                    not blocked
                )
        for link in range(links):
            solver.weights[link, run] *= holds[link]
    solve_schedules(solver, schedule)


class QCsma(Distributed):
    """Settings: `window` (W) and `beta` (β)."""

    rule = staticmethod(csma)
    by_channels = False

    def __init__(self, scenario: Mesh, window: int | None = None, beta: float = 1) -> None:
        super().__init__(scenario, window)
        self.beta = checks.positive("beta", beta)
        self._varying(scenario)

    def _varying(self, mesh: Mesh) -> Ints:
        varying = np.flatnonzero([self.by_channels and 0 < share < 1 for share in mesh.on_probs])
        if len(varying) > MAX_VARYING:
            raise InputError(
                "rq-csma-bp keeps a schedule for each channel vector, which helps only if vectors "
                f"recur. So it is limited to {MAX_VARYING} links that go ON and OFF, and this mesh "
                f"has {len(varying)}. Use q-csma or priority-backoff"
            )
        return varying

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "beta": self.beta}

    def new_memory(self, scenario: Mesh, runs: int) -> Holding:
        varying = self._varying(scenario)
        shape = (runs, 2 ** len(varying), len(scenario.links))
        if np.prod(shape) > MAX_BYTES:
            raise InputError(
                f"the remembered schedules would pass {MAX_BYTES >> 30} GiB. Use fewer runs"
            )
        links = super().new_memory(scenario, runs)
        return Holding(links, self.beta, self.by_channels, varying, np.zeros(shape, bool))

    def clear(self, memory: Holding, runs: Ints) -> None:
        memory.holds[runs] = False


class RqCsmaBackPressure(QCsma):
    """Only ON links contend."""

    by_channels = True
    needs_channels = "it keeps a schedule for each channel vector"
