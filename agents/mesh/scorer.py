"""The scorer: one small neural network that scores every pair of link and flow of a mesh.

It corrects a tuned `sp-bp`, which is back-pressure with a bias towards short routes:

    score = expected rate × (pressure + shift)^sharpness × factor

The network has one hidden layer, the inputs in `feature_table`, and two outputs, which give the
shift and the factor. The shift is bounded, and the factor goes to 1 as the backlog grows, so with
long queues the scorer is that rule. On a lossy mesh it too makes only safe moves.

Indices are cast to `np.uint64` in the kernels, which spares each a test of its sign.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.basis import Basis
from relay_gym.agents.mesh.feature_table import (
    ChangingFeatures,
    FixedFeatures,
    LossFeatures,
    RouteFeatures,
)
from relay_gym.agents.mesh.features import MeshFeatures, mesh_features
from relay_gym.agents.mesh.routes import Routes, new_routes, route_features, survey_routes
from relay_gym.baselines.mesh.pressure import (
    PressureState,
    clear_backlogs,
    may_move,
    pressure_of,
    sum_backlogs,
    urgency_factor,
)
from relay_gym.baselines.mesh.safe_moves import is_safe, slots_to_spare
from relay_gym.core.jit import Floats, Index, Ints, Singles, Words, entry, fused, inlined
from relay_gym.core.observing import log_count
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import offer, solve_schedules
from relay_gym.mesh.solvers import has_quick_general_method, resolve_used
from relay_gym.mesh.state import View
from relay_gym.policies.compiled import Scheduler

HIDDEN_UNITS = 32
LINEAR_UNITS = 4
"""The first hidden units are linear, and the rest are rectified."""
OUTPUTS = 2
SHIFT, FACTOR = range(OUTPUTS)
OUTPUT_ROW = len(ChangingFeatures._fields)
SHAPES: dict[str, tuple[int, ...]] = {
    "fixed": (len(FixedFeatures._fields), HIDDEN_UNITS),
    "changing": (OUTPUT_ROW + OUTPUTS, HIDDEN_UNITS),
}
"""The weights: a row for each feature, and from `OUTPUT_ROW` of "changing" one for each output."""
OPTIONAL_SHAPES: dict[str, tuple[int, ...]] = {
    "routes": (len(RouteFeatures._fields), HIDDEN_UNITS),
    "losses": (len(LossFeatures._fields), HIDDEN_UNITS),
}
"""The weights of the features that a scorer may do without."""
MIN_PRESSURE = -3.0
"""Only a pair with more pressure than this is a candidate, and gets a score."""
DISCOURAGED = -1.0
"""The most pressure of a safe move that the rule's `margin` forbids, which a shift can overrule."""
MAX_COUNT = 255
"""The logarithms of packet counts stop growing here, which bounds the shift."""
FIXED_POINT = 2**12
"""Outputs are summed as integers, whose sum is the same in any order and on any processor."""
LINK, FLOW = range(2)
PRESSURE, WEIGHT, BEST_WEIGHT = range(3)
"""The best weight is the flow's greatest on any link from the same sender."""


class ScorerMemory(NamedTuple):
    """The scorer's weights, tables and scratch arrays. Nothing carries over between slots.

    There may be several sets of weights. Runs take them in turn, so that one batch can try many.
    """

    fixed_sums: Singles  # (set, pair, unit): what the fixed features add to the hidden layer
    weights: Singles  # (set, row, unit): those of "changing" in `SHAPES`
    route_weights: Singles  # (set, row, unit), or no rows
    loss_weights: Singles  # likewise
    offsets: Singles  # (set, pair, output): added to the outputs
    floors: Singles  # (unit,): 0 for a rectified unit, and −∞ for a linear one
    # As in `MeshFeatures`.
    pressure_per_packet: float
    next_links: Ints
    mean_capacities: Floats
    on_capacities: Floats

    rule: PressureState  # of the rule that is corrected; its groups are the *commodities*
    routes: Routes
    fade_backlog: float  # above this backlog, the factor fades towards 1
    # Scratch, for one run. The lists have a spare row, as an entry is written before it is counted.
    packets: Ints  # (node, commodity + 1): the last column is the node's total
    candidates: Ints  # (pair + 1, 2): columns LINK and FLOW
    candidate_values: Floats  # (pair + 1, 3): columns PRESSURE, WEIGHT and BEST_WEIGHT
    link_weights: Floats  # (link,): the greatest weight of a flow on it
    weighted_links: Ints  # (link + 1,): a list of the links whose weight is positive
    node_weights: Floats  # (node,): the greatest weight of a link from it
    sums: Singles  # (unit,): what the fixed and the optional features add to the hidden layer


