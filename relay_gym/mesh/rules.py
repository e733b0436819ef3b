"""The rules of a slot, for a batch of meshes. They are written here and nowhere else.

`scheduling` turns scores into the schedule that is played here.
"""

from typing import Any

import numpy as np

from relay_gym.core.delays import Delays, deliver, pop, push
from relay_gym.core.jit import Ints, Words, entry, inlined, kernel
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED, FORWARDED
from relay_gym.core.sensing import begin, note_try, sense
from relay_gym.core.streams import HALF_RANGE, next_halves, rekey
from relay_gym.core.traffic import draw_first, draw_next
from relay_gym.mesh.state import END, PROGRESS, SPARE, STRIDE, Meshes, View


@kernel
def restart(meshes: Meshes, runs: Ints, keys: Words) -> None:
    """Empty the given runs, and start the sample paths of their keys."""
    rekey(meshes.random, runs, keys)
    for run in runs:
        for node in range(meshes.queues.shape[0]):
            for flow in range(meshes.queues.shape[1]):
                meshes.queues[node, flow, run] = 0
        for row in range(len(meshes.outcome)):
            meshes.outcome[row, run] = 0
        meshes.sent[0, run] = END
        draw_first(meshes.traffic, meshes.random, meshes.channels, meshes.arrivals, run)
        for link in range(len(meshes.channels)):
            meshes.channels[link, run] *= meshes.capacities[link]
        begin(meshes.knowledge, meshes.channels, meshes.random, run)


@inlined
def leads_on(view: View, link: Any, flow: int) -> bool:
    """Whether the link's receiver can reach the flow's destination."""
    return view.graph.hops[view.graph.receivers[link], flow] >= 0


@inlined
def split(transmission: int) -> tuple[np.uint64, np.uint64]:
    """Its link and flow. They are unsigned, which spares each index a test of its sign."""
    return np.uint64(transmission) // np.uint64(STRIDE), np.uint64(transmission) % np.uint64(STRIDE)


@inlined
def _draw_successes(meshes: Meshes) -> None:
    """Every link that can fail draws in every slot, so that actions never change the draws."""
    for link in range(len(meshes.works)):
        chance = meshes.success_chances[link]
        for run in range(meshes.works.shape[1] if chance < HALF_RANGE else 0):
            meshes.works[link, run] = next_halves(meshes.random, run)[0] < chance


@inlined
def _send(meshes: Meshes, schedule: Ints, run: int) -> None:
    """All take their packets before any arrive, so that a packet makes one hop in a slot."""
    graph, queues = meshes.graph, meshes.queues
    count = delivered = forwarded = progress = 0
    while schedule[count, run] != END:
        link, flow = split(schedule[count, run])
        sender = np.uint64(graph.senders[link])
        packets = (
            min(meshes.channels[link, run], queues[sender, flow, run]) * meshes.works[link, run]
        )
        note_try(meshes.knowledge, link, run, queues[sender, flow, run] > 0)
        queues[sender, flow, run] -= packets
        meshes.sent[count, run], meshes.moved[count, run] = schedule[count, run], packets
        progress += packets * graph.hops[sender, flow]
        count += 1
    meshes.sent[count, run] = END
    for index in range(count):
        link, flow = split(schedule[index, run])
        receiver, packets = np.uint64(graph.receivers[link]), meshes.moved[index, run]
        staying = packets * (graph.hops[receiver, flow] > 0)
        queues[receiver, flow, run] += staying
        delivered, forwarded = delivered + packets - staying, forwarded + staying
        progress -= packets * graph.hops[receiver, flow]
    outcome = meshes.outcome
    outcome[DELIVERED, run], outcome[FORWARDED, run] = delivered, forwarded
    outcome[PROGRESS, run], outcome[ARRIVED, run] = progress, 0
    outcome[BACKLOG, run] -= delivered


@inlined
def _join(meshes: Meshes) -> None:
    outcome = meshes.outcome
    for flow in range(len(meshes.arrivals)):
        source, batch = meshes.graph.sources[flow], meshes.batches[flow]
        queue, hops = meshes.queues[source, flow], meshes.graph.hops[source, flow]
        for run in range(len(queue)):
            packets = meshes.arrivals[flow, run] * batch
            queue[run] += packets
            outcome[ARRIVED, run] += packets
            outcome[BACKLOG, run] += packets
            outcome[PROGRESS, run] -= packets * hops


@entry
def step(meshes: Meshes, schedule: Ints) -> None:
    """Play one slot in every run."""
    links, runs = meshes.channels.shape
    _draw_successes(meshes)
    for run in range(runs):
        _send(meshes, schedule, run)
    sense(meshes.knowledge, meshes.channels, True)
    spare = meshes.outcome[SPARE]
    draw_next(meshes.traffic, meshes.random, meshes.channels, meshes.arrivals, spare, True)
    for link in range(links):
        for run in range(runs if meshes.capacities[link] > 1 else 0):
            meshes.channels[link, run] *= meshes.capacities[link]
    sense(meshes.knowledge, meshes.channels, False)
    _join(meshes)


@entry
def follow(delays: Delays, meshes: Meshes, schedule: Ints, slot: int) -> None:
    """Move the stamps as the slot just played moved the packets."""
    graph, (flows, runs) = meshes.graph, meshes.arrivals.shape
    for run in range(runs):
        for index in range(len(meshes.moved)):
            if schedule[index, run] == END:
                break
            link, flow = divmod(schedule[index, run], STRIDE)
            queue, onward = graph.senders[link] * flows + flow, graph.receivers[link] * flows + flow
            for _ in range(meshes.moved[index, run]):
                if graph.receivers[link] == graph.destinations[flow]:
                    deliver(delays, run, queue, flow, slot)
                else:
                    push(delays, run, onward, pop(delays, run, queue))
        for flow in range(flows):
            for _ in range(meshes.arrivals[flow, run] * meshes.batches[flow]):
                push(delays, run, graph.sources[flow] * flows + flow, slot)
