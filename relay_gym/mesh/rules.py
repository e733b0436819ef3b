"""The rules of a slot, for a batch of meshes. They are written here and nowhere else.

Before a slot, a scheduler sees the queues and the channels, and `scheduling` turns its scores into
a schedule without conflicts. `step` then plays the slot:

1. It is drawn, for each link, whether a transmission on it would succeed.
2. In the schedule's order, each link that succeeds takes packets from its sender's queue: as many
   as its channel and that queue allow. After a failure the packets stay where they were.
3. When all links have taken theirs, the packets reach the receivers. Those at their destination are
   delivered, and the others join the receiver's queue. So a packet makes at most one hop in a slot.
4. This slot's arrivals and the next slot's channels are drawn.
5. The arrivals join the queues at their flows' sources. They can first be sent in the next slot.

On a *lossy* mesh, a link takes the packets with the fewest slots left first, and a packet that
finds its queue full in step 3 or 5 is lost. After step 3 every packet has one slot less, and one
with fewer slots left than hops to go is lost. `losses` keeps the packets' ages.

No draw depends on the schedule, so a seed gives every scheduler the same successes, channels and
arrivals. `state` describes the arrays, and how a schedule is encoded.
"""

import numpy as np

from relay_gym.core.jit import Ints, Words, entry, inlined, kernel
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED, FORWARDED, LOST
from relay_gym.core.sensing import begin, note_try, sense
from relay_gym.core.streams import (
    HALF_RANGE,
    VECTOR_RUNS,
    advance,
    load_stream,
    next_word,
    rekey,
    store_stream,
    upper_half,
)
from relay_gym.core.traffic import draw_first, draw_next
from relay_gym.mesh.losses import admit, age, clear, join_next_queue, take_most_urgent
from relay_gym.mesh.state import END, PROGRESS, Meshes, View, unpack


@entry
def step(meshes: Meshes, schedule: Ints) -> None:
    """Play one slot in every run, by the five steps above, and write its totals into `outcome`.

    The schedule is trusted to have no conflicts, and `has_route` to hold for all of it.
    """
    _draw_successes(meshes)
    for run in range(meshes.channels.shape[1]):
        transmissions = _take_from_senders(meshes, schedule, run)
        _hand_to_receivers(meshes, transmissions, run)
    age(meshes.losses, meshes.outcome, meshes.queues, meshes.graph.hops)
    _draw_arrivals_and_channels(meshes)
    _admit_arrivals(meshes)


@inlined
def _draw_successes(meshes: Meshes) -> None:
    """Step 1: fill `works`. A link that can fail draws whether it is scheduled or not."""
    links, runs = meshes.works.shape
    chances, fallible_links = meshes.success_chances, 0
    for link in range(links):
        fallible_links += chances[link] < HALF_RANGE
    if fallible_links and runs < VECTOR_RUNS:
        for run in range(runs):
            stream = load_stream(meshes.random, run)
            for link in range(links):
                if chances[link] < HALF_RANGE:
                    word, stream = advance(stream)
                    meshes.works[link, run] = upper_half(word) < chances[link]
            store_stream(meshes.random, run, stream)
    elif fallible_links:  # The same draws, in the order that vectorises.
        for link in range(links):
            chance = chances[link]
            if chance < HALF_RANGE:
                for run in range(runs):
                    meshes.works[link, run] = upper_half(next_word(meshes.random, run)) < chance


@inlined
def _take_from_senders(meshes: Meshes, schedule: Ints, run: int) -> int:
    """Step 2: take packets out of one run's queues, and record them in `sent` and `moved`.

    Return the number of transmissions.
    """
    graph, queues = meshes.graph, meshes.queues
    position = hops_before = 0
    while schedule[position, run] != END:
        link, flow = unpack(schedule[position, run])
        sender = np.uint64(graph.senders[link])
        waiting = queues[sender, flow, run]
        packets = min(meshes.channels[link, run], waiting) * meshes.works[link, run]
        # With sensing="ack", trying a packet on a link is what reveals its channel.
        note_try(meshes.knowledge, link, run, waiting > 0)
        take_most_urgent(meshes.losses, link, sender, flow, run, packets, waiting)
        queues[sender, flow, run] -= packets
        meshes.sent[position, run] = schedule[position, run]
        meshes.moved[position, run] = packets
        hops_before += packets * graph.hops[sender, flow]
        position += 1
    meshes.sent[position, run] = END
    meshes.outcome[PROGRESS, run] = hops_before  # steps 3 and 5 subtract from it
    return position


