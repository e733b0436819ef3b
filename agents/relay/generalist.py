"""One agent for any relay network: the same small neural network scores every node.

Of the nodes that can deliver, the one with the best delivery score does. If none can and the
source has a packet, it goes to the relay with the best forwarding score, if that is above 0.
A node's inputs are its own figures and symmetric summaries of the rest, never a relay's index.
The weights are trained by `agents.training.evolution`.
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
from relay_gym.relay.actions import (
    can_move,
    chooses_relay,
    forward_action,
    idle_action,
    relay_choice,
)
from relay_gym.relay.description import Scenario
from relay_gym.relay.load import greatest_rate, load_of
from relay_gym.relay.rules import find_shortest
from relay_gym.relay.state import View

MAX_RELAYS = 16
LEAST_RATE = 0.003
"""A smaller rate counts as this one, so that logarithms and ratios stay bounded."""
FIXED_INPUTS, SHARED_INPUTS, OWN_INPUTS = 14, 5, 3
"""How many inputs come from ρ and λ, from all the queues, and from the node's own queues."""
FIRST_WIDTH, SECOND_WIDTH = 24, 16
"""The units in the two hidden layers."""
SHARED_SUM, FIRST_LAYER, SECOND_LAYER = range(3)
"""The rows of `GeneralistMemory.signals`."""
DELIVER, FORWARD = 0, 1
"""The two scores. The first layer's units of these indices also go straight to them."""
SHAPES = {
    "fixed": (FIXED_INPUTS, FIRST_WIDTH),
    "shared": (SHARED_INPUTS, FIRST_WIDTH),
    "own": (OWN_INPUTS, FIRST_WIDTH),
    "hidden": (FIRST_WIDTH + 1, SECOND_WIDTH),
    "scores": (2, SECOND_WIDTH),
}
"""The arrays of weights in a saved agent. The last row of "hidden" holds its biases."""


@functools.lru_cache(maxsize=8192)
def fixed_inputs(scenario: Scenario) -> Floats:
    """Return the inputs that come from ρ and λ, a row for each node, scaled to similar ranges.

    A node's *headroom* is how far its arrival rate could rise within the capacity region.
    """
    on, rates = np.array(scenario.on_probs), np.array(scenario.arrival_rates)
    headroom = np.array([greatest_rate(on, rates, node) for node in range(len(on))]) - rates

    def scaled_log(x: Floats | float) -> Floats:
        return np.log(np.fmax(x, LEAST_RATE)) / 2 + 1

    # Trained weights depend on this order.
    inputs = {
        "is the source": np.arange(len(on)) == 0,
        "ON probability": 2 * on - 1,
        "log ON probability": scaled_log(on),
        "log headroom": scaled_log(headroom),
        "use of its channel": np.minimum(rates / np.maximum(on, LEAST_RATE), 2),
        "log unused ON share": scaled_log(on - rates),
        # The rest are the same for all nodes.
        "constant": 1,
        "source's ON probability": 3 * on[0] - 1,
        "source's need of relays": 4 * np.clip(rates[0] - on[0], -0.3, 0.5),
        "source's log headroom": scaled_log(headroom[0]),
        "log spare load": scaled_log(1 - load_of(on, rates)),
        "log spare slots": scaled_log(1 - rates.sum()),
        "log relays": math.log(scenario.relays) / 2 - 0.5,
        "best relay's ON probability": 2 * on[1:].max() - 1,
    }
    return np.column_stack(np.broadcast_arrays(*inputs.values()))


class GeneralistMemory(NamedTuple):
    """The weights, named as in `SHAPES`, and what else the rule needs for one network."""

    fixed: Singles  # (node, FIRST_WIDTH): what ρ and λ add to the first layer
    shared: Singles
    own: Singles
    hidden: Singles
    scores: Singles
    off_probs: Floats  # (node,)
    choose_relay: bool
    shortest: Ints  # (run,): R*
    shortest_relay: Ints  # (run,): the relay that has it
    signals: Singles  # (3, FIRST_WIDTH): scratch


@fused
def _sum_shared_inputs(view: View, memory: GeneralistMemory, run: int) -> None:
    """Write into `memory.signals` what the summaries of all queues add to the first layer."""
    total, longest, all_off = 0, 0, 1.0
    for relay in range(1, len(view.queues)):
        packets = view.queues[relay, run] + view.relayed[relay, run]
        total, longest = total + packets, max(longest, packets)
        all_off *= memory.off_probs[relay] if packets else 1.0
    source = view.queues[0, run]
    inputs = (
        np.float32(log_count(source) - 1),
        np.float32(2 / (1 + source)),
        np.float32(log_count(total) - 1),
        np.float32(log_count(longest) - 1),
        np.float32(2 * all_off - 1),  # the chance that no relay with a packet is ON
    )
    for unit in range(FIRST_WIDTH):
        signal = np.float32(0)
        for index in range(SHARED_INPUTS):
            signal += inputs[index] * memory.shared[index, unit]
        memory.signals[SHARED_SUM, unit] = signal


