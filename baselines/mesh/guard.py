"""The guard on a mesh: while a run's backlog is above a threshold, MaxWeight schedules it.

`policies/guard.py` says why. On a mesh too large for the general methods of `mesh.solvers`, an
exact schedule costs many greedy ones, if it can be had at all. There `gms` guards any policy whose
own schedules are not exact.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.mesh.pressure import PressureState, back_pressure, new_pressure_state
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.solvers import general_method
from relay_gym.mesh.state import View, new_schedule
from relay_gym.policies.compiled import Scheduler
from relay_gym.policies.policy import Policy

LEAST_THRESHOLD = 300
PACKETS_PER_QUEUE = 20
"""`mws` itself keeps several packets in every queue, so the default threshold lies well above."""


class GuardState(NamedTuple):
    """The guard's threshold, working arrays and counts."""

    pressure: PressureState
    threshold: int
    max_weight_schedule: Ints
    backlog: Ints  # (run,)
    guarded_slots: Ints  # (run,): those so far in which the guard decided


@entry
def overrule(view: View, guard: GuardState, random: Words, schedule: Ints) -> None:
    """Replace `schedule` by MaxWeight's in each run whose backlog is above the threshold."""
    nodes, flows, runs = view.queues.shape
    for run in range(runs):
        guard.backlog[run] = 0
    for node in range(nodes):
        for flow in range(flows):
            for run in range(runs):
                guard.backlog[run] += view.queues[node, flow, run]
    is_solved = False  # in most slots no run needs MaxWeight's schedule
    for run in range(runs):
        if guard.backlog[run] > guard.threshold:
            if not is_solved:
                back_pressure(view, guard.pressure, random, guard.max_weight_schedule)
                is_solved = True
            guard.guarded_slots[run] += 1
            for place in range(len(schedule)):
                schedule[place, run] = guard.max_weight_schedule[place, run]


class MaxWeightGuard(Scheduler[Mesh, View, GuardState]):
    """Overrules another policy above a `threshold`, which by default grows with the mesh."""

    rule = staticmethod(overrule)

    def __init__(self, guarded: Policy[Mesh], threshold: int | None) -> None:
        super().__init__(scenario := guarded.scenario)
        if threshold is None:
            batch = max(flow.batch for flow in scenario.flows)
            threshold = max(LEAST_THRESHOLD, PACKETS_PER_QUEUE * scenario.queue_count * batch)
        self.threshold, self.resolve = threshold, "exact"
        if guarded.schedules != "exact" and general_method(scenario) is None:
            self.resolve = "greedy"
            self.notes = (
                f"{guarded.name} has no exact schedules, so on a mesh this large its guard is gms, "
                "which may be unstable.",
            )

    def new_memory(self, scenario: Mesh, runs: int) -> GuardState:
        """Return the working arrays for a batch."""
        pressure = new_pressure_state(scenario, self.resolve, runs)
        backlog, guarded = np.zeros((2, runs), np.int64)
        return GuardState(pressure, self.threshold, new_schedule(scenario, runs), backlog, guarded)

    def counters(self, memory: GuardState) -> dict[str, Ints]:
        """Return each run's number of slots in which the guard decided."""
        return {"guarded": memory.guarded_slots}
