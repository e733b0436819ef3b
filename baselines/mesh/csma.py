"""`q-csma` (Ni, Tan and Srikant, 2012) and `rq-csma-bp` (after the RQ-CSMA of arXiv:1704.02837).

Both remember which links *hold* the channel, and change that set a little in each slot:

1. Each link draws one of W mini-slots, and contends.
2. A winner holds the channel with the odds e^u if no link that it conflicts with holds it, and
   otherwise lets go. u is the greatest f(Q_sender) − f(Q_receiver) of a flow with a packet, where
   f(x) = log(1 + βx). All other links stay as they were.
3. The holders send.

Q-CSMA remembers one set of holders. RQ-CSMA remembers one for each *channel vector*, which says
which links are ON, and only ON links contend.
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.distributed import Distributed
from relay_gym.checks import InputError
from relay_gym.core.contending import SILENT, draw_backoffs
from relay_gym.core.jit import Flags, Ints, Words, entry, inlined
from relay_gym.core.streams import HALF_RANGE
from relay_gym.mesh.contention import WON, Contest, contend, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import ScheduleSolver, offer, solve_schedules
from relay_gym.mesh.solvers import new_solver
from relay_gym.mesh.state import View

MAX_VARYING = 16
"""The limit on links that go ON and OFF. With more, channel vectors hardly recur."""
MAX_BYTES = 2**31
"""The limit on the size of `CsmaState.holds`."""


class CsmaState(NamedTuple):
    """The settings, the working arrays and the remembered holders of a batch."""

    contest: Contest
    solver: ScheduleSolver  # a link's weight is its odds
    coins: Ints  # (link, run): uniform below HALF_RANGE
    beta: float
    by_channels: bool  # True for RQ-CSMA
    varying_links: Ints  # those whose channels make up the channel vector; none for Q-CSMA
    holds: Flags  # (run, channel vector, link)


@inlined
def _set_odds(view: View, state: CsmaState, link: int) -> None:
    """Make the link's weight its odds e^u, or 0 if it has no packet."""
    _, flows, runs = view.queues.shape
    sender, receiver = view.graph.senders[link], view.graph.receivers[link]
    for run in range(runs):
        state.solver.weights[link, run] = 0
    for flow in range(flows):
        if has_route(view, link, flow):
            here, there = view.queues[sender, flow], view.queues[receiver, flow]
            for run in range(runs):
                odds = (1 + state.beta * here[run]) / (1 + state.beta * there[run])
                offer(state.solver, link, flow, run, here[run], odds)


@inlined
def _update_holders(state: CsmaState, holds: Flags, run: int) -> None:
    """Let each winner decide anew. No two winners conflict, so none sees another's change."""
    contest, links = state.contest, len(holds)
    for link in range(links):
        if contest.fates[link, run] == WON:
            holds[link] = False
            is_blocked = False
            for other in range(links):
                is_blocked |= holds[other] & contest.conflicts[link, other]
            coin, odds = state.coins[link, run], state.solver.weights[link, run]
            takes_hold = coin < (HALF_RANGE - coin) * odds  # with the chance odds / (1 + odds)
            holds[link] = takes_hold & (not is_blocked)


@entry
def csma(view: View, state: CsmaState, random: Words, schedule: Ints) -> None:
    """Update the holders by one round of contention, and write them into `schedule`."""
    contest, solver = state.contest, state.solver
    links, runs = view.channels.shape
    draw_backoffs(contest.window, contest.backoffs, state.coins, random)
    for link in range(links):
        _set_odds(view, state, link)
        if state.by_channels:
            for run in range(runs):
                if not view.channels[link, run]:
                    contest.backoffs[link, run] = SILENT
    contend(contest)
    for run in range(runs):
        channel_vector = 0  # as a binary number
        for link in state.varying_links:
            channel_vector = 2 * channel_vector + (view.channels[link, run] > 0)
        holds = state.holds[run, channel_vector]
        _update_holders(state, holds, run)
        for link in range(links):
            solver.weights[link, run] *= holds[link]
    solve_schedules(solver, schedule)


class QCsma(Distributed[CsmaState]):
    """Q-CSMA, which is blind to the channels.

    Args:
        scenario: The mesh.
        window: W, the number of mini-slots.
        beta: β in f(x) = log(1 + βx).
    """

    rule = staticmethod(csma)
    by_channels = False

    def __init__(self, scenario: Mesh, window: int | None = None, beta: float = 1) -> None:
        super().__init__(scenario, window)
        self.beta = checks.positive("beta", beta)
        self._varying_links(scenario)  # refuses at once a mesh with too many

    def _varying_links(self, mesh: Mesh) -> Ints:
        varying = np.flatnonzero([self.by_channels and 0 < share < 1 for share in mesh.on_probs])
        if len(varying) > MAX_VARYING:
            raise InputError(
                "rq-csma-bp keeps a schedule for each channel vector, which helps only if vectors "
                f"recur. So it is limited to {MAX_VARYING} links that go ON and OFF, and this mesh "
                f"has {len(varying)}. Use q-csma or priority-backoff"
            )
        return varying

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        return {**super().settings(), "beta": self.beta}

    def new_memory(self, scenario: Mesh, runs: int) -> CsmaState:
        """Return the state of a batch in which no link holds the channel."""
        links, varying_links = len(scenario.links), self._varying_links(scenario)
        shape = (runs, 2 ** len(varying_links), links)
        if np.prod(shape) > MAX_BYTES:
            raise InputError(
                f"the remembered schedules would pass {MAX_BYTES >> 30} GiB. Use fewer runs"
            )
        contest = new_contest(scenario, self.window, runs)
        solver = new_solver(scenario, "greedy", runs)
        coins, holds = np.zeros((links, runs), np.int64), np.zeros(shape, bool)
        return CsmaState(contest, solver, coins, self.beta, self.by_channels, varying_links, holds)

    def clear(self, memory: CsmaState, runs: Ints) -> None:
        """Make all links of these runs let go of the channel."""
        memory.holds[runs] = False


class RqCsmaBackPressure(QCsma):
    """RQ-CSMA, which remembers the holders for each channel vector. Its settings are Q-CSMA's."""

    by_channels = True
    needs_channels = "it keeps a schedule for each channel vector"
