"""The rules of a slot, for a batch of networks. They are written here and nowhere else.

With `nodes` = N + 1, an action below `nodes` schedules that node, `nodes` is idle, and
`nodes + j` schedules the source with relay j as its choice. Loops over runs have no branches,
so that they compile to vector instructions.
"""

from relay_gym.core.delays import Delays, deliver, pop, push
from relay_gym.core.jit import Flags, Ints, Words, entry, inlined, kernel
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED
from relay_gym.core.sensing import ChannelKnowledge, begin, note_try, sense
from relay_gym.core.streams import rekey
from relay_gym.core.traffic import draw_first, draw_next
from relay_gym.relay.state import (
    FROM_RELAYED,
    RECEIVER,
    SPARE,
    Networks,
    View,
)


def action_count(nodes: int, choose_relay: bool) -> int:
    return 2 * nodes if choose_relay else nodes + 1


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
    """Fill in R*, and the relay that has it: the lowest index on a tie."""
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
def pressure(view: View, shortest: Ints, node: int, run: int) -> int:
    """A node's pressure w, given each run's R*. It is a fraction if the channels are beliefs."""
    own, on = view.queues[node, run], view.channels[node, run]
    if node == 0:
        return max(own - (1 - on) * shortest[run], 0)
    return on * max(own, view.relayed[node, run])


@inlined
def _send(networks: Networks, actions: Ints) -> None:
    queues, relayed, channels = networks.queues, networks.relayed, networks.channels
    delivered, receiver = networks.outcome[DELIVERED], networks.outcome[RECEIVER]
    from_relayed = networks.outcome[FROM_RELAYED]
    nodes, runs = queues.shape
    find_shortest(relayed, networks.outcome[SPARE], receiver)
    for run in range(runs):
        action, on, shortest = actions[run], channels[0, run] == 1, receiver[run]
        sends = ((action == 0) | (action > nodes)) & (queues[0, run] > 0)
        chosen = action - nodes if action > nodes else shortest
        queues[0, run] -= sends
        delivered[run] = sends & on
        receiver[run] = chosen if sends & (not on) else 0
        from_relayed[run] = 0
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
    if knowledge is not None:
        nodes = len(networks.queues)
        for run in range(len(actions)):
            if actions[run] != nodes:
                node = actions[run] if actions[run] < nodes else 0
                note_try(
                    knowledge,
                    node,
                    run,
                    networks.queues[node, run] + networks.relayed[node, run] > 0,
                )


@inlined
def _join(networks: Networks) -> None:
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
    """Play one slot in every run."""
    _note_tries(networks.knowledge, networks, actions)
    _send(networks, actions)
    sense(networks.knowledge, networks.channels, True)
    spare = networks.outcome[SPARE]
    draw_next(networks.traffic, networks.random, networks.channels, networks.arrivals, spare)
    sense(networks.knowledge, networks.channels, False)
    _join(networks)


@entry
def step(networks: Networks, actions: Ints) -> None:
    play_slot(networks, actions)


@entry
def follow(delays: Delays, networks: Networks, actions: Ints, slot: int) -> None:
    """Move the stamps as the slot just played moved the packets. R_j is queue N + 1 + j."""
    nodes, outcome = len(networks.queues), networks.outcome
    for run in range(len(actions)):
        if outcome[RECEIVER, run]:
            push(delays, run, nodes + outcome[RECEIVER, run], pop(delays, run, 0))
        elif outcome[DELIVERED, run]:
            sender, relayed = (
                actions[run] if actions[run] < nodes else 0,
                outcome[FROM_RELAYED, run],
            )
            deliver(delays, run, sender + nodes * relayed, 0 if relayed else sender, slot)
        for node in range(nodes):
            for _ in range(networks.arrivals[node, run]):
                push(delays, run, node, slot)


@inlined
def can_move(view: View, node: int, run: int) -> bool:
    """Whether scheduling this node could move a packet."""
    has_packet = view.queues[node, run] + view.relayed[node, run] > 0
    return has_packet & ((node == 0) | (view.channels[node, run] > 0))


@inlined
def fill_mask(view: View, run: int, mask: Flags) -> None:
    """Mark the actions that would move a packet, and idle unless one is sure to be delivered."""
    nodes = len(view.queues)
    can_deliver = False
    for node in range(nodes):
        mask[node] = can_move(view, node, run)
        can_deliver |= mask[node] & (view.channels[node, run] == 1)
    mask[nodes] = not can_deliver
    for action in range(nodes + 1, len(mask)):
        mask[action] = mask[0]
