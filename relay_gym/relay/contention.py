"""The contention slot, shared by every distributed scheduler and the multi-agent environment.

A slot has three phases (the paper's, with the settings of docs/policies.md):

1. `listen`: each node has a mini-slot, in which it sends a probe if its channel is ON.
2. `contend`: each contender has picked one of W mini-slots, its *back-off*. It sends an INTENT
   then, unless it has heard one, and wins if that meets no other. In a handshake it sends an RTD to
   the destination instead, which answers a lone one with a CTD that all nodes hear.
3. `transmit`: the winner sends its packet.

What nodes hear is kept for each *listener*. When all nodes hear the same, one listener stands for
them all. With hidden pairs or misheard probes, node i is listener i.
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core import contending
from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Flags, Ints, Words, inlined, kernel
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import HALF_RANGE, next_halves
from relay_gym.relay.actions import forward_action, idle_action
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest
from relay_gym.relay.state import RelayView

NOBODY = -1


class MacState(NamedTuple):
    """The medium access (MAC) protocol's settings, and what the nodes have heard in each run."""

    window: int  # W
    handshake: bool
    mishear_chance: int  # scaled by HALF_RANGE
    ack_period: int
    hidden: Flags  # (node, node): whether the two cannot hear each other
    heard: Ints  # (listener, node, run): the channel vector as each listener inferred it
    acked: Ints  # (node, run): each R_i as the source last learned it
    until_ack: Ints  # (run,): slots before the source next learns them
    shortest: Ints  # (run,): R* as the source knows it
    target: Ints  # (run,): the relay that has it
    backoffs: Ints  # (node, run): the mini-slot that each node picked, or SILENT
    coins: Ints  # (node, run): a uniform draw below HALF_RANGE, for the scheduler's own use
    senders: Ints  # (listener, run): who has the slot, as far as the listener knows, or NOBODY
    garbled: Ints  # (listener, run): 1 if it noticed INTENT messages collide
    earliest: Ints  # (run,): scratch, for the earliest back-off
    spoke: Flags  # (node,): scratch, for who sent in the current mini-slot
    ties: Ints  # (run,): slots so far in which INTENT messages collided
    collisions: Ints  # (run,): slots so far in which data transmissions overlapped


def overhead(scenario: Scenario, window: int) -> float:
    """Return the share of a slot that contention takes, or raise `InputError` if it is all.

    A handshake doubles each back-off mini-slot.
    """
    minislots = scenario.nodes + window * (2 if scenario.handshake else 1)
    if minislots * scenario.minislot_share >= 1:
        raise checks.InputError(
            f"minislot_share must be below 1/{minislots}, or the {minislots} mini-slots leave no "
            f"time for data; got {scenario.minislot_share:g}"
        )
    return minislots * scenario.minislot_share


def new_mac_state(scenario: Scenario, window: int, runs: int) -> MacState:
    """Return the state of `runs` runs in which nothing has been heard yet."""
    nodes = scenario.nodes
    listeners = nodes if scenario.hidden_pairs or scenario.mishear_prob else 1
    hidden = np.zeros((nodes, nodes), bool)
    for one, other in scenario.hidden_pairs:
        hidden[one, other] = hidden[other, one] = True

    def zeros(*shape: int) -> Ints:
        return np.zeros((*shape, runs), np.int64)

    return MacState(
        window=window,
        handshake=scenario.handshake,
        mishear_chance=round(scenario.mishear_prob * HALF_RANGE),
        ack_period=scenario.ack_period,
        hidden=hidden,
        heard=zeros(listeners, nodes),
        acked=zeros(nodes),
        until_ack=zeros(),
        shortest=zeros(),
        target=zeros(),
        backoffs=zeros(nodes),
        coins=zeros(nodes),
        senders=zeros(listeners),
        garbled=zeros(listeners),
        earliest=zeros(),
        spoke=np.zeros(nodes, bool),
        ties=zeros(),
        collisions=zeros(),
    )


@inlined
def hears(mac: MacState, listener: int, speaker: int) -> bool:
    """Return whether the listener notices the speaker's probe or data.

    In a handshake it always does, as the destination echoes them.
    """
    return mac.handshake or not mac.hidden[listener, speaker]


@kernel
def listen(view: RelayView, mac: MacState, random: Words) -> None:
    """Play the N + 1 probe mini-slots, and the relays' acknowledgement if one is due.

    This writes the channel vectors into `mac.heard`, and R* and its relay, as the source knows
    them, into `mac.shortest` and `mac.target`.
    """
    listeners, nodes, runs = mac.heard.shape
    for listener in range(listeners):
        for node in range(nodes):
            audible = hears(mac, listener, node)
            for run in range(runs):
                probes = 2 * view.channels[node, run] >= 1  # ON, or believed as likely as not
                mac.heard[listener, node, run] = probes & audible
            if mac.mishear_chance and audible and node != listener:
                for run in range(runs):
                    draw, _ = next_halves(random, run)
                    mac.heard[listener, node, run] ^= draw < mac.mishear_chance
    for relay in range(1, nodes):
        for run in range(runs):
            current, known = view.relayed[relay, run], mac.acked[relay, run]
            mac.acked[relay, run] = known if mac.until_ack[run] else current
    for run in range(runs):
        mac.until_ack[run] = (mac.until_ack[run] or mac.ack_period) - 1
    find_shortest(mac.acked, mac.shortest, mac.target)


