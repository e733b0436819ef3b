"""One small network that scores every pair of link and flow from what lies around it.

It corrects `tuned`: the score is expected rate × (pressure + a) × g. The shift a is bounded, and
the factor g goes to 1 as the backlog grows, so with long queues it is MaxWeight. Its inputs are
the pair's own queues and channel, and messages from the conflicting links, from the other ways out
of the sender, and from further along the route. None of them is an index.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relay_gym.agents.mesh.canonical import footing
from relay_gym.agents.mesh.features import FIXED, MeshFeatures, mesh_features
from relay_gym.core.jit import Floats, Ints, Singles, Words, entry, fused, inlined
from relay_gym.core.observing import log_count
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import leads_on
from relay_gym.mesh.scheduling import ScheduleSolver, is_quick, new_solver, offer, solve_schedules
from relay_gym.mesh.state import View
from relay_gym.policies.compiled import Scheduler

CHANGING, WIDTH = 18, 32
SHAPES = {"fixed": (FIXED, WIDTH), "changing": (CHANGING + 2, WIDTH)}
"""The last two rows of `changing` give a and g."""
LINEAR = 4
"""Hidden units without a rectifier."""
LEAST_PRESSURE = -3.0
"""A pair below this is not scored."""
SCALE = 2**12
"""Outputs are summed as integers, whose sum is the same in any order and on any processor."""


class Mind(NamedTuple):
    """Runs take the sets of weights in turn, so that a batch can try many."""

    fixed: Singles  # (set, pair, WIDTH): what the chart adds to the hidden layer
    changing: Singles  # (set, CHANGING + 2, WIDTH)
    offsets: Singles  # (set, pair, 2): added to a and g
    floors: Singles  # (WIDTH,)
    distance_bias: Floats
    unit: float  # of pressure, in which a packet is this much
    onward: Ints
    means: Floats
    sizes: Floats
    groups: Ints  # (flow,): the same for flows of one destination
    firsts: Ints  # (node + 1,): where each node's links begin in `outgoing`
    outgoing: Ints
    calm: float  # the backlog above which g fades
    solver: ScheduleSolver
    # Scratch, for one run.
    heights: Ints  # (node, group + 1): the last is the node's total
    pairs: Ints  # (pair + 1, 2): the link and flow of each that is scored
    pressures: Floats  # (pair + 1, 3): its pressure, its weight, and its queue's best weight
    links: Floats  # (link,): its best weight
    listed: Ints  # (link + 1,): the links that have a weight
    nodes: Floats  # (node,): the best weight of a link out of it


@inlined
def _count(view: View, mind: Mind, run: int) -> int:
    (nodes, flows, _), backlog = view.queues.shape, 0
    for node in range(nodes):
        heights, total = mind.heights[node], 0
        for group in range(len(heights)):
            heights[group] = 0
        for flow in range(flows):
            heights[np.uint64(mind.groups[flow])] += view.queues[node, flow, run]
            total += view.queues[node, flow, run]
        heights[len(heights) - 1], backlog = total, backlog + total
    return backlog


@inlined
def _list_pairs(view: View, mind: Mind, run: int) -> int:
    (nodes, flows, _), count, graph = view.queues.shape, 0, view.graph
    for each in range(len(mind.links)):
        mind.links[each] = 0
    for node in range(nodes):
        mind.nodes[node] = 0
        for flow in range(flows if mind.heights[node, -1] else 0):
            if view.queues[node, flow, run]:
                group, first, best = np.uint64(mind.groups[flow]), count, 0.0
                for place in range(mind.firsts[node], mind.firsts[node + 1]):
                    link = np.uint64(mind.outgoing[np.uint64(place)])
                    beyond = mind.heights[np.uint64(graph.receivers[link]), group]
                    pressure = mind.unit * (
                        mind.heights[node, group] - beyond + mind.distance_bias[link, flow]
                    )
                    rate = view.channels[link, run] * graph.success_probs[link]
                    ready = (rate > 0) & leads_on(view, link, flow) & (pressure > LEAST_PRESSURE)
                    weight, at = ready * rate * max(pressure, 0.0), np.uint64(count)
                    mind.pairs[at, 0], mind.pairs[at, 1] = link, flow
                    mind.pressures[at, 0], mind.pressures[at, 1] = pressure, weight
                    mind.links[link] = max(weight, mind.links[link])
                    count, best = count + ready, max(best, weight)
                for pair in range(first, count):
                    mind.pressures[pair, 2] = best
                mind.nodes[node] = max(best, mind.nodes[node])
    return count


@inlined
def _list_links(mind: Mind) -> int:
    count = 0
    for link in range(len(mind.links)):
        mind.listed[np.uint64(count)] = link
        count += mind.links[link] > 0
    return count


@inlined
def _log(packets: int) -> np.float32:
    return log_count(min(packets, 255))


@inlined
def _inputs(view: View, mind: Mind, at: int, run: int, listed: int, crowd: float) -> Any:
    single, graph, heights = np.float32, view.graph, mind.heights
    link, flow = np.uint64(mind.pairs[at, 0]), np.uint64(mind.pairs[at, 1])
    sender, receiver = np.uint64(graph.senders[link]), np.uint64(graph.receivers[link])
    group, (pressure, weight, best) = (
        np.uint64(mind.groups[flow]),
        (mind.pressures[at, 0], mind.pressures[at, 1], mind.pressures[at, 2]),
    )
    here, there, last = heights[sender, group], heights[receiver, group], heights.shape[1] - 1
    rivals, strongest, clashes = 0.0, 0.0, mind.solver.conflicts[link]
    for place in range(listed):
        other = np.uint64(mind.listed[place])
        heard = mind.links[other] * (clashes[other] & (other != link))
        rivals, strongest = rivals + heard, max(strongest, heard)
    goes_on = mind.onward[receiver, flow] >= 0
    ahead, usual = (
        np.uint64(max(mind.onward[receiver, flow], 0)),
        np.uint64(max(mind.onward[sender, flow], 0)),
    )
    belief, size = view.channels[link, run], mind.sizes[link]
    return (
        single(_log(here) - 1),
        single(_log(there)),
        single(2 / here - 1),
        single((there > 0) - 0.5),
        single(_log(heights[sender, last] - here) - 0.5),
        single(_log(heights[receiver, last] - there) - 0.5),
        single(2 * belief / size - 2),
        single(3 * (belief - mind.means[link]) / size - 1),
        single(2 * pressure / (4 + abs(pressure)) - 0.5),
        single(3 * rivals / (rivals + 12) - 1.5),
        single(2 * (weight - strongest) / (weight + strongest + 1)),
        single(2 * (weight - best) / (best + 1) + 0.5),
        single(goes_on * _log(heights[np.uint64(graph.receivers[ahead]), group])),
        single(goes_on * 2 * (view.channels[ahead, run] - mind.means[ahead]) / mind.sizes[ahead]),
        single(2 * (view.channels[usual, run] - mind.means[usual]) / mind.sizes[usual]),
        single(3 * mind.nodes[receiver] / (mind.nodes[receiver] + 4) - 1),
        single(2 * min(view.queues[sender, flow, run] / size, 1.0) - 2),
        single(crowd),
    )


@inlined
def _six(x: Any, weights: Singles, row: int, unit: int) -> np.float32:
    """Written out, as the loop over units vectorises only if it has no loop inside."""
    first = (
        x[0] * weights[row, unit] + x[1] * weights[row + 1, unit] + x[2] * weights[row + 2, unit]
    )
    return (
        first
        + x[3] * weights[row + 3, unit]
        + x[4] * weights[row + 4, unit]
        + x[5] * weights[row + 5, unit]
    )


@fused
def _score(view: View, mind: Mind, run: int) -> None:
    solver, flows, which = mind.solver, view.queues.shape[1], run % len(mind.changing)
    backlog = _count(view, mind, run)
    count, weights = _list_pairs(view, mind, run), mind.changing[which]
    listed = _list_links(mind)
    crowd, fade = 3 * backlog / (backlog + 5 * flows) - 1.5, min(1.0, mind.calm / (backlog + 1))
    for at in range(count):
        link, flow = mind.pairs[at, 0], mind.pairs[at, 1]
        inputs, fixed = (
            _inputs(view, mind, at, run, listed, crowd),
            mind.fixed[which, link * flows + flow],
        )
        shifts = factors = np.int32(0)
        for unit in range(len(fixed)):
            signal = fixed[unit] + _six(inputs[:6], weights, 0, unit)
            signal += _six(inputs[6:12], weights, 6, unit) + _six(inputs[12:], weights, 12, unit)
            floor = mind.floors[unit]
            signal = (signal if signal > floor else floor) * np.float32(SCALE)
            shifts = np.int32(shifts + np.int32(signal * weights[CHANGING, unit]))
            factors = np.int32(factors + np.int32(signal * weights[CHANGING + 1, unit]))
        offsets = mind.offsets[which, link * flows + flow]
        shift, bend = 2 * (shifts / SCALE + offsets[0]), fade * (factors / SCALE + offsets[1])
        rate = view.channels[link, run] * view.graph.success_probs[link]
        score = rate * (mind.pressures[at, 0] + shift) * (bend + math.sqrt(1 + bend * bend))
        offer(solver, link, flow, run, 1, score)


@entry
def scorer_rule(view: View, mind: Mind, random: Words, schedule: Ints) -> None:
    links, runs = view.channels.shape
    for link in range(links):
        for run in range(runs):
            mind.solver.weights[link, run] = 0
    for run in range(runs):
        _score(view, mind, run)
    solve_schedules(mind.solver, schedule)


class Scorer(Scheduler):
    """`arrays` has those of `SHAPES`, and for one mesh alone its `footing` and `offsets`. All but
    the footing may have a first axis more, with a set of weights for each run."""

    rule = staticmethod(scorer_rule)
    uses_rates = True
    default_guard = True

    def __init__(
        self, scenario: Mesh, arrays: Mapping[str, Singles], features: MeshFeatures | None = None
    ) -> None:
        super().__init__(scenario)
        self.arrays, self.resolve = arrays, "exact" if is_quick(scenario) else "greedy"
        self.features = features or self._chart(scenario)

    def _chart(self, mesh: Mesh) -> MeshFeatures:
        return mesh_features(mesh, self.arrays if "prices" in self.arrays else footing(mesh))

    def settings(self) -> dict[str, Any]:
        return {"resolve": self.resolve}

    def new_memory(self, scenario: Mesh, runs: int) -> Mind:
        features = self.features if scenario == self.scenario else self._chart(scenario)
        graph, links, pairs = scenario.graph, len(scenario.links), len(features.inputs)
        fixed, changing = (self.arrays[name].reshape(-1, *SHAPES[name]) for name in SHAPES)
        offsets = self.arrays.get("offsets", np.zeros((len(fixed), pairs, 2)))
        groups = np.unique(graph.destinations, return_inverse=True)[1]
        outgoing = np.argsort(graph.senders, kind="stable")
        return Mind(
            # In float64, so that the order of the sum, which varies with BLAS, is rounded away.
            fixed=(features.inputs.astype(float) @ fixed).astype(np.float32),
            changing=np.array(changing, np.float32),
            offsets=np.array(offsets, np.float32).reshape(-1, pairs, 2),
            floors=np.where(np.arange(WIDTH) < LINEAR, -np.inf, 0).astype(np.float32),
            distance_bias=features.distance_bias,
            unit=1 / features.level,
            onward=features.onward,
            means=features.means,
            sizes=features.sizes,
            groups=groups,
            firsts=np.searchsorted(graph.senders[outgoing], np.arange(scenario.nodes + 1)),
            outgoing=outgoing,
            calm=100.0 + 2 * scenario.queue_count,
            solver=new_solver(scenario, self.resolve, runs),
            heights=np.zeros((scenario.nodes, groups.max() + 2), np.int64),
            pairs=np.zeros((pairs + 1, 2), np.int64),
            pressures=np.zeros((pairs + 1, 3)),
            links=np.zeros(links),
            listed=np.zeros(links + 1, np.int64),
            nodes=np.zeros(scenario.nodes),
        )