@inlined
def _count_packets(view: View, memory: ScorerMemory, run: int) -> int:
    """Fill `memory.packets`, and return the backlog."""
    nodes, flows, _ = view.queues.shape
    backlog = 0
    for node in range(nodes):
        packets, total = memory.packets[node], 0
        for commodity in range(len(packets)):
            packets[commodity] = 0
        for flow in range(flows):
            packets[np.uint64(memory.rule.groups[flow])] += view.queues[node, flow, run]
            total += view.queues[node, flow, run]
        packets[len(packets) - 1] = total
        backlog += total
    return backlog


@inlined
def _pressure(
    buffers: Ints | None, view: View, memory: ScorerMemory, link: Index, flow: int, run: int
) -> float:
    """Return the rule's pressure on a pair, in the scorer's units. An unsafe move has little."""
    rule, graph = memory.rule, view.graph
    sender, receiver = np.uint64(graph.senders[link]), np.uint64(graph.receivers[link])
    pressure = pressure_of(view, rule, sender, receiver, flow, run, rule.distance_bias[link, flow])
    pressure *= memory.pressure_per_packet
    if buffers is None:
        return pressure
    if may_move(buffers, view, rule, sender, receiver, flow, run):
        return pressure
    is_possible = is_safe(view, sender, receiver, flow, run, 0.0)
    return min(pressure, DISCOURAGED) if is_possible else MIN_PRESSURE


@inlined
def _list_candidates(view: View, memory: ScorerMemory, run: int) -> int:
    """List the pairs that could send, fill in all the weights, and return the list's length."""
    nodes, flows, _ = view.queues.shape
    count, graph, rule, values = 0, view.graph, memory.rule, memory.candidate_values
    for index in range(len(memory.link_weights)):
        memory.link_weights[index] = 0
    for node in range(nodes):
        memory.node_weights[node] = 0
        if not memory.packets[node, -1]:
            continue
        for flow in range(flows):
            if not view.queues[node, flow, run]:
                continue
            first, best = count, 0.0
            for place in range(rule.starts[node], rule.starts[node + 1]):
                link = np.uint64(rule.outgoing[np.uint64(place)])
                pressure = _pressure(view.buffers, view, memory, link, flow, run)
                rate = view.channels[link, run] * graph.success_probs[link]
                is_candidate = (rate > 0) & has_route(view, link, flow) & (pressure > MIN_PRESSURE)
                weight, row = is_candidate * rate * max(pressure, 0.0), np.uint64(count)
                memory.candidates[row, LINK], memory.candidates[row, FLOW] = link, flow
                values[row, PRESSURE], values[row, WEIGHT] = pressure, weight
                memory.link_weights[link] = max(weight, memory.link_weights[link])
                count, best = count + is_candidate, max(best, weight)
            for candidate in range(first, count):
                values[candidate, BEST_WEIGHT] = best
            memory.node_weights[node] = max(best, memory.node_weights[node])
    return count


@inlined
def _list_weighted_links(memory: ScorerMemory) -> int:
    """Fill `memory.weighted_links`, and return the list's length."""
    count = 0
    for link in range(len(memory.link_weights)):
        memory.weighted_links[np.uint64(count)] = link
        count += memory.link_weights[link] > 0
    return count


@inlined
def _log(packets: int) -> np.float32:
    return log_count(min(packets, MAX_COUNT))