@fused
def _score(view: View, memory: GeneralistMemory, node: int, run: int, move: int) -> float:
    """Return a node's score for DELIVER or FORWARD. `_sum_shared_inputs` must come first."""
    packets = view.queues[node, run] + view.relayed[node, run]
    log_packets, nearly_empty, has_one = (
        log_count(packets),
        np.float32(2 / (1 + packets)),
        np.float32(packets == 1),
    )
    first, second = memory.signals[FIRST_LAYER], memory.signals[SECOND_LAYER]
    for unit in range(FIRST_WIDTH):
        own = (
            log_packets * memory.own[0, unit]
            + nearly_empty * memory.own[1, unit]
            + has_one * memory.own[2, unit]
        )
        first[unit] = memory.fixed[node, unit] + memory.signals[SHARED_SUM, unit] + own
    for unit in range(SECOND_WIDTH):
        second[unit] = memory.hidden[FIRST_WIDTH, unit]
    for index in range(FIRST_WIDTH):
        signal = max(first[index], np.float32(0))
        for unit in range(SECOND_WIDTH):
            second[unit] += signal * memory.hidden[index, unit]
    score = first[move]
    for unit in range(SECOND_WIDTH):
        score += max(second[unit], np.float32(0)) * memory.scores[move, unit]
    return score


@inlined
def _can_deliver(view: View, node: int, run: int) -> bool:
    return can_move(view, node, run) & (view.channels[node, run] == 1)


@entry
def generalist_rule(view: View, memory: GeneralistMemory, random: Words, actions: Ints) -> None:
    """Write the best-scored delivery, or failing any the best forward above 0, or else idle."""
    nodes, runs = view.queues.shape
    find_shortest(view.relayed, memory.shortest, memory.shortest_relay)
    for run in range(runs):
        action, candidates = idle_action(nodes), 0
        for node in range(nodes):
            if _can_deliver(view, node, run):
                action, candidates = node, candidates + 1
        if candidates > 1:  # a single one needs no score
            _sum_shared_inputs(view, memory, run)
            best = -math.inf
            for node in range(nodes):
                if _can_deliver(view, node, run):
                    score = _score(view, memory, node, run, DELIVER)
                    if score > best:
                        action, best = node, score
        elif candidates == 0 and view.queues[0, run]:
            _sum_shared_inputs(view, memory, run)
            best = 0.0
            for relay in range(1, nodes):
                is_offered = memory.choose_relay or relay == memory.shortest_relay[run]
                if is_offered and memory.off_probs[relay] < 1:
                    score = _score(view, memory, relay, run, FORWARD)
                    if score > best:
                        action, best = forward_action(nodes, relay, memory.choose_relay), score
        actions[run] = action


class Generalist(Scheduler[Scenario, View, GeneralistMemory]):
    """The policy `generalist`, for 1 to 16 relays. `weights` has the arrays of `SHAPES`."""

    rule = staticmethod(generalist_rule)
    default_guard = True
    uses_rates = True
    needs_channels = "it was trained with full sensing"
    action_options: Mapping[str, bool] = MappingProxyType(relay_choice(True))

    def __init__(self, scenario: Scenario, weights: Mapping[str, Singles]) -> None:
        if scenario.relays > MAX_RELAYS:
            raise InputError(f"generalist is for 1 to {MAX_RELAYS} relays, not {scenario.relays}")
        super().__init__(scenario)
        self.weights = weights

    def keep_to_basic_actions(self) -> None:
        """Decide from now on only whether to forward to the relay that has R*."""
        self.action_options = relay_choice(False)

    def new_memory(self, scenario: Scenario, runs: int) -> GeneralistMemory:
        """Return the weights, with this network's fixed inputs already summed into them."""
        fixed = fixed_inputs(self.scenario)[:, :, None] * self.weights["fixed"]
        return GeneralistMemory(
            **{**self.weights, "fixed": fixed.sum(axis=1).astype(np.float32)},
            off_probs=1 - np.array(self.scenario.on_probs),
            choose_relay=chooses_relay(self.action_options),
            shortest=np.zeros(runs, np.int64),
            shortest_relay=np.zeros(runs, np.int64),
            signals=np.zeros((3, FIRST_WIDTH), np.float32),
        )
