"""Back-pressure on a mesh (Tassiulas and Ephremides, 1992), the core of `mws`, `gms` and `sp-bp`.

In each slot:

1. A flow's *pressure* on the link from u to v is Q_u − Q_v plus a fixed distance bias. Q counts
   the packets of the flow's group. In plain back-pressure each flow is a group, and the bias is 0.
2. Each link takes its ready flow of greatest pressure. The link's *weight* is that pressure times
   the packets that the link can expect to deliver.
3. The solver schedules a set of links of positive weight without conflicts.

`sp_bp` explains the variants that `power`, `lookahead` and `sharpness` give, and those for a
lossy mesh.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.baselines.mesh.safe_moves import is_safe, slots_to_spare
from relay_gym.core.jit import Floats, Index, Ints, Words, entry, inlined, kernel
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.graph import links_by_sender
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import ScheduleSolver, offer, solve_schedules
from relay_gym.mesh.solvers import is_slow, new_solver
from relay_gym.mesh.state import View, new_schedule
from relay_gym.policies.compiled import Scheduler

TIE_BREAK = 2.0**-40
"""Weights fall by this share from link to link, so that lower indices win ties."""
FEW_RUNS = 4
"""A queue that holds packets in under one run of this many is visited in those runs alone."""


class PressureState(NamedTuple):
    """The constants and the working arrays of back-pressure. Nothing carries over between slots."""

    groups: Ints  # (flow,): the group whose packets the flow's Q counts
    distance_bias: Floats  # (link, flow)
    outgoing: Ints  # (link,): the links in the order of their senders
    starts: Ints  # (node + 1,): where each node's links begin in `outgoing`
    backlogs: Floats  # (node, group, run): Q to the `power`; all 0 between slots
    busy_nodes: Ints  # (node,): a list of the nodes that hold a packet in any run
    occupied: Ints  # (node, flow): the number of runs in which the queue holds a packet
    holding: Ints  # (run + 1,): a list of those runs, for one queue
    solver: ScheduleSolver
    power: float = 1.0
    lookahead: float = 0.0
    sharpness: float = 1.0
    # These act only on a lossy mesh.
    safe_moves: bool = False
    ingress: float = 0.0
    margin: float = 0.0
    urgency_factors: Floats = np.ones(1)  # by the slots to spare; the last is for any more


def new_pressure_state(mesh: Mesh, resolve: str | None, runs: int) -> PressureState:
    """Return the state of plain back-pressure, with schedules as `resolve` says."""
    links, flows = len(mesh.links), len(mesh.flows)
    outgoing, starts = links_by_sender(mesh.graph)
    return PressureState(
        groups=np.arange(flows),
        distance_bias=np.zeros((links, flows)),
        outgoing=outgoing,
        starts=starts,
        backlogs=np.zeros((mesh.nodes, flows, runs)),
        busy_nodes=np.zeros(mesh.nodes, np.int64),
        occupied=np.zeros((mesh.nodes, flows), np.int64),
        holding=np.zeros(runs + 1, np.int64),
        solver=new_solver(mesh, resolve, runs),
    )


@kernel
def weigh_links(view: View, state: PressureState, shifts: Floats | None) -> None:
    """Write each link's flow of greatest pressure, and the link's weight, into `state.solver`.

    `shifts`, shaped (link, flow, run), is added to the pressures. Only the links out of queues
    that hold packets are looked at, so the cost follows the packets.
    """
    flows, weights = view.queues.shape[1], state.solver.weights
    for cell in range(weights.size):
        weights.flat[cell] = 0
    is_plain = state.lookahead == 0 and state.ingress == 0 and len(state.urgency_factors) == 1
    busy_nodes = state.busy_nodes[: sum_backlogs(view, state)]
    for node in busy_nodes:
        links = state.outgoing[state.starts[node] : state.starts[node + 1]]
        if is_plain:
            for flow in range(flows):
                if state.occupied[node, flow]:
                    _offer_queue(view, state, node, flow, links, shifts)
        else:
            _offer_variant(view, state, node, shifts)
        for link in links:
            if state.sharpness != 1:
                _raise_to(weights[link], state.sharpness)
            weigh_by_rate(view, weights, link)
    clear_backlogs(state, len(busy_nodes))


@inlined
def weigh_by_rate(view: View, weights: Floats, link: int) -> None:
    """Multiply the link's weight in each run by the packets that it can expect to deliver."""
    success = view.graph.success_probs[link] * (1 - TIE_BREAK * link)
    for run in range(weights.shape[1]):
        weights[link, run] *= view.channels[link, run] * success