@inlined
def _changing_features(
    view: View, memory: ScorerMemory, row: int, run: int, weighted: int, scaled_backlog: float
) -> ChangingFeatures:
    """Return the features of the candidate in this row. `weighted` counts the weighted links."""
    single, graph, packets = np.float32, view.graph, memory.packets
    means, on_capacities = memory.mean_capacities, memory.on_capacities
    link, flow = np.uint64(memory.candidates[row, LINK]), np.uint64(memory.candidates[row, FLOW])
    sender, receiver = np.uint64(graph.senders[link]), np.uint64(graph.receivers[link])
    commodity, total = np.uint64(memory.rule.groups[flow]), packets.shape[1] - 1
    pressure, weight = memory.candidate_values[row, PRESSURE], memory.candidate_values[row, WEIGHT]
    best = memory.candidate_values[row, BEST_WEIGHT]
    at_sender, at_receiver = packets[sender, commodity], packets[receiver, commodity]

    conflicting, heaviest, conflicts = 0.0, 0.0, memory.rule.solver.conflicts[link]
    for place in range(weighted):
        other = np.uint64(memory.weighted_links[place])
        other_weight = memory.link_weights[other] * (conflicts[other] & (other != link))
        conflicting, heaviest = conflicting + other_weight, max(heaviest, other_weight)

    # The first links of the shortest routes from the receiver and from the sender.
    has_next = memory.next_links[receiver, flow] >= 0
    onward = np.uint64(max(memory.next_links[receiver, flow], 0))
    shortest = np.uint64(max(memory.next_links[sender, flow], 0))
    channel, on_capacity = view.channels[link, run], on_capacities[link]
    receiver_weight = memory.node_weights[receiver]
    return ChangingFeatures(
        sender_queue=single(_log(at_sender) - 1),
        receiver_queue=single(_log(at_receiver)),
        inverse_sender_queue=single(2 / at_sender - 1),
        receiver_has_packets=single((at_receiver > 0) - 0.5),
        sender_other_packets=single(_log(packets[sender, total] - at_sender) - 0.5),
        receiver_other_packets=single(_log(packets[receiver, total] - at_receiver) - 0.5),
        channel=single(2 * channel / on_capacity - 2),
        channel_above_mean=single(3 * (channel - means[link]) / on_capacity - 1),
        pressure=single(2 * pressure / (4 + abs(pressure)) - 0.5),
        conflicting_weight=single(3 * conflicting / (conflicting + 12) - 1.5),
        lead_over_conflicts=single(2 * (weight - heaviest) / (weight + heaviest + 1)),
        lead_over_best_link=single(2 * (weight - best) / (best + 1) + 0.5),
        next_queue=single(has_next * _log(packets[np.uint64(graph.receivers[onward]), commodity])),
        next_channel=single(
            has_next * 2 * (view.channels[onward, run] - means[onward]) / on_capacities[onward]
        ),
        shortest_route_channel=single(
            2 * (view.channels[shortest, run] - means[shortest]) / on_capacities[shortest]
        ),
        receiver_weight=single(3 * receiver_weight / (receiver_weight + 4) - 1),
        link_fill=single(2 * min(view.queues[sender, flow, run] / on_capacity, 1.0) - 2),
        backlog=single(scaled_backlog),
    )


@inlined
def _loss_features(view: View, link: Index, flow: int, run: int) -> LossFeatures:
    single, graph = np.float32, view.graph
    sender, receiver = np.uint64(graph.senders[link]), np.uint64(graph.receivers[link])
    spare, hops = slots_to_spare(view, sender, receiver, flow, run), graph.hops[receiver, flow]
    receiver_spare = slots_to_spare(view, receiver, receiver, flow, run) + 1
    sender_room = view.buffers[sender] - view.queues[sender, flow, run]
    receiver_room = view.buffers[receiver] - view.queues[receiver, flow, run]
    has_deadline = view.deadlines[flow] > 0
    return LossFeatures(
        urgency=single(3 / spare - has_deadline),
        slack=single(has_deadline * (5 * spare / (spare + hops + 2) - 2.5)),
        receiver_urgency=single(4 / max(receiver_spare, 1)),
        is_source=single(2 * (graph.senders[link] == graph.sources[flow]) - 0.5),
        sender_fill=single(3 / (sender_room + 1) - 1.5 * (not has_deadline)),
        receiver_fill=single(3 / receiver_room - 1.5 * (not has_deadline)),
    )


