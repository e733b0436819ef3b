"""The rules of a slot, for a batch of networks. They are written here and nowhere else.

In a slot the scheduled node sends one packet, new packets arrive, and the next slot's channels are
drawn. `relay.actions` says how actions are numbered.

Loops over runs are innermost and choose with `a if test else b`, having read both values first.
They then have no branches, and compile to vector instructions.
"""

from relay_gym.core.delays import Delays, deliver, pop, push
from relay_gym.core.jit import Ints, Words, entry, inlined, kernel
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED
from relay_gym.core.sensing import ChannelKnowledge, begin, note_try, sense
from relay_gym.core.streams import rekey
from relay_gym.core.traffic import draw_first, draw_next
from relay_gym.relay.actions import idle_action, scheduled_node
from relay_gym.relay.state import FROM_RELAYED, RECEIVER, SCRATCH, Networks, RelayView


@kernel
def restart(networks: Networks, runs: Ints, keys: Words) -> None:
    """Empty the given runs, and start the sample paths of their keys."""
    rekey(networks.random, runs, keys)
    for run in runs:
        for node in range(len(networks.queues)):
            networks.queues[node, run] = 0
            networks.relayed[node, run] = 0
        for row in range(len(networks.outcome)):
            networks.outcome[row, run] = 0
        draw_first(networks.traffic, networks.random, networks.channels, networks.arrivals, run)
        begin(networks.knowledge, networks.channels, networks.random, run)


@inlined
def find_shortest(relayed: Ints, length: Ints, relay: Ints) -> None:
    """Write each run's least R_i, called R*, into `length`, and its first relay into `relay`."""
    nodes, runs = relayed.shape
    for run in range(runs):
        length[run] = relayed[1, run]
        relay[run] = 1
    for node in range(2, nodes):
        for run in range(runs):
            held, least, best = relayed[node, run], length[run], relay[run]
            relay[run] = node if held < least else best
            length[run] = min(held, least)


@inlined
def pressure(view: RelayView, shortest: Ints, node: int, run: int) -> int:
    """Return a node's pressure, given each run's R* in `shortest`.

    The source's is Q_0 when ON, and max(Q_0 − R*, 0) when OFF. A relay's is max(Q_i, R_i) when ON,
    and 0 when OFF. Under partial sensing a belief stands for the channel, so it is a fraction.
    """
    own, on = view.queues[node, run], view.channels[node, run]
    if node == 0:
        return max(own - (1 - on) * shortest[run], 0)
    return on * max(own, view.relayed[node, run])


@inlined
def _send(networks: Networks, actions: Ints) -> None:
    """Move the scheduled node's packet, and record in `outcome` where it went."""
    queues, relayed, channels = networks.queues, networks.relayed, networks.channels
    delivered, receiver = networks.outcome[DELIVERED], networks.outcome[RECEIVER]
    from_relayed = networks.outcome[FROM_RELAYED]
    nodes, runs = queues.shape

    # The source delivers if it is ON, and otherwise forwards.
    find_shortest(relayed, networks.outcome[SCRATCH], receiver)
    for run in range(runs):
        action, on, shortest = actions[run], channels[0, run] == 1, receiver[run]
        names_relay = action > nodes
        sends = ((action == 0) | names_relay) & (queues[0, run] > 0)
        chosen = action - nodes if names_relay else shortest
        queues[0, run] -= sends
        delivered[run] = sends & on
        receiver[run] = chosen if sends & (not on) else 0
        from_relayed[run] = 0

    # A relay that is ON delivers from the longer of its queues, and from its own on a tie.
    for relay in range(1, nodes):
        for run in range(runs):
            own, held = queues[relay, run], relayed[relay, run]
            sends = (actions[run] == relay) & (channels[relay, run] == 1) & (own + held > 0)
            queues[relay, run] = own - (sends & (own >= held))
            relayed[relay, run] = held - (sends & (own < held)) + (receiver[run] == relay)
            delivered[run] += sends
            from_relayed[run] += sends & (own < held)


@inlined
def _note_tries(knowledge: ChannelKnowledge | None, networks: Networks, actions: Ints) -> None:
    """Note the channel on which each run tries a packet, which an ACK can then reveal."""
    # Numba drops this branch only if `knowledge` is an argument, and not read from `networks`.
    if knowledge is not None:
        nodes = len(networks.queues)
        for run in range(len(actions)):
            if actions[run] != idle_action(nodes):
                node = scheduled_node(nodes, actions[run])
                has_packet = networks.queues[node, run] + networks.relayed[node, run] > 0
                note_try(knowledge, node, run, has_packet)


@inlined
def _queue_arrivals(networks: Networks) -> None:
    """Add the slot's arrivals to the queues, and bring the backlog up to date."""
    arrived, backlog = networks.outcome[ARRIVED], networks.outcome[BACKLOG]
    nodes, runs = networks.queues.shape
    for run in range(runs):
        arrived[run] = networks.arrivals[0, run]
        networks.queues[0, run] += networks.arrivals[0, run]
    for relay in range(1, nodes):
        for run in range(runs):
            arrived[run] += networks.arrivals[relay, run]
            networks.queues[relay, run] += networks.arrivals[relay, run]
    for run in range(runs):
        backlog[run] += arrived[run] - networks.outcome[DELIVERED, run]


@inlined
def play_slot(networks: Networks, actions: Ints) -> None:
    """Play one slot in every run, changing `networks` in place."""
    _note_tries(networks.knowledge, networks, actions)
    _send(networks, actions)
    sense(networks.knowledge, networks.channels, True)  # by ACKs, of the slot just played
    scratch = networks.outcome[SCRATCH]
    draw_next(networks.traffic, networks.random, networks.channels, networks.arrivals, scratch)
    sense(networks.knowledge, networks.channels, False)  # by reports, of the coming slot
    _queue_arrivals(networks)


@entry
def step(networks: Networks, actions: Ints) -> None:
    """Run `play_slot` as a kernel of its own, for Python and for the evaluation loop."""
    play_slot(networks, actions)


@entry
def track_delays(delays: Delays, networks: Networks, actions: Ints, slot: int) -> None:
    """Move the packets' arrival times in `delays` as the slot just played moved the packets.

    There, Q_i is queue i and R_j is queue N + 1 + j. A packet's flow is the node it arrived at.
    """
    nodes, outcome = len(networks.queues), networks.outcome
    for run in range(len(actions)):
        if outcome[RECEIVER, run]:
            push(delays, run, nodes + outcome[RECEIVER, run], pop(delays, run, 0))
        elif outcome[DELIVERED, run]:
            sender = scheduled_node(nodes, actions[run])
            was_relayed = outcome[FROM_RELAYED, run]
            queue, flow = sender + nodes * was_relayed, 0 if was_relayed else sender
            deliver(delays, run, queue, flow, slot)
        for node in range(nodes):
            for _ in range(networks.arrivals[node, run]):
                push(delays, run, node, slot)
