"""The queues of a *lossy* mesh, which is one with finite buffers or with deadlines.

A queue is still a count. For a flow with a deadline, its packets are also counted by the slot in
which they expire, so that they age without being touched. Packets of one queue that expire together
are a *cohort*.

`rules.step` says when each of these helpers acts. Their first argument is None on a mesh without
loss, where Numba then compiles nothing but the first branch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relay_gym.core.jit import Index, Ints, inlined
from relay_gym.core.observing import BACKLOG, LOST

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

NO_LIMIT = 2**62
"""The entry of `buffers` for a node whose queues have no limit."""
SLOTS_LEFT, PACKETS = range(2)
"""The two numbers of a cohort in `Losses.taken`."""


class Losses(NamedTuple):
    """What a batch of lossy meshes holds besides the lengths of its queues.

    Attributes:
        buffers: (node,). The packets that each of the node's queues holds, or `NO_LIMIT`.
        deadlines: (flow,). The slots that a new packet has left, or 0 if the flow has no deadline.
        slots_left: (node, flow, run). Those of the queue's most urgent packet, or 0 if it has no
            packet with a deadline.
        cohorts: (node, flow, longest deadline + 1, run). The packets by their slots left, in a ring
            that begins at `clock`.
        clock: (1,). The place in that ring of packets with no slot left. It moves on in each slot.
        first_taken: (link,). Where the link's rows begin in `taken`.
        taken: (row, 2, run). The cohorts that each link took in the last slot, most urgent first.
        joined: (link, run). How many of the packets that it moved found room in their next queue.
        admitted: (flow, run). How many of the last slot's arrivals found room.
        arrived: (flow, run). The packets that have arrived in this episode.
        lost: (flow, run). Those of them that were lost.
    """

    buffers: Ints
    deadlines: Ints
    slots_left: Ints
    cohorts: Ints
    clock: Ints
    first_taken: Ints
    taken: Ints
    joined: Ints
    admitted: Ints
    arrived: Ints
    lost: Ints


def limits_of(mesh: "Mesh") -> tuple[Ints, Ints]:
    """Return a mesh's `buffers` and `deadlines`, as `Losses` has them."""
    buffers = [size or NO_LIMIT for size in mesh.buffers]
    return np.array(buffers, np.int64), np.array([f.deadline or 0 for f in mesh.flows], np.int64)


def new_losses(mesh: "Mesh", runs: int) -> Losses | None:
    """Return the arrays for a batch of empty meshes, or None if the mesh loses nothing."""
    if not mesh.is_lossy:
        return None
    buffers, deadlines = limits_of(mesh)
    queues, longest = (mesh.nodes, len(deadlines)), int(deadlines.max())
    most_cohorts = np.array([min(link.most_packets, longest) for link in mesh.links], np.int64)
    admitted, arrived, lost = np.zeros((3, len(deadlines), runs), np.int64)
    return Losses(
        buffers=buffers,
        deadlines=deadlines,
        slots_left=np.zeros((*queues, runs), np.int64),
        cohorts=np.zeros((*queues, longest + 1, runs), np.int64),
        clock=np.zeros(1, np.int64),
        first_taken=most_cohorts.cumsum() - most_cohorts,
        taken=np.zeros((most_cohorts.sum(), 2, runs), np.int64),
        joined=np.zeros((len(mesh.links), runs), np.int64),
        admitted=admitted,
        arrived=arrived,
        lost=lost,
    )


def give_full_deadlines(losses: Losses, queues: Ints, runs: Ints) -> None:
    """Treat the packets that these runs start with as if they had just arrived."""
    for flow in np.flatnonzero(losses.deadlines):
        deadline, packets = losses.deadlines[flow], queues[:, flow, runs]
        losses.cohorts[:, flow, _place(losses, deadline), runs] = packets
        losses.slots_left[:, flow, runs] = deadline * (packets > 0)


@inlined
def clear(losses: Losses | None, run: int) -> None:
    """Empty one run's queues, and set its counts to 0."""
    if losses is None:
        return
    nodes, flows, places, _ = losses.cohorts.shape
    for flow in range(flows):
        losses.arrived[flow, run] = losses.lost[flow, run] = 0
        for node in range(nodes):
            if losses.slots_left[node, flow, run]:
                losses.slots_left[node, flow, run] = 0
                for place in range(places):
                    losses.cohorts[node, flow, place, run] = 0


@inlined
def _place(losses: Losses, slots_left: int) -> np.uint64:
    """Return where in the ring the packets with these slots left are counted."""
    place, places = losses.clock[0] + slots_left, losses.cohorts.shape[2]
    return np.uint64(place - places * (place >= places))


