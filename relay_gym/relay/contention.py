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


class Radio(NamedTuple):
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


def new_radio(scenario: Scenario, window: int, runs: int) -> Radio:
    nodes = scenario.nodes
    listeners = nodes if scenario.hidden_pairs or scenario.mishear_prob else 1
    hidden = np.zeros((nodes, nodes), bool)
    for one, other in scenario.hidden_pairs:
        hidden[one, other] = hidden[other, one] = True

    def zeros(*shape: int) -> Ints:
        return np.zeros((*shape, runs), np.int64)

    return Radio(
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
def hears(radio: Radio, listener: int, speaker: int) -> bool:
    """Whether a probe or a busy channel is noticed. In a handshake the destination echoes them."""
    return radio.handshake or not radio.hidden[listener, speaker]


@kernel
def listen(view: View, radio: Radio, random: Words) -> None:
    """The N + 1 probe mini-slots, and the acknowledgement if one is due."""
    listeners, nodes, runs = radio.heard.shape
    for listener in range(listeners):
        for node in range(nodes):
            audible = hears(radio, listener, node)
            for run in range(runs):
                radio.heard[listener, node, run] = (2 * view.channels[node, run] >= 1) & audible
            if radio.mishear_chance and audible and node != listener:
                for run in range(runs):
                    draw, _ = next_halves(random, run)
                    radio.heard[listener, node, run] ^= draw < radio.mishear_chance
    for relay in range(1, nodes):
        for run in range(runs):
            now, known = view.relayed[relay, run], radio.acked[relay, run]
            radio.acked[relay, run] = known if radio.until_ack[run] else now
    for run in range(runs):
        radio.until_ack[run] = (radio.until_ack[run] or radio.ack_period) - 1
    find_shortest(radio.acked, radio.shortest, radio.target)


@inlined
def draw_backoffs(radio: Radio, random: Words) -> None:
    contending.draw_backoffs(radio.window, radio.backoffs, radio.coins, random)


@inlined
def _contend_in_earshot(radio: Radio) -> None:
    """All nodes hear each other, so the earliest wins if it is alone."""
    nodes, runs = radio.backoffs.shape
    winner, earliest = radio.senders[0], radio.earliest
    for run in range(runs):
        earliest[run] = SILENT
        winner[run] = NOBODY
    for node in range(nodes):
        for run in range(runs):
            backoff, best, leader = radio.backoffs[node, run], earliest[run], winner[run]
            winner[run] = node if backoff < best else NOBODY if backoff == best else leader
            earliest[run] = min(backoff, best)
    for run in range(runs):
        tied = (winner[run] == NOBODY) & (earliest[run] < SILENT)
        radio.garbled[0, run] = tied
        radio.ties[run] += tied


@inlined
def _least(backoffs: Ints) -> int:
    least = SILENT
    for node in range(len(backoffs)):
        least = min(least, backoffs[node])
    return least


@kernel
def _contend_apart(radio: Radio, run: int) -> None:
    """Play the mini-slots in order. A node that hears an INTENT or RTD before its own gives up."""
    backoffs, nodes = radio.backoffs[:, run], len(radio.backoffs)
    for node in range(nodes):
        radio.senders[node, run], radio.garbled[node, run] = NOBODY, 0
    tied, granted = False, False
    now = _least(backoffs)
    while now < SILENT and not granted:
        for node in range(nodes):
            radio.spoke[node] = backoffs[node] == now
        for node in range(nodes):
            heard, any_other = 0, False
            for other in range(nodes):
                if radio.spoke[other] and other != node:
                    any_other = True
                    heard += not radio.hidden[node, other]
            if radio.spoke[node] and (any_other if radio.handshake else heard > 0):
                tied = True
                radio.garbled[node, run] = 1
            elif radio.spoke[node]:
                radio.senders[node, run] = node
                granted = radio.handshake  # every node hears the destination's CTD
            radio.garbled[node, run] |= heard > 1
            if radio.spoke[node] or heard:
                backoffs[node] = SILENT
        now = _least(backoffs)
    radio.ties[run] += tied


@kernel
def contend(radio: Radio) -> None:
    """The W back-off mini-slots: turn `backoffs` into the winners in `senders`."""
    listeners, runs = radio.senders.shape
    if listeners == 1:
        _contend_in_earshot(radio)
    else:
        for run in range(runs):
            _contend_apart(radio, run)


@inlined
def picks_relay(ack_period: int, nodes: int) -> bool:
    """With old news of the relays, the source may not forward to the one that has R*."""
    return ack_period > 1 and nodes > 2


@kernel
def transmit(view: View, radio: Radio, actions: Ints) -> None:
    """The data slot: turn `senders` into the network's action. Overlapping packets all fail."""
    listeners, nodes, runs = radio.heard.shape
    if listeners == 1:
        for run in range(runs):
            sender = radio.senders[0, run]
            actions[run] = nodes if sender == NOBODY else sender
    else:
        for run in range(runs):
            action, count = nodes, 0
            for node in range(nodes):
                has_packet = view.queues[node, run] + view.relayed[node, run] > 0
                if radio.senders[node, run] == node and has_packet:
                    action = node
                    count += 1
            actions[run] = action if count == 1 else nodes
            radio.collisions[run] += count > 1
    if picks_relay(radio.ack_period, nodes):
        for run in range(runs):
            actions[run] = actions[run] or nodes + radio.target[run]


@inlined
def senses_another(radio: Radio, node: int, run: int) -> bool:
    """Whether a node noticed that another one took the data slot."""
    if len(radio.senders) == 1:
        return radio.senders[0, run] != NOBODY and radio.senders[0, run] != node
    for other in range(len(radio.senders)):
        if other != node and radio.senders[other, run] == other and hears(radio, node, other):
            return True
    return False
