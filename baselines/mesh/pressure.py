"""Back-pressure on a mesh, of which `mws`, `gms` and `sp-bp` are cases.

A flow's pressure on the link from u to v is Q_u − Q_v plus a fixed lift, where Q counts the flow's
group of flows. A link's weight is its expected rate times the greatest pressure of a ready flow.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words, entry, kernel
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import leads_on
from relay_gym.mesh.scheduling import ScheduleSolver, is_quick, new_solver, offer, solve_schedules
from relay_gym.mesh.state import View, new_schedule
from relay_gym.policies.compiled import Scheduler

TIE = 2.0**-40
"""Weights fall by this share from link to link, so that lower indices win ties."""


class PressureState(NamedTuple):
    groups: Ints  # (flow,)
    distance_bias: Floats  # (link, flow)
    heights: Floats  # (node, group, run): scratch, for Q
    solver: ScheduleSolver


@kernel
def weigh(view: View, slope: PressureState, shifts: Floats | None) -> None:
    """Give the chooser each link's flow of greatest pressure, and the link's weight.

    `shifts`, shaped (link, flow, run), is added to the pressures.
    """
    (nodes, flows, runs), solver, heights = view.queues.shape, slope.solver, slope.heights
    for cell in range(heights.size):
        heights.flat[cell] = 0
    for node in range(nodes):
        for flow in range(flows):
            height = heights[node, slope.groups[flow]]
            for run in range(runs):
                height[run] += view.queues[node, flow, run]
    for link in range(len(view.channels)):
        sender, receiver = view.graph.senders[link], view.graph.receivers[link]
        for run in range(runs):
            solver.weights[link, run] = 0
        for flow in range(flows):
            here, there = heights[sender, slope.groups[flow]], heights[receiver, slope.groups[flow]]
            packets, lift = view.queues[sender, flow], slope.distance_bias[link, flow]
            for run in range(runs if leads_on(view, link, flow) else 0):
                pressure = here[run] - there[run] + lift
                if shifts is not None:
                    pressure += shifts[link, flow, run]
                offer(solver, link, flow, run, packets[run], pressure)
        success = view.graph.success_probs[link] * (1 - TIE * link)
        for run in range(runs):
            solver.weights[link, run] *= view.channels[link, run] * success


@entry
def back_pressure(view: View, slope: PressureState, random: Words, schedule: Ints) -> None:
    weigh(view, slope, None)
    solve_schedules(slope.solver, schedule)


class BackPressure(Scheduler):
    """Each flow is a group of its own, and has no lift."""

    rule = staticmethod(back_pressure)

    def __init__(self, scenario: Mesh, resolve: str) -> None:
        super().__init__(scenario)
        self.resolve = resolve
        new_solver(scenario, resolve, 1)  # refuse now a mesh that is too large
        self.slow = resolve == "exact" and not is_quick(scenario)

    def slope(self, mesh: Mesh) -> tuple[Ints, Floats]:
        return np.arange(len(mesh.flows)), np.zeros((len(mesh.links), len(mesh.flows)))

    def new_memory(self, scenario: Mesh, runs: int) -> PressureState:
        groups, distance_bias = self.slope(scenario)
        heights = np.zeros((scenario.nodes, groups.max() + 1, runs))
        return PressureState(
            groups, distance_bias, heights, new_solver(scenario, self.resolve, runs)
        )

    def shifted(self, view: View, slope: PressureState, shifts: Floats) -> Ints:
        """Its schedule, with these added to the pressures."""
        schedule = new_schedule(self.scenario, shifts.shape[-1])
        weigh(view, slope, shifts)
        solve_schedules(slope.solver, schedule)
        return schedule
