"""`edf`: earliest deadline first, along the shortest routes.

It makes only safe moves that lower a packet's hops to go. The pressure of such a move is 1 over its
slots to spare, so among packets that have as far to go, the earliest deadline wins. As in
back-pressure, a link's weight is its expected rate times its greatest pressure.
"""

from relay_gym.baselines.mesh.pressure import (
    BackPressure,
    PressureState,
    clear_backlogs,
    sum_backlogs,
    weigh_by_rate,
)
from relay_gym.baselines.mesh.safe_moves import NO_DEADLINE, is_safe, slots_to_spare
from relay_gym.core.jit import Ints, Words, entry, inlined
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.scheduling import offer, solve_schedules
from relay_gym.mesh.solvers import resolve_used
from relay_gym.mesh.state import View


@inlined
def _pressure(
    buffers: Ints | None, view: View, sender: int, receiver: int, flow: int, run: int
) -> float:
    """Return a move's pressure, or 0 if it is not safe. Without loss, `buffers` is None."""
    if buffers is None:
        return 1 / (NO_DEADLINE - view.graph.hops[receiver, flow])
    spare = max(slots_to_spare(view, sender, receiver, flow, run), 1)
    return is_safe(view, sender, receiver, flow, run, 0.0) / spare


@entry
def earliest_deadline(view: View, state: PressureState, random: Words, schedule: Ints) -> None:
    """Write the schedule of `edf` for every run into `schedule`."""
    (_, flows, runs), hops, solver = view.queues.shape, view.graph.hops, state.solver
    for cell in range(solver.weights.size):
        solver.weights.flat[cell] = 0
    busy_nodes = sum_backlogs(view, state)
    for node in state.busy_nodes[:busy_nodes]:
        for link in state.outgoing[state.starts[node] : state.starts[node + 1]]:
            receiver = view.graph.receivers[link]
            for flow in range(flows):
                if state.occupied[node, flow] and 0 <= hops[receiver, flow] < hops[node, flow]:
                    for run in range(runs):
                        pressure = _pressure(view.buffers, view, node, receiver, flow, run)
                        offer(solver, link, flow, run, view.queues[node, flow, run], pressure)
            weigh_by_rate(view, solver.weights, link)
    clear_backlogs(state, busy_nodes)
    solve_schedules(solver, schedule)


class EarliestDeadlineFirst(BackPressure):
    """Earliest deadline first. Without deadlines, it sends what it can along shortest routes.

    Args:
        scenario: The mesh.
        resolve: Whether schedules are "exact", "greedy" or "auto". By default they are exact
            wherever that is possible.
    """

    rule = staticmethod(earliest_deadline)
    shifted_schedule = None  # type: ignore[assignment]  # `OnTopOf` has no pressures to add to

    def __init__(self, scenario: Mesh, resolve: str | None = None) -> None:
        super().__init__(scenario, resolve)

    def settings(self) -> dict[str, object]:
        """Return whether its schedules are exact or greedy, and any remarks of a tuning."""
        return {"resolve": resolve_used(self.scenario, self.resolve), **self.remarks}
