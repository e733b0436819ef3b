"""Back-pressure on a mesh (Tassiulas and Ephremides, 1992), the core of `mws`, `gms` and `sp-bp`.

In each slot:

1. A flow's *pressure* on the link from u to v is Q_u − Q_v plus a fixed distance bias. Q counts
   the packets of the flow's group. In plain back-pressure each flow is a group, and the bias is 0.
2. Each link takes its ready flow of greatest pressure. The link's *weight* is that pressure times
   the packets that the link can expect to deliver.
3. The solver schedules a set of links of positive weight without conflicts.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry, inlined, kernel
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import ScheduleSolver, is_quick, new_solver, offer, solve_schedules
from relay_gym.mesh.state import View, new_schedule
from relay_gym.policies.compiled import Scheduler

TIE_BREAK = 2.0**-40
"""Weights fall by this share from link to link, so that lower indices win ties."""


class PressureState(NamedTuple):
    """The constants and the working arrays of back-pressure. Nothing carries over between slots."""

    groups: Ints  # (flow,): the group whose packets the flow's Q counts
    distance_bias: Floats  # (link, flow)
    backlogs: Floats  # (node, group, run): Q
    solver: ScheduleSolver


def new_pressure_state(mesh: Mesh, resolve: str, runs: int) -> PressureState:
    """Return the state of plain back-pressure, with "exact" or "greedy" schedules."""
    links, flows = len(mesh.links), len(mesh.flows)
    no_bias, backlogs = np.zeros((links, flows)), np.zeros((mesh.nodes, flows, runs))
    return PressureState(np.arange(flows), no_bias, backlogs, new_solver(mesh, resolve, runs))


@inlined
def _sum_backlogs(view: View, state: PressureState) -> None:
    nodes, flows, runs = view.queues.shape
    backlogs = state.backlogs
    for cell in range(backlogs.size):
        backlogs.flat[cell] = 0
    for node in range(nodes):
        for flow in range(flows):
            backlog = backlogs[node, state.groups[flow]]
            for run in range(runs):
                backlog[run] += view.queues[node, flow, run]


@kernel
def weigh_links(view: View, state: PressureState, shifts: Floats | None) -> None:
    """Write each link's flow of greatest pressure, and the link's weight, into `state.solver`.

    `shifts`, shaped (link, flow, run), is added to the pressures.
    """
    _, flows, runs = view.queues.shape
    solver, backlogs = state.solver, state.backlogs
    _sum_backlogs(view, state)
    for link in range(len(view.channels)):
        sender, receiver = view.graph.senders[link], view.graph.receivers[link]
        for run in range(runs):
            solver.weights[link, run] = 0
        for flow in range(flows):
            if not has_route(view, link, flow):
                continue
            group, bias = state.groups[flow], state.distance_bias[link, flow]
            here, there = backlogs[sender, group], backlogs[receiver, group]
            packets = view.queues[sender, flow]
            for run in range(runs):
                pressure = here[run] - there[run] + bias
                if shifts is not None:
                    pressure += shifts[link, flow, run]
                offer(solver, link, flow, run, packets[run], pressure)
        success = view.graph.success_probs[link] * (1 - TIE_BREAK * link)
        for run in range(runs):
            solver.weights[link, run] *= view.channels[link, run] * success


@entry
def back_pressure(view: View, state: PressureState, random: Words, schedule: Ints) -> None:
    """Write the back-pressure schedule of every run into `schedule`."""
    weigh_links(view, state, None)
    solve_schedules(state.solver, schedule)


class BackPressure(Scheduler[Mesh, View, PressureState]):
    """Plain back-pressure, whose schedules are "exact" or "greedy" as `resolve` says."""

    rule = staticmethod(back_pressure)

    def __init__(self, scenario: Mesh, resolve: str) -> None:
        super().__init__(scenario)
        self.resolve = resolve
        new_solver(scenario, resolve, 1)  # refuses at once a mesh that is too large
        self.slow = resolve == "exact" and not is_quick(scenario)

    def new_memory(self, scenario: Mesh, runs: int) -> PressureState:
        """Return the working arrays for a batch."""
        return new_pressure_state(scenario, self.resolve, runs)

    def shifted_schedule(self, view: View, state: PressureState, shifts: Floats) -> Ints:
        """Return its schedule when `shifts`, shaped (link, flow, run), adds to the pressures."""
        schedule = new_schedule(self.scenario, shifts.shape[-1])
        weigh_links(view, state, shifts)
        solve_schedules(state.solver, schedule)
        return schedule
