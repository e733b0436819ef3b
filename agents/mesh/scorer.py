"""The scorer: one small neural network that scores every pair of link and flow of a mesh.

It corrects `tuned`, which is back-pressure with a bias towards short routes:

    score = expected rate × (pressure + shift) × factor

The network has one hidden layer, the inputs in `feature_table`, and two outputs, which give the
shift and the factor. The shift is bounded, and the factor goes to 1 as the backlog grows, so with
long queues the scorer is MaxWeight.

Indices are cast to `np.uint64` in the kernels, which spares each a test of its sign.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.canonical_form import prices_and_lengths
from relay_gym.agents.mesh.feature_table import ChangingFeatures, FixedFeatures
from relay_gym.agents.mesh.features import MeshFeatures, mesh_features
from relay_gym.core.jit import Floats, Ints, Singles, Words, entry, fused, inlined
from relay_gym.core.observing import log_count
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.graph import links_by_sender
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.scheduling import ScheduleSolver, offer, solve_schedules
from relay_gym.mesh.solvers import has_quick_general_method, new_solver, resolve_used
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
MIN_PRESSURE = -3.0
"""Only a pair with more pressure than this is a candidate, and gets a score."""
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
    offsets: Singles  # (set, pair, output): added to the outputs
    floors: Singles  # (unit,): 0 for a rectified unit, and −∞ for a linear one
    # As in `MeshFeatures`.
    distance_bias: Floats
    pressure_per_packet: float
    next_links: Ints
    mean_capacities: Floats
    on_capacities: Floats

    commodities: Ints  # (flow,): flows with the same destination are one commodity
    outgoing_starts: Ints  # (node + 1,): where each node's links begin in `outgoing`
    outgoing: Ints  # the links, sorted by sender
    fade_backlog: float  # above this backlog, the factor fades towards 1
    solver: ScheduleSolver
    # Scratch, for one run. The lists have a spare row, as an entry is written before it is counted.
    packets: Ints  # (node, commodity + 1): the last column is the node's total
    candidates: Ints  # (pair + 1, 2): columns LINK and FLOW
    candidate_values: Floats  # (pair + 1, 3): columns PRESSURE, WEIGHT and BEST_WEIGHT
    link_weights: Floats  # (link,): the greatest weight of a flow on it
    weighted_links: Ints  # (link + 1,): a list of the links whose weight is positive
    node_weights: Floats  # (node,): the greatest weight of a link from it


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
            packets[np.uint64(memory.commodities[flow])] += view.queues[node, flow, run]
            total += view.queues[node, flow, run]
        packets[len(packets) - 1] = total
        backlog += total
    return backlog


@inlined
def _list_candidates(view: View, memory: ScorerMemory, run: int) -> int:
    """List the pairs that could send, fill in all the weights, and return the list's length."""
    nodes, flows, _ = view.queues.shape
    count, graph, values = 0, view.graph, memory.candidate_values
    for index in range(len(memory.link_weights)):
        memory.link_weights[index] = 0
    for node in range(nodes):
        memory.node_weights[node] = 0
        if not memory.packets[node, -1]:
            continue
        for flow in range(flows):
            if not view.queues[node, flow, run]:
                continue
            commodity, first, best = np.uint64(memory.commodities[flow]), count, 0.0
            for place in range(memory.outgoing_starts[node], memory.outgoing_starts[node + 1]):
                link = np.uint64(memory.outgoing[np.uint64(place)])
                at_receiver = memory.packets[np.uint64(graph.receivers[link]), commodity]
                pressure = memory.pressure_per_packet * (
                    memory.packets[node, commodity] - at_receiver + memory.distance_bias[link, flow]
                )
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
    commodity, total = np.uint64(memory.commodities[flow]), packets.shape[1] - 1
    pressure, weight = memory.candidate_values[row, PRESSURE], memory.candidate_values[row, WEIGHT]
    best = memory.candidate_values[row, BEST_WEIGHT]
    at_sender, at_receiver = packets[sender, commodity], packets[receiver, commodity]

    conflicting, heaviest, conflicts = 0.0, 0.0, memory.solver.conflicts[link]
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
    for row in range(18, len(x)):  # any features that are appended to the table
        total += x[row] * weights[row, unit]
    return total