@inlined
def _dot_six(x: tuple[np.float32, ...], weights: Singles, row: int, unit: int) -> np.float32:
    """Return the weighted sum of six features, whose weights begin at this row.

    It is written out, as the loop over units vectorises only if it has no loop inside.
    """
    return (
        x[0] * weights[row, unit]
        + x[1] * weights[row + 1, unit]
        + x[2] * weights[row + 2, unit]
        + x[3] * weights[row + 3, unit]
        + x[4] * weights[row + 4, unit]
        + x[5] * weights[row + 5, unit]
    )


@inlined
def _hidden_sum(fixed: np.float32, x: ChangingFeatures, weights: Singles, unit: int) -> np.float32:
    """Return a hidden unit's input. Saved agents' results depend on the order of this sum."""
    total = fixed + _dot_six(x[:6], weights, 0, unit)
    total += _dot_six(x[6:12], weights, 6, unit) + _dot_six(x[12:18], weights, 12, unit)
    return total


@inlined
def _add_six(sums: Singles, x: tuple[np.float32, ...], weights: Singles, row: int) -> None:
    for unit in range(len(sums)):
        sums[unit] += _dot_six(x, weights, row, unit)


@inlined
def _sum_other_features(
    buffers: Ints | None, view: View, memory: ScorerMemory, link: Index, flow: int, run: int
) -> None:
    """Write what all but the changing features add to a pair's hidden units into `memory.sums`."""
    sums, weight_set = memory.sums, run % len(memory.weights)
    fixed_sums = memory.fixed_sums[weight_set, link * view.queues.shape[1] + flow]
    for unit in range(len(sums)):
        sums[unit] = fixed_sums[unit]
    if memory.route_weights.size:
        features = route_features(view, memory.routes, link, flow, run)
        _add_six(sums, features[:6], memory.route_weights[weight_set], 0)
        _add_six(sums, features[6:], memory.route_weights[weight_set], 6)
    if buffers is None:
        return
    if memory.loss_weights.size:
        _add_six(sums, _loss_features(view, link, flow, run), memory.loss_weights[weight_set], 0)


@fused
def _score_run(view: View, memory: ScorerMemory, run: int) -> None:
    """Score one run's candidates, and offer each score to the solver."""
    rule, flows, weight_set = memory.rule, view.queues.shape[1], run % len(memory.weights)
    backlog = _count_packets(view, memory, run)
    count, weights = _list_candidates(view, memory, run), memory.weights[weight_set]
    weighted = _list_weighted_links(memory)
    scaled_backlog = 3 * backlog / (backlog + 5 * flows) - 1.5
    fade = min(1.0, memory.fade_backlog / (backlog + 1))
    if memory.route_weights.size and count:
        survey_routes(view, memory.routes, run)
    for row in range(count):
        link, flow = memory.candidates[row, LINK], memory.candidates[row, FLOW]
        features = _changing_features(view, memory, row, run, weighted, scaled_backlog)
        _sum_other_features(view.buffers, view, memory, link, flow, run)
        shift_sum = factor_sum = np.int32(0)
        for unit in range(len(memory.sums)):
            signal = _hidden_sum(memory.sums[unit], features, weights, unit)
            floor = memory.floors[unit]
            signal = (signal if signal > floor else floor) * np.float32(FIXED_POINT)
            shift_term = np.int32(signal * weights[OUTPUT_ROW + SHIFT, unit])
            factor_term = np.int32(signal * weights[OUTPUT_ROW + FACTOR, unit])
            shift_sum = np.int32(shift_sum + shift_term)
            factor_sum = np.int32(factor_sum + factor_term)
        offsets = memory.offsets[weight_set, link * flows + flow]
        shift = 2 * (shift_sum / FIXED_POINT + offsets[SHIFT])
        raw_factor = fade * (factor_sum / FIXED_POINT + offsets[FACTOR])
        factor = raw_factor + math.sqrt(1 + raw_factor * raw_factor)  # positive, and 1 at 0
        rate = view.channels[link, run] * view.graph.success_probs[link]
        sender, receiver = view.graph.senders[link], view.graph.receivers[link]
        pressure = memory.candidate_values[row, PRESSURE] + shift
        pressure *= urgency_factor(view.buffers, view, rule, sender, receiver, flow, run)
        if rule.sharpness != 1 and pressure > 0:
            pressure **= rule.sharpness
        offer(rule.solver, link, flow, run, 1, rate * pressure * factor)


