"""The guard on a mesh. Where a mesh is too large for exact schedules, `gms` stands in."""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.mesh.pressure import BackPressure, PressureState, back_pressure
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.scheduling import exact_method
from relay_gym.mesh.state import View, new_schedule

LEAST_THRESHOLD = 300
PACKETS_A_QUEUE = 20
"""`mws` itself keeps several packets in every queue, so the default threshold lies well above."""


class Guard(NamedTuple):
    slope: PressureState
    threshold: int
    proposal: Ints
    backlog: Ints  # (run,): scratch
    taken: Ints  # (run,): slots so far


@entry
def overrule(view: View, guard: Guard, random: Words, schedule: Ints) -> None:
    (nodes, flows, runs), proposed = view.queues.shape, False
    for run in range(runs):
        guard.backlog[run] = 0
    for node in range(nodes):
        for flow in range(flows):
            for run in range(runs):
                guard.backlog[run] += view.queues[node, flow, run]
    for run in range(runs):
        if guard.backlog[run] > guard.threshold:
            if not proposed:
                back_pressure(view, guard.slope, random, guard.proposal)
            proposed = True
            guard.taken[run] += 1
            for place in range(len(schedule)):
                schedule[place, run] = guard.proposal[place, run]


class MaxWeightGuard(BackPressure):
    rule = staticmethod(overrule)  # type: ignore[assignment]

    def __init__(self, scenario: Mesh, threshold: int | None) -> None:
        is_exact = exact_method(scenario.conflicts()) is not None
        super().__init__(scenario, "exact" if is_exact else "greedy")
        batch = max(flow.batch for flow in scenario.flows)
        usual = max(LEAST_THRESHOLD, PACKETS_A_QUEUE * scenario.queue_count * batch)
        self.threshold = usual if threshold is None else threshold
        if not is_exact:
            self.notes = (
                "The mesh is too large for mws, so gms is the guard. It may be unstable.",
            )

    def new_memory(self, scenario: Mesh, runs: int) -> Guard:  # type: ignore[override]
        slope, proposal = super().new_memory(scenario, runs), new_schedule(scenario, runs)
        return Guard(slope, self.threshold, proposal, *np.zeros((2, runs), np.int64))

    def counters(self, memory: Guard) -> dict[str, Ints]:
        return {"guarded": memory.taken}
