"""One agent for any network: the same small network scores every node.

Of the nodes that can deliver, the one with the best delivery score does. If none can and the
source has a packet, it goes to the relay with the best forwarding score, if that is above 0.
A node's inputs are its own figures and symmetric summaries of the rest, never its index.
"""

import functools
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats, Ints, Singles, Words, entry, fused, inlined
from relay_gym.core.observing import log_count
from relay_gym.policies.compiled import Scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.load import greatest_rate, load_of
from relay_gym.relay.rules import can_move, find_shortest
from relay_gym.relay.state import View

MAX_RELAYS = 16
FIXED, SHARED, OWN = 14, 5, 3
"""Inputs: from ρ and λ, from all the queues, and from the node's own queues."""
WIDTH, HIDDEN = 24, 16
DELIVER, FORWARD = 0, 1
"""The first two units of the first layer also go straight to the two scores."""
SHAPES = {
    "fixed": (FIXED, WIDTH),
    "shared": (SHARED, WIDTH),
    "own": (OWN, WIDTH),
    "hidden": (WIDTH + 1, HIDDEN),
    "scores": (2, HIDDEN),
}


@functools.lru_cache(maxsize=8192)
def fixed_inputs(scenario: Scenario) -> Floats:
    """A row for each node, scaled to about the same range."""
    on, rates = np.array(scenario.on_probs), np.array(scenario.arrival_rates)

    def scaled_log(x: Floats | float) -> Floats:
        return np.log(np.fmax(x, 0.003)) / 2 + 1

    spare = np.array([greatest_rate(on, rates, node) for node in range(len(on))]) - rates
    own = [np.arange(len(on)) == 0, 2 * on - 1, scaled_log(on), scaled_log(spare)]
    own += [np.minimum(rates / np.maximum(on, 0.003), 2), scaled_log(on - rates)]
    common = [1, 3 * on[0] - 1, 4 * np.clip(rates[0] - on[0], -0.3, 0.5), scaled_log(spare[0])]
    common += [scaled_log(1 - load_of(on, rates)), scaled_log(1 - rates.sum())]
    common += [math.log(scenario.relays) / 2 - 0.5, 2 * on[1:].max() - 1]
    return np.column_stack([*own, np.tile(np.array(common), (len(on), 1))])


class Mind(NamedTuple):
    fixed: Singles  # (node, WIDTH): what ρ and λ add to the first layer
    shared: Singles
    own: Singles
    hidden: Singles
    scores: Singles
    off_probs: Floats  # (node,)
    choose_relay: bool
    shortest: Ints  # (2, run): R* and its relay
    signals: Singles  # (3, WIDTH): the shared sum, the first layer and the second


@fused
def _summarise(view: View, mind: Mind, run: int) -> None:
    total, longest, all_off = 0, 0, 1.0
    for relay in range(1, len(view.queues)):
        packets = view.queues[relay, run] + view.relayed[relay, run]
        total, longest = total + packets, max(longest, packets)
        all_off *= mind.off_probs[relay] if packets else 1.0
    source = view.queues[0, run]
    inputs = (
        np.float32(log_count(source) - 1),
        np.float32(2 / (1 + source)),
        np.float32(log_count(total) - 1),
        np.float32(log_count(longest) - 1),
        np.float32(2 * all_off - 1),
    )
    for unit in range(WIDTH):
        signal = np.float32(0)
        for index in range(SHARED):
            signal += inputs[index] * mind.shared[index, unit]
        mind.signals[0, unit] = signal


@fused
def _score(view: View, mind: Mind, node: int, run: int, kind: int) -> float:
    packets = view.queues[node, run] + view.relayed[node, run]
    size, few, one = log_count(packets), np.float32(2 / (1 + packets)), np.float32(packets == 1)
    first, second = mind.signals[1], mind.signals[2]
    for unit in range(WIDTH):
        own = size * mind.own[0, unit] + few * mind.own[1, unit] + one * mind.own[2, unit]
        first[unit] = mind.fixed[node, unit] + mind.signals[0, unit] + own
    for unit in range(HIDDEN):
        second[unit] = mind.hidden[WIDTH, unit]
    for index in range(WIDTH):
        signal = max(first[index], np.float32(0))
        for unit in range(HIDDEN):
            second[unit] += signal * mind.hidden[index, unit]
    score = first[kind]
    for unit in range(HIDDEN):
        score += max(second[unit], np.float32(0)) * mind.scores[kind, unit]
    return score


@inlined
def _can_deliver(view: View, node: int, run: int) -> bool:
    return can_move(view, node, run) & (view.channels[node, run] == 1)


@entry
def generalist_rule(view: View, mind: Mind, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    find_shortest(view.relayed, mind.shortest[0], mind.shortest[1])
    for run in range(runs):
        action, ready = nodes, 0
        for node in range(nodes):
            if _can_deliver(view, node, run):
                action, ready = node, ready + 1
        if ready > 1:
            _summarise(view, mind, run)
            best = -math.inf
            for node in range(nodes):
                if _can_deliver(view, node, run):
                    score = _score(view, mind, node, run, DELIVER)
                    if score > best:
                        action, best = node, score
        elif ready == 0 and view.queues[0, run]:
            _summarise(view, mind, run)
            best = 0.0
            for relay in range(1, nodes):
                if mind.off_probs[relay] < 1 and (
                    mind.choose_relay or relay == mind.shortest[1, run]
                ):
                    score = _score(view, mind, relay, run, FORWARD)
                    if score > best:
                        action, best = (nodes + relay if mind.choose_relay else 0), score
        actions[run] = action


class Generalist(Scheduler):
    rule = staticmethod(generalist_rule)
    default_guard = True
    uses_rates = True
    needs_channels = "it was trained with full sensing"
    action_options = MappingProxyType({"choose_relay": True})

    def __init__(self, scenario: Scenario, weights: Mapping[str, Singles]) -> None:
        if scenario.relays > MAX_RELAYS:
            raise InputError(f"generalist is for 1 to {MAX_RELAYS} relays, not {scenario.relays}")
        super().__init__(scenario)
        self.weights = weights

    def keep_to_basic_actions(self) -> None:
        """Then it decides only whether to forward to the relay that the environment picks."""
        self.action_options = {"choose_relay": False}

    def new_memory(self, scenario: Scenario, runs: int) -> Mind:
        fixed = fixed_inputs(self.scenario)[:, :, None] * self.weights["fixed"]
        return Mind(
            **{**self.weights, "fixed": fixed.sum(axis=1).astype(np.float32)},
            off_probs=1 - np.array(self.scenario.on_probs),
            choose_relay=self.action_options["choose_relay"],
            shortest=np.zeros((2, runs), np.int64),
            signals=np.zeros((3, WIDTH), np.float32),
        )