@entry
def scorer_rule(view: View, memory: ScorerMemory, random: Words, schedule: Ints) -> None:
    """Write the solver's schedule for the scorer's scores into `schedule`, for every run."""
    links, runs = view.channels.shape
    for link in range(links):
        for run in range(runs):
            memory.rule.solver.weights[link, run] = 0
    busy_nodes = sum_backlogs(view, memory.rule)
    for run in range(runs):
        _score_run(view, memory, run)
    clear_backlogs(memory.rule, busy_nodes)
    solve_schedules(memory.rule.solver, schedule)


class Scorer(Scheduler[Mesh, View, ScorerMemory]):
    """The scorer as a scheduler.

    Args:
        scenario: The mesh.
        weights: Those in `SHAPES`, any in `OPTIONAL_SHAPES`, and for one mesh "offsets". Each may
            have a first axis more, with a set for each run.
        resolve: "auto", or None for an agent that was saved without one. That one's schedules are
            greedy wherever only a matching would be exact.
        basis: The rule that it corrects, and the links' prices and lengths.
        features: The features of the mesh, if they are at hand.
    """

    rule = staticmethod(scorer_rule)
    uses_rates = True

    def __init__(
        self,
        scenario: Mesh,
        weights: Mapping[str, Singles],
        resolve: str | None,
        basis: Basis,
        features: MeshFeatures | None = None,
    ) -> None:
        super().__init__(scenario)
        self.weights, self.basis = weights, basis
        self.resolve = resolve or ("exact" if has_quick_general_method(scenario) else "greedy")
        self.features = features or mesh_features(scenario, basis)
        self.default_guard = None if scenario.is_bounded else True

    def basis_on(self, mesh: Mesh) -> Basis:
        """Return the basis for another mesh of the same size."""
        return self.basis

    def settings(self) -> Document:
        """Return whether its schedules are exact or greedy."""
        return {"resolve": resolve_used(self.scenario, self.resolve)}

    def _weight_sets(self, name: str) -> Singles:
        """Return a copy of these weights, shaped (set, row, unit), with no rows if it has none."""
        if name not in self.weights:
            return np.zeros((1, 0, HIDDEN_UNITS), np.float32)
        return np.array(self.weights[name], np.float32, ndmin=3)

    def new_memory(self, scenario: Mesh, runs: int) -> ScorerMemory:
        """Return the weights, tables and scratch arrays for a batch of runs."""
        basis, features = self.basis, self.features
        if scenario != self.scenario:
            basis = self.basis_on(scenario)
            features = mesh_features(scenario, basis)
        links, pairs = len(scenario.links), len(features.fixed)
        fixed, changing = map(self._weight_sets, SHAPES)
        changing[:, OUTPUT_ROW:] *= basis.strength
        offsets = self.weights.get("offsets", np.zeros((len(fixed), pairs, OUTPUTS)))
        rule = basis.classical(scenario, self.resolve).new_memory(scenario, runs)
        return ScorerMemory(
            # In float64, so that the order of the sum, which varies with BLAS, is rounded away.
            fixed_sums=(features.fixed.astype(float) @ fixed).astype(np.float32),
            weights=changing,
            route_weights=self._weight_sets("routes"),
            loss_weights=self._weight_sets("losses"),
            offsets=np.array(offsets, np.float32).reshape(-1, pairs, OUTPUTS),
            floors=np.where(np.arange(HIDDEN_UNITS) < LINEAR_UNITS, -np.inf, 0).astype(np.float32),
            pressure_per_packet=features.pressure_per_packet,
            next_links=features.next_links,
            mean_capacities=features.mean_capacities,
            on_capacities=features.on_capacities,
            rule=rule,
            routes=new_routes(scenario, features.walk_probs, features.distances),
            fade_backlog=100.0 + 2 * scenario.queue_count,
            packets=np.zeros((scenario.nodes, rule.backlogs.shape[1] + 1), np.int64),
            candidates=np.zeros((pairs + 1, 2), np.int64),
            candidate_values=np.zeros((pairs + 1, 3)),
            link_weights=np.zeros(links),
            weighted_links=np.zeros(links + 1, np.int64),
            node_weights=np.zeros(scenario.nodes),
            sums=np.zeros(HIDDEN_UNITS, np.float32),
        )