@inlined
def clear_backlogs(state: PressureState, busy_nodes: int) -> None:
    """Set `backlogs` to 0 again, given the number that `sum_backlogs` returned."""
    for node in state.busy_nodes[:busy_nodes]:
        backlogs = state.backlogs[node]
        for cell in range(backlogs.size):
            backlogs.flat[cell] = 0


@inlined
def sum_backlogs(view: View, state: PressureState) -> int:
    """List the `busy_nodes`, fill `occupied` and `backlogs` for them, and return their number."""
    (nodes, flows, runs), count = view.queues.shape, 0
    for node in range(nodes):
        queues, any_packets = view.queues[node], 0
        for cell in range(queues.size):
            any_packets |= queues.flat[cell]
        if not any_packets:
            continue
        state.busy_nodes[count], count = node, count + 1
        for flow in range(flows):
            packets, occupied = queues[flow], 0
            for run in range(runs):
                occupied += packets[run] > 0
            state.occupied[node, flow] = occupied
            if occupied:
                backlog = state.backlogs[node, state.groups[flow]]
                for run in range(runs):
                    backlog[run] += packets[run]
        if state.power != 1:
            _raise_to(state.backlogs[node], state.power)
    return count


@inlined
def _raise_to(values: Floats, power: float) -> None:
    """Raise each value to a positive power, in place."""
    for cell in range(values.size):
        value = values.flat[cell]
        if value != 0 and value != 1:  # Most are, and a power takes long.
            values.flat[cell] = value**power


@inlined
def _least_ahead(view: View, state: PressureState, node: Index, flow: int, run: int) -> float:
    """Return the flow's least backlog one hop on from a node that has a route for it."""
    least = np.inf if view.graph.hops[node, flow] > 0 else 0.0
    for link in state.outgoing[state.starts[node] : state.starts[node + 1]]:
        if least == 0:
            break
        if has_route(view, link, flow):
            least = min(least, state.backlogs[view.graph.receivers[link], state.groups[flow], run])
    return least


@inlined
def pressure_of(
    view: View,
    state: PressureState,
    sender: Index,
    receiver: Index,
    flow: int,
    run: int,
    bias: float,
) -> float:
    """Return a flow's pressure on a link whose distance bias is `bias`, after `sum_backlogs`."""
    group = state.groups[flow]
    here, there = state.backlogs[sender, group, run], state.backlogs[receiver, group, run]
    pressure = here - there + bias
    if state.ingress > 0:
        source = view.graph.sources[flow]
        pressure += state.ingress * (here * (sender == source) - there * (receiver == source))
    if state.lookahead > 0:
        ahead = _least_ahead(view, state, sender, flow, run)
        pressure += state.lookahead * (ahead - _least_ahead(view, state, receiver, flow, run))
    return pressure


# These two take `view.buffers` apart from the view, so that Numba drops them if it is None.
@inlined
def may_move(
    buffers: Ints | None,
    view: View,
    state: PressureState,
    sender: Index,
    receiver: Index,
    flow: int,
    run: int,
) -> bool:
    """Return whether the rule allows this move. One with `safe_moves` allows only those."""
    if buffers is None:
        return True
    return (not state.safe_moves) | is_safe(view, sender, receiver, flow, run, state.margin)


@inlined
def urgency_factor(
    buffers: Ints | None,
    view: View,
    state: PressureState,
    sender: Index,
    receiver: Index,
    flow: int,
    run: int,
) -> float:
    """Return what the urgency of a safe move's packet multiplies its pressure by."""
    if buffers is None:
        return 1.0
    spare, factors = slots_to_spare(view, sender, receiver, flow, run), state.urgency_factors
    return factors[min(max(spare, 0), len(factors) - 1)]