@inlined
def draw_backoffs(mac: MacState, random: Words) -> None:
    """Write a uniform back-off and a coin for every node into `mac`."""
    contending.draw_backoffs(mac.window, mac.backoffs, mac.coins, random)


@inlined
def _contend_with_one_listener(mac: MacState) -> None:
    """Let the earliest back-off win if it is alone, as all nodes hear each other."""
    nodes, runs = mac.backoffs.shape
    winner, earliest = mac.senders[0], mac.earliest
    for run in range(runs):
        earliest[run] = SILENT
        winner[run] = NOBODY
    for node in range(nodes):
        for run in range(runs):
            backoff, best, leader = mac.backoffs[node, run], earliest[run], winner[run]
            winner[run] = node if backoff < best else NOBODY if backoff == best else leader
            earliest[run] = min(backoff, best)
    for run in range(runs):
        tied = (winner[run] == NOBODY) & (earliest[run] < SILENT)
        mac.garbled[0, run] = tied
        mac.ties[run] += tied


@inlined
def _earliest(backoffs: Ints) -> int:
    earliest = SILENT
    for node in range(len(backoffs)):
        earliest = min(earliest, backoffs[node])
    return earliest


@kernel
def _contend_node_by_node(mac: MacState, run: int) -> None:
    """Play the mini-slots in order. A node that hears an INTENT or RTD before its own gives up."""
    backoffs, nodes = mac.backoffs[:, run], len(mac.backoffs)
    for node in range(nodes):
        mac.senders[node, run], mac.garbled[node, run] = NOBODY, 0
    tied, granted = False, False
    minislot = _earliest(backoffs)
    while minislot < SILENT and not granted:
        for node in range(nodes):
            mac.spoke[node] = backoffs[node] == minislot
        for node in range(nodes):
            intents_heard, others_spoke = 0, False
            for other in range(nodes):
                if mac.spoke[other] and other != node:
                    others_spoke = True
                    intents_heard += not mac.hidden[node, other]
            if mac.spoke[node] and (others_spoke if mac.handshake else intents_heard > 0):
                tied = True
                mac.garbled[node, run] = 1
            elif mac.spoke[node]:
                mac.senders[node, run] = node
                granted = mac.handshake  # every node hears the destination's CTD
            mac.garbled[node, run] |= intents_heard > 1
            if mac.spoke[node] or intents_heard:
                backoffs[node] = SILENT
        minislot = _earliest(backoffs)
    mac.ties[run] += tied


@kernel
def contend(mac: MacState) -> None:
    """Play the W back-off mini-slots, and write the winners into `mac.senders`.

    This may overwrite `mac.backoffs`.
    """
    listeners, runs = mac.senders.shape
    if listeners == 1:
        _contend_with_one_listener(mac)
    else:
        for run in range(runs):
            _contend_node_by_node(mac, run)


@inlined
def must_name_relay(ack_period: int, nodes: int) -> bool:
    """Return whether the source's news can be so old that it picks a relay that has not R*."""
    return ack_period > 1 and nodes > 2


@kernel
def transmit(view: RelayView, mac: MacState, actions: Numbers) -> None:
    """Write the network's actions for `mac.senders`. If packets overlap, the slot is idle."""
    listeners, nodes, runs = mac.heard.shape
    idle = idle_action(nodes)
    if listeners == 1:
        for run in range(runs):
            sender = mac.senders[0, run]
            actions[run] = idle if sender == NOBODY else sender
    else:
        for run in range(runs):
            action, count = idle, 0
            for node in range(nodes):
                has_packet = view.queues[node, run] + view.relayed[node, run] > 0
                if mac.senders[node, run] == node and has_packet:
                    action = node
                    count += 1
            actions[run] = action if count == 1 else idle
            mac.collisions[run] += count > 1
    if must_name_relay(mac.ack_period, nodes):
        for run in range(runs):
            action, forward = actions[run], forward_action(nodes, mac.target[run], True)
            actions[run] = forward if action == 0 else action


@inlined
def senses_another(mac: MacState, node: int, run: int) -> bool:
    """Return whether a node noticed that another one took the data slot."""
    if len(mac.senders) == 1:
        return mac.senders[0, run] != NOBODY and mac.senders[0, run] != node
    for other in range(len(mac.senders)):
        if other != node and mac.senders[other, run] == other and hears(mac, node, other):
            return True
    return False