@inlined
def _remove_most_urgent(
    losses: Losses, node: Index, flow: Index, run: int, at_most: int, waiting: int
) -> int:
    """Remove up to `at_most` packets of the most urgent cohort, and return their number.

    The queue holds `waiting` packets, and its length is left to the caller.
    """
    slots_left = losses.slots_left[node, flow, run]
    packets = min(at_most, losses.cohorts[node, flow, _place(losses, slots_left), run])
    losses.cohorts[node, flow, _place(losses, slots_left), run] -= packets
    if packets == waiting:
        slots_left = 0
    else:
        while not losses.cohorts[node, flow, _place(losses, slots_left), run]:
            slots_left += 1
    losses.slots_left[node, flow, run] = slots_left
    return packets


@inlined
def take_most_urgent(
    losses: Losses | None,
    link: Index,
    sender: Index,
    flow: Index,
    run: int,
    packets: int,
    waiting: int,
) -> None:
    """Move the most urgent `packets` of the `waiting` ones from their cohorts into `taken`."""
    if losses is None:
        return
    if losses.deadlines[flow]:
        row = losses.first_taken[link]
        while packets:
            losses.taken[row, SLOTS_LEFT, run] = losses.slots_left[sender, flow, run]
            count = _remove_most_urgent(losses, sender, flow, run, packets, waiting)
            losses.taken[row, PACKETS, run] = count
            packets, waiting, row = packets - count, waiting - count, row + 1


@inlined
def _add_cohort(
    losses: Losses, node: Index, flow: Index, run: int, packets: int, slots_left: int
) -> None:
    losses.cohorts[node, flow, _place(losses, slots_left), run] += packets
    least = losses.slots_left[node, flow, run]
    losses.slots_left[node, flow, run] = min(least, slots_left) if least else slots_left


@inlined
def _lose(losses: Losses, outcome: Ints, flow: Index, run: int, packets: int) -> None:
    losses.lost[flow, run] += packets
    outcome[LOST, run] += packets
    outcome[BACKLOG, run] -= packets


@inlined
def join_next_queue(
    losses: Losses | None,
    outcome: Ints,
    link: Index,
    receiver: Index,
    flow: Index,
    run: int,
    packets: int,
    waiting: int,
) -> int:
    """Return how many of a link's `packets` fit behind those `waiting`, and lose the others.

    They join in the order taken, so the least urgent are lost.
    """
    if losses is None:
        return packets
    joined = min(packets, losses.buffers[receiver] - waiting)
    losses.joined[link, run] = joined
    _lose(losses, outcome, flow, run, packets - joined)
    if losses.deadlines[flow]:
        row, rest = losses.first_taken[link], joined
        while rest:
            count = min(rest, losses.taken[row, PACKETS, run])
            _add_cohort(losses, receiver, flow, run, count, losses.taken[row, SLOTS_LEFT, run])
            rest, row = rest - count, row + 1
    return joined


@inlined
def admit(
    losses: Losses | None,
    outcome: Ints,
    source: Index,
    flow: Index,
    run: int,
    packets: int,
    waiting: int,
) -> int:
    """Return how many arriving `packets` fit behind those `waiting`, and lose the others."""
    if losses is None:
        return packets
    admitted = min(packets, losses.buffers[source] - waiting)
    losses.arrived[flow, run] += packets
    losses.admitted[flow, run] = admitted
    _lose(losses, outcome, flow, run, packets - admitted)
    if losses.deadlines[flow] and admitted:
        _add_cohort(losses, source, flow, run, admitted, losses.deadlines[flow])
    return admitted


@inlined
def age(losses: Losses | None, outcome: Ints, queues: Ints, hops: Ints) -> None:
    """Give every packet one slot less, and lose those that then have fewer than hops to go."""
    if losses is None:
        return
    nodes, flows, places, runs = losses.cohorts.shape
    if places == 1:  # no flow has a deadline
        return
    for node in range(nodes):
        at_node, any_waiting = losses.slots_left[node], 0
        for cell in range(at_node.size):
            any_waiting |= at_node.flat[cell]
        if not any_waiting:
            continue
        for flow in range(flows):
            slots_left, hops_to_go, late = at_node[flow], hops[node, flow], 0
            for run in range(runs):
                late += (slots_left[run] > 0) & (slots_left[run] <= hops_to_go)
            if late:
                _drop_late(losses, outcome, queues, node, flow, hops_to_go)
        for cell in range(at_node.size):
            at_node.flat[cell] -= at_node.flat[cell] > 0
    losses.clock[0] = _place(losses, 1)


@inlined
def _drop_late(
    losses: Losses, outcome: Ints, queues: Ints, node: Index, flow: Index, hops_to_go: int
) -> None:
    """Lose a queue's packets that will have fewer slots left than hops to go, once they age."""
    for run in range(queues.shape[2]):
        while 0 < losses.slots_left[node, flow, run] <= hops_to_go:
            waiting = queues[node, flow, run]
            packets = _remove_most_urgent(losses, node, flow, run, waiting, waiting)
            queues[node, flow, run] -= packets
            _lose(losses, outcome, flow, run, packets)