@inlined
def _list_holding(state: PressureState, packets: Ints) -> None:
    """Fill `state.holding` with the runs in which a queue has packets."""
    count = 0
    for run in range(len(packets)):
        state.holding[np.uint64(count)] = run
        count += packets[run] > 0


@inlined
def _offer_queue(
    view: View, state: PressureState, node: int, flow: int, links: Ints, shifts: Floats | None
) -> None:
    """Offer the flow's pressure to each of the `links`, which are those out of the node.

    This is the quick way, for a rule without `lookahead`, `ingress` and urgency.
    """
    packets, occupied = view.queues[node, flow], state.occupied[node, flow]
    runs, group = len(packets), state.groups[flow]
    is_sparse = occupied * FEW_RUNS < runs
    if is_sparse:
        _list_holding(state, packets)
    for link in links:
        if not has_route(view, link, flow):
            continue
        receiver, bias = view.graph.receivers[link], state.distance_bias[link, flow]
        here, there = state.backlogs[node, group], state.backlogs[receiver, group]
        if is_sparse:
            for run in state.holding[:occupied]:
                pressure = _shifted(here[run] - there[run] + bias, shifts, link, flow, run)
                is_allowed = may_move(view.buffers, view, state, node, receiver, flow, run)
                offer(state.solver, link, flow, run, is_allowed, pressure)
        else:  # The same in every run, which vectorises.
            for run in range(runs):
                pressure = _shifted(here[run] - there[run] + bias, shifts, link, flow, run)
                is_allowed = may_move(view.buffers, view, state, node, receiver, flow, run)
                offer(state.solver, link, flow, run, packets[run] * is_allowed, pressure)


@kernel
def _offer_variant(view: View, state: PressureState, node: int, shifts: Floats | None) -> None:
    """Offer the pressures of all a node's queues, for a rule with any settings."""
    for flow in range(view.queues.shape[1]):
        if not state.occupied[node, flow]:
            continue
        _list_holding(state, view.queues[node, flow])
        for link in state.outgoing[state.starts[node] : state.starts[node + 1]]:
            if not has_route(view, link, flow):
                continue
            receiver, bias = view.graph.receivers[link], state.distance_bias[link, flow]
            for run in state.holding[: state.occupied[node, flow]]:
                pressure = pressure_of(view, state, node, receiver, flow, run, bias)
                pressure = _shifted(pressure, shifts, link, flow, run)
                pressure *= urgency_factor(view.buffers, view, state, node, receiver, flow, run)
                is_allowed = may_move(view.buffers, view, state, node, receiver, flow, run)
                offer(state.solver, link, flow, run, is_allowed, pressure)


@inlined
def _shifted(pressure: float, shifts: Floats | None, link: int, flow: int, run: int) -> float:
    if shifts is None:
        return pressure
    return pressure + shifts[link, flow, run]


@entry
def back_pressure(view: View, state: PressureState, random: Words, schedule: Ints) -> None:
    """Write the back-pressure schedule of every run into `schedule`."""
    weigh_links(view, state, None)
    solve_schedules(state.solver, schedule)


class BackPressure(Scheduler[Mesh, View, PressureState]):
    """Plain back-pressure, with schedules as `resolve` says (see `mesh.solvers`)."""

    rule = staticmethod(back_pressure)

    def __init__(self, scenario: Mesh, resolve: str | None) -> None:
        super().__init__(scenario)
        self.resolve = resolve
        self.remarks: dict[str, object] = {}  # on the tuning that chose its settings
        self.slow = is_slow(scenario, resolve)  # This also refuses a mesh that is too large.

    def new_memory(self, scenario: Mesh, runs: int) -> PressureState:
        """Return the working arrays for a batch."""
        return new_pressure_state(scenario, self.resolve, runs)

    def shifted_schedule(self, view: View, state: PressureState, shifts: Floats) -> Ints:
        """Return its schedule when `shifts`, shaped (link, flow, run), adds to the pressures."""
        schedule = new_schedule(self.scenario, shifts.shape[-1])
        weigh_links(view, state, shifts)
        solve_schedules(state.solver, schedule)
        return schedule
