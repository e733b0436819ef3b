"""The contention slot, shared by every distributed scheduler and the multi-agent environment.

A slot is `listen`, then each node's choice of a back-off, then `contend` and `transmit`.

What nodes hear is kept for each *listener*. When all nodes hear the same, one listener stands for
them all. With hidden pairs or misheard probes, node i is listener i.
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core import contending
from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Flags, Ints, Words, inlined, kernel
from relay_gym.core.streams import HALF_RANGE, next_halves
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import find_shortest
from relay_gym.relay.state import View

NOBODY = -1


class MacState(NamedTuple):
    window: int  # W
    handshake: bool
    mishear_chance: int  # scaled by HALF_RANGE
    ack_period: int
    hidden: Flags  # (node, node)
    heard: Ints  # (listener, node, run): the channel vector as each listener inferred it
    acked: Ints  # (node, run): each R_i as the source last learned it
    until_ack: Ints  # (run,)
    shortest: Ints  # (run,): R* as the source knows it
    target: Ints  # (run,): the relay that has it
    backoffs: Ints  # (node, run)
    coins: Ints  # (node, run): a spare draw for each node, below HALF_RANGE
    senders: Ints  # (listener, run): who has the slot, as far as the listener knows, or NOBODY
    garbled: Ints  # (listener, run): 1 if it noticed INTENT messages collide
    earliest: Ints  # (run,): scratch
    spoke: Flags  # (node,): scratch
    ties: Ints  # (run,): slots so far in which INTENT messages collided
    collisions: Ints  # (run,): slots so far in which data transmissions overlapped


def overhead(scenario: Scenario, window: int) -> float:
    """The share of a slot that contention takes. A handshake doubles each back-off mini-slot."""
    minislots = scenario.nodes + window * (2 if scenario.handshake else 1)
    if minislots * scenario.minislot_share >= 1:
        raise checks.InputError(
            f"minislot_share must be below 1/{minislots}, or the {minislots} mini-slots leave no "
            f"time for data; got {scenario.minislot_share:g}"
        )
    return minislots * scenario.minislot_share


def new_mac_state(scenario: Scenario, window: int, runs: int) -> MacState:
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
    """Whether a probe or a busy channel is noticed. In a handshake the destination echoes them."""
    return mac.handshake or not mac.hidden[listener, speaker]


@kernel
def listen(view: View, mac: MacState, random: Words) -> None:
    """The N + 1 probe mini-slots, and the acknowledgement if one is due."""
    listeners, nodes, runs = mac.heard.shape
    for listener in range(listeners):
        for node in range(nodes):
            audible = hears(mac, listener, node)
            for run in range(runs):
                mac.heard[listener, node, run] = (2 * view.channels[node, run] >= 1) & audible
            if mac.mishear_chance and audible and node != listener:
                for run in range(runs):
                    draw, _ = next_halves(random, run)
                    mac.heard[listener, node, run] ^= draw < mac.mishear_chance
    for relay in range(1, nodes):
        for run in range(runs):
            now, known = view.relayed[relay, run], mac.acked[relay, run]
            mac.acked[relay, run] = known if mac.until_ack[run] else now
    for run in range(runs):
        mac.until_ack[run] = (mac.until_ack[run] or mac.ack_period) - 1
    find_shortest(mac.acked, mac.shortest, mac.target)


@inlined
def draw_backoffs(mac: MacState, random: Words) -> None:
    contending.draw_backoffs(mac.window, mac.backoffs, mac.coins, random)


@inlined
def _contend_in_earshot(mac: MacState) -> None:
    """All nodes hear each other, so the earliest wins if it is alone."""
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
def _least(backoffs: Ints) -> int:
    least = SILENT
    for node in range(len(backoffs)):
        least = min(least, backoffs[node])
    return least


@kernel
def _contend_apart(mac: MacState, run: int) -> None:
    """Play the mini-slots in order. A node that hears an INTENT or RTD before its own gives up."""
    backoffs, nodes = mac.backoffs[:, run], len(mac.backoffs)
    for node in range(nodes):
        mac.senders[node, run], mac.garbled[node, run] = NOBODY, 0
    tied, granted = False, False
    now = _least(backoffs)
    while now < SILENT and not granted:
        for node in range(nodes):
            mac.spoke[node] = backoffs[node] == now
        for node in range(nodes):
            heard, any_other = 0, False
            for other in range(nodes):
                if mac.spoke[other] and other != node:
                    any_other = True
                    heard += not mac.hidden[node, other]
            if mac.spoke[node] and (any_other if mac.handshake else heard > 0):
                tied = True
                mac.garbled[node, run] = 1
            elif mac.spoke[node]:
                mac.senders[node, run] = node
                granted = mac.handshake  # every node hears the destination's CTD
            mac.garbled[node, run] |= heard > 1
            if mac.spoke[node] or heard:
                backoffs[node] = SILENT
        now = _least(backoffs)
    mac.ties[run] += tied


@kernel
def contend(mac: MacState) -> None:
    """The W back-off mini-slots: turn `backoffs` into the winners in `senders`."""
    listeners, runs = mac.senders.shape
    if listeners == 1:
        _contend_in_earshot(mac)
    else:
        for run in range(runs):
            _contend_apart(mac, run)


@inlined
def picks_relay(ack_period: int, nodes: int) -> bool:
    """With old news of the relays, the source may not forward to the one that has R*."""
    return ack_period > 1 and nodes > 2


@kernel
def transmit(view: View, mac: MacState, actions: Ints) -> None:
    """The data slot: turn `senders` into the network's action. Overlapping packets all fail."""
    listeners, nodes, runs = mac.heard.shape
    if listeners == 1:
        for run in range(runs):
            sender = mac.senders[0, run]
            actions[run] = nodes if sender == NOBODY else sender
    else:
        for run in range(runs):
            action, count = nodes, 0
            for node in range(nodes):
                has_packet = view.queues[node, run] + view.relayed[node, run] > 0
                if mac.senders[node, run] == node and has_packet:
                    action = node
                    count += 1
            actions[run] = action if count == 1 else nodes
            mac.collisions[run] += count > 1
    if picks_relay(mac.ack_period, nodes):
        for run in range(runs):
            actions[run] = actions[run] or nodes + mac.target[run]


@inlined
def senses_another(mac: MacState, node: int, run: int) -> bool:
    """Whether a node noticed that another one took the data slot."""
    if len(mac.senders) == 1:
        return mac.senders[0, run] != NOBODY and mac.senders[0, run] != node
    for other in range(len(mac.senders)):
        if other != node and mac.senders[other, run] == other and hears(mac, node, other):
            return True
    return False