@inlined
def _hand_to_receivers(meshes: Meshes, transmissions: int, run: int) -> None:
    """Step 3: deliver the packets that one run's links took, or add them to their next queues."""
    graph, outcome = meshes.graph, meshes.outcome
    delivered = forwarded = hops_after = outcome[LOST, run] = 0
    for position in range(transmissions):
        link, flow = unpack(meshes.sent[position, run])
        receiver = np.uint64(graph.receivers[link])
        packets, hops_left = meshes.moved[position, run], graph.hops[receiver, flow]
        queued = packets * (hops_left > 0)  # none at the destination
        waiting = meshes.queues[receiver, flow, run]
        joined = join_next_queue(meshes.losses, outcome, link, receiver, flow, run, queued, waiting)
        meshes.queues[receiver, flow, run] = waiting + joined
        forwarded += queued
        delivered += packets - queued
        hops_after += packets * hops_left
    outcome[DELIVERED, run] = delivered
    outcome[FORWARDED, run] = forwarded
    outcome[BACKLOG, run] -= delivered
    outcome[PROGRESS, run] -= hops_after
    outcome[ARRIVED, run] = 0  # step 5 adds to it


@inlined
def _draw_arrivals_and_channels(meshes: Meshes) -> None:
    """Step 4: fill `arrivals`, replace `channels`, and update what the scheduler knows of them."""
    channels, (words, halves, _) = meshes.channels, meshes.workspace
    links, runs = channels.shape
    sense(
        meshes.knowledge, channels, are_used=True
    )  # ACKs tell of the channels that were just used
    draw_next(meshes.traffic, meshes.random, channels, meshes.arrivals, words, halves)
    for link in range(links):
        if meshes.capacities[link] > 1:  # from levels to packets
            for run in range(runs):
                channels[link, run] *= meshes.capacities[link]
    sense(meshes.knowledge, channels, are_used=False)  # other reports tell of the new channels


@inlined
def _admit_arrivals(meshes: Meshes) -> None:
    """Step 5: add the new packets to their sources' queues, and to the slot's totals."""
    outcome = meshes.outcome
    for flow in range(len(meshes.arrivals)):
        source, batch = meshes.graph.sources[flow], meshes.batches[flow]
        queue, hops = meshes.queues[source, flow], meshes.graph.hops[source, flow]
        for run in range(len(queue)):
            packets = meshes.arrivals[flow, run] * batch
            queue[run] += admit(meshes.losses, outcome, source, flow, run, packets, queue[run])
            outcome[ARRIVED, run] += packets
            outcome[BACKLOG, run] += packets
            outcome[PROGRESS, run] -= packets * hops


@inlined
def has_route(view: View, link: int | np.integer, flow: int) -> bool:
    """Return whether the link may send the flow: its receiver is the destination, or reaches it."""
    return view.graph.hops[view.graph.receivers[link], flow] >= 0


@kernel
def restart(meshes: Meshes, runs: Ints, keys: Words) -> None:
    """Begin an episode in these runs: seed each from its key, empty it, and draw its channels."""
    rekey(meshes.random, runs, keys)
    nodes, flows, _ = meshes.queues.shape
    for run in runs:
        for node in range(nodes):
            for flow in range(flows):
                meshes.queues[node, flow, run] = 0
        for row in range(len(meshes.outcome)):
            meshes.outcome[row, run] = 0
        clear(meshes.losses, run)
        meshes.sent[0, run] = END
        draw_first(meshes.traffic, meshes.random, meshes.channels, meshes.arrivals, run)
        for link in range(len(meshes.channels)):
            meshes.channels[link, run] *= meshes.capacities[link]
        begin(meshes.knowledge, meshes.channels, meshes.random, run)
