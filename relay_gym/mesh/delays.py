"""Following each packet through a mesh, to measure its delay."""

from relay_gym.core.delays import Delays, count_delay, deliver, pop, push
from relay_gym.core.jit import Ints, entry, inlined
from relay_gym.mesh.losses import PACKETS, SLOTS_LEFT, Losses
from relay_gym.mesh.state import END, STRIDE, Meshes


@entry
def track_delays(delays: Delays, meshes: Meshes, schedule: Ints, slot: int) -> None:
    """Repeat in `delays` the moves of the slot just played. The meshes are not changed.

    `delays` holds every packet's slot of arrival, first in and first out, in the queue with the
    number `node * flows + flow`. A packet with a deadline needs no place there, as its slots left
    tell its age.
    """
    graph, losses, (flows, runs) = meshes.graph, meshes.losses, meshes.arrivals.shape
    for run in range(runs):
        for position in range(len(meshes.moved)):
            if schedule[position, run] == END:
                break
            link, flow = divmod(schedule[position, run], STRIDE)
            moved = meshes.moved[position, run]
            is_last_hop = graph.receivers[link] == graph.destinations[flow]
            if _has_deadline(losses, flow):
                _count_by_age(losses, delays, link, flow, run, moved * is_last_hop, slot)
                continue
            queue = graph.senders[link] * flows + flow
            for packet in range(moved):
                if is_last_hop:
                    deliver(delays, run, queue, flow, slot)
                    continue
                arrival_slot = pop(delays, run, queue)
                if packet < _joined(losses, link, run, moved):
                    push(delays, run, graph.receivers[link] * flows + flow, arrival_slot)
        for flow in range(flows):
            arrived = meshes.arrivals[flow, run] * meshes.batches[flow]
            if not _has_deadline(losses, flow):
                for _ in range(_admitted(losses, flow, run, arrived)):
                    push(delays, run, graph.sources[flow] * flows + flow, slot)


# Numba drops the branch for the other kind of mesh only where `losses` is an argument.
@inlined
def _has_deadline(losses: Losses | None, flow: int) -> bool:
    return False if losses is None else losses.deadlines[flow] > 0


@inlined
def _joined(losses: Losses | None, link: int, run: int, moved: int) -> int:
    return moved if losses is None else losses.joined[link, run]


@inlined
def _admitted(losses: Losses | None, flow: int, run: int, arrived: int) -> int:
    return arrived if losses is None else losses.admitted[flow, run]


@inlined
def _count_by_age(
    losses: Losses | None, delays: Delays, link: int, flow: int, run: int, packets: int, slot: int
) -> None:
    """Count the delays of the `packets` with a deadline that a link has just delivered."""
    if losses is None:
        return
    row = losses.first_taken[link]
    while packets:
        delay = losses.deadlines[flow] - losses.taken[row, SLOTS_LEFT, run] + 1
        for _ in range(losses.taken[row, PACKETS, run]):
            count_delay(delays, run, flow, delay, slot)
        packets, row = packets - losses.taken[row, PACKETS, run], row + 1