@fused
def _score_run(view: View, memory: ScorerMemory, run: int) -> None:
    """Score one run's candidates, and offer each score to the solver."""
    solver, flows, weight_set = memory.solver, view.queues.shape[1], run % len(memory.weights)
    backlog = _count_packets(view, memory, run)
    count, weights = _list_candidates(view, memory, run), memory.weights[weight_set]
    weighted = _list_weighted_links(memory)
    scaled_backlog = 3 * backlog / (backlog + 5 * flows) - 1.5
    fade = min(1.0, memory.fade_backlog / (backlog + 1))
    for row in range(count):
        link, flow = memory.candidates[row, LINK], memory.candidates[row, FLOW]
        features = _changing_features(view, memory, row, run, weighted, scaled_backlog)
        fixed_sums = memory.fixed_sums[weight_set, link * flows + flow]
        shift_sum = factor_sum = np.int32(0)
        for unit in range(len(fixed_sums)):
            signal = _hidden_sum(fixed_sums[unit], features, weights, unit)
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
        score = rate * (memory.candidate_values[row, PRESSURE] + shift) * factor
        offer(solver, link, flow, run, 1, score)


@entry
def scorer_rule(view: View, memory: ScorerMemory, random: Words, schedule: Ints) -> None:
    """Write the solver's schedule for the scorer's scores into `schedule`, for every run."""
    links, runs = view.channels.shape
    for link in range(links):
        for run in range(runs):
            memory.solver.weights[link, run] = 0
    for run in range(runs):
        _score_run(view, memory, run)
    solve_schedules(memory.solver, schedule)


class Scorer(Scheduler[Mesh, View, ScorerMemory]):
    """The scorer as a scheduler.

    Args:
        scenario: The mesh.
        arrays: The weights in `SHAPES`. An agent for one mesh also has "offsets", and the arrays of
            `prices_and_lengths`. Weights and offsets may have a first axis more, with a set for
            each run.
        resolve: "auto", or None for an agent that was saved without one. That one's schedules are
            greedy wherever only a matching would be exact.
        features: The features of the mesh, if they are at hand.
    """

    rule = staticmethod(scorer_rule)
    uses_rates = True
    default_guard = True

    def __init__(
        self,
        scenario: Mesh,
        arrays: Mapping[str, Singles],
        resolve: str | None,
        features: MeshFeatures | None = None,
    ) -> None:
        super().__init__(scenario)
        self.arrays, self._saved_resolve = arrays, resolve
        self.resolve = resolve or ("exact" if has_quick_general_method(scenario) else "greedy")
        self.features = features or self._features_of(scenario)

    def _features_of(self, mesh: Mesh) -> MeshFeatures:
        if "prices" in self.arrays:
            return mesh_features(mesh, self.arrays)
        return mesh_features(mesh, prices_and_lengths(mesh, self._saved_resolve))

    def settings(self) -> Document:
        """Return whether its schedules are exact or greedy."""
        return {"resolve": resolve_used(self.scenario, self.resolve)}

    def new_memory(self, scenario: Mesh, runs: int) -> ScorerMemory:
        """Return the weights, tables and scratch arrays for a batch of runs."""
        features = self.features if scenario == self.scenario else self._features_of(scenario)
        graph, links, pairs = scenario.graph, len(scenario.links), len(features.fixed)
        fixed, changing = (self.arrays[name].reshape(-1, *SHAPES[name]) for name in SHAPES)
        offsets = self.arrays.get("offsets", np.zeros((len(fixed), pairs, OUTPUTS)))
        destinations, commodities = np.unique(graph.destinations, return_inverse=True)
        outgoing, outgoing_starts = links_by_sender(graph)
        return ScorerMemory(
            # In float64, so that the order of the sum, which varies with BLAS, is rounded away.
            fixed_sums=(features.fixed.astype(float) @ fixed).astype(np.float32),
            weights=np.array(changing, np.float32),
            offsets=np.array(offsets, np.float32).reshape(-1, pairs, OUTPUTS),
            floors=np.where(np.arange(HIDDEN_UNITS) < LINEAR_UNITS, -np.inf, 0).astype(np.float32),
            **{name: table for name, table in features._asdict().items() if name != "fixed"},
            commodities=commodities,
            outgoing_starts=outgoing_starts,
            outgoing=outgoing,
            fade_backlog=100.0 + 2 * scenario.queue_count,
            solver=new_solver(scenario, self.resolve, runs),
            packets=np.zeros((scenario.nodes, len(destinations) + 1), np.int64),
            candidates=np.zeros((pairs + 1, 2), np.int64),
            candidate_values=np.zeros((pairs + 1, 3)),
            link_weights=np.zeros(links),
            weighted_links=np.zeros(links + 1, np.int64),
            node_weights=np.zeros(scenario.nodes),
        )
