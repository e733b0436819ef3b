"""From a scheduler's scores to a schedule: a set of links without conflicts, each with its flow.

A scheduler gives a *score* to each pair of link and flow. `decode` then takes three steps:

1. Each link picks a flow (`offer`). A pair is *ready* if the sender has a packet of the flow, the
   receiver can reach the flow's destination, and the link's channel (or its belief) is above 0. The
   link picks its ready flow of greatest score, the lowest index on a tie, and that score is its
   *weight*. A link without a positive weight stays silent.
2. Links without conflicts are chosen (`solve_schedules`). With `resolve="exact"` they have the
   greatest total weight: a maximum-weight independent set of the conflict graph. With "greedy" the
   heaviest link is taken, those that conflict with it are dropped, and so on. `solvers` picks the
   method.
3. The chosen links are written into the schedule by falling weight, the lowest index on a tie.

The built-in schedulers work out their weights with `offer`, and call `solve_schedules` themselves.
`state` says how a schedule is encoded, and `rules.step` plays it.

The kernels here cast indices to `np.uint64`, which spares Numba a test of their sign. They filter a
list by writing every entry and counting only those that stay, which spares a branch.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined, kernel
from relay_gym.mesh.decision_diagram import read_best_links, weigh_nodes
from relay_gym.mesh.matching import Matcher, best_matching
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.search import Search, is_in_use, search_best
from relay_gym.mesh.state import END, STRIDE, View, pack

MAX_SCORE = 1e300
"""A score must be smaller in size than this, so that sums of scores are finite."""
BAND = 16
"""Of a long list of candidates, the greedy method takes about this many at a time."""
SCAN_LINKS = 12
"""The links that are tested together for a positive weight."""
LANES = 32
"""The runs that are solved together, which lets loops over them vectorise. Each is a *lane*."""


class ScheduleSolver(NamedTuple):
    """The input of `solve_schedules`, and the tables and buffers that it works with.

    A caller fills `weights` and `flows`. Without a diagram, a search or a matcher, it is greedy.
    `solvers.new_solver` makes one.

    Attributes:
        weights: (link, run). Each link's weight. Only links with a positive one can be chosen.
        flows: (link, run). The flow that each link sends if it is chosen.
        conflicts: (link, link). True where two links cannot both send, and on the diagonal.
        diagram: (diagram node, 3). The decision diagram, or no rows if another method is used.
        node_values: (diagram node, lane). A buffer for the best weight below each of its nodes.
        candidates: (lane, links + 1). A buffer for the links that are still in question.
        counts: (lane,). A buffer for their number.
        band: (links + 1,). A buffer for the heaviest of one run's candidates.
        conflict_bits: (link, word). The rows of `conflicts`, with 64 links to a word.
        blocked_bits: (word,). A buffer for the links that conflict with one already chosen.
        search: The buffers of branch and bound, which are empty if another method is used.
        matcher: The buffers of the blossom algorithm, or None if another method is used.
    """

    weights: Floats
    flows: Ints
    conflicts: Flags
    diagram: Ints
    node_values: Floats
    candidates: Ints
    counts: Ints
    band: Ints
    conflict_bits: Words
    blocked_bits: Words
    search: Search
    matcher: Matcher | None


@kernel
def decode(view: View, solver: ScheduleSolver, scores: Floats, schedule: Ints) -> bool:
    """Write the schedule for `scores`, shaped (link, flow, run), into `schedule`.

    Return False, and change nothing, if a score is NaN or its size is `MAX_SCORE` or more.
    """
    flat_scores, any_invalid = scores.flat, False
    for index in range(scores.size):
        any_invalid |= not abs(flat_scores[index]) < MAX_SCORE
    if any_invalid:
        return False
    links, flows, runs = scores.shape
    for link in range(links):
        sender = view.graph.senders[link]
        for run in range(runs):
            solver.weights[link, run] = 0
        for flow in range(flows):
            if has_route(view, link, flow):
                for run in range(runs):
                    score = scores[link, flow, run] if view.channels[link, run] > 0 else 0.0
                    offer(solver, link, flow, run, view.queues[sender, flow, run], score)
    solve_schedules(solver, schedule)
    return True


@inlined
def offer(
    solver: ScheduleSolver, link: int, flow: int, run: int, packets: int, score: float
) -> None:
    """Make this the link's flow and weight, if it has `packets` and beats the weight so far.

    The caller sets the link's weight to 0 before it offers the first flow.
    """
    best_score, best_flow = solver.weights[link, run], solver.flows[link, run]
    wins = (packets > 0) & (score > best_score)
    solver.weights[link, run] = score if wins else best_score
    solver.flows[link, run] = flow if wins else best_flow


@kernel
def solve_schedules(solver: ScheduleSolver, schedule: Ints) -> None:
    """Write each run's schedule for `solver.weights` and `solver.flows` into `schedule`.

    Every method ends with the greedy pass over `solver.candidates`. An exact method first cuts them
    down to the best set. That set has no conflicts, so the pass only puts it in order.
    """
    diagram, values, weights = solver.diagram, solver.node_values, solver.weights
    runs = weights.shape[1]
    for run in range(runs):
        lane = run % LANES
        candidates = solver.candidates[lane]
        if len(diagram) > 0:
            if lane == 0:
                weigh_nodes(diagram, weights, run, min(LANES, runs - run), values)
            count = read_best_links(diagram, weights, run, lane, values, candidates)
        else:
            if lane == 0:
                _list_positive_links(solver, run, min(LANES, runs - run))
            count = _keep_matching(solver.matcher, weights[:, run], candidates, solver.counts[lane])
            if is_in_use(solver.search):
                count = search_best(
                    solver.search, solver.conflicts, weights[:, run], candidates, count
                )
        if count > 4 * BAND:
            _take_greedily_in_bands(solver, candidates, count, run, schedule)
        else:
            _take_greedily(solver, candidates, count, run, schedule, 0)


@inlined
def _list_positive_links(solver: ScheduleSolver, first_run: int, lanes: int) -> None:
    """List each lane's links of positive weight in `candidates`, and count them in `counts`."""
    counts = solver.counts
    for lane in range(lanes):
        counts[lane] = 0
    for first in range(0, len(solver.weights), SCAN_LINKS):
        block = solver.weights[first : first + SCAN_LINKS]
        if _has_bids(block, first_run, lanes):  # Most links of a large mesh are idle in every run.
            for lane in range(lanes):
                candidates, count = solver.candidates[lane], counts[lane]
                for index, weight in enumerate(block[:, first_run + lane]):
                    candidates[np.uint64(count)] = first + index
                    count += weight > 0
                counts[lane] = count


@inlined
def _has_bids(weights: Floats, first_run: int, lanes: int) -> bool:
    """Return whether any of these links has a positive weight in these runs."""
    bids = 0
    if lanes == weights.shape[1]:  # One loop over all cells vectorises even if the runs are few.
        for cell in range(weights.size):
            bids += int(weights.flat[cell] > 0)
    else:
        for link in range(len(weights)):
            row = weights[link, first_run:]
            for lane in range(lanes):
                bids += row[lane] > 0
    return bids > 0


@inlined
def _keep_matching(matcher: Matcher | None, weights: Floats, links: Ints, count: int) -> int:
    # As `matcher` is an argument here, Numba compiles the matching only for solvers that have one.
    if matcher is None:
        return count
    return best_matching(matcher, weights, links, count)


@inlined
def _goes_before(link: int, weight: float, other: int, other_weight: float) -> bool:
    """Return whether `link` is heavier than `other`, or as heavy and of a lower index."""
    return (weight > other_weight) | ((weight == other_weight) & (link < other))


@inlined
def _take_greedily(
    solver: ScheduleSolver, links: Ints, count: int, run: int, schedule: Ints, position: int
) -> int:
    """Schedule the heaviest of `links[:count]`, drop it and its conflicts from them, and repeat.

    Write into `schedule` from `position` on, and return the position of the `END` that follows.
    """
    while count:
        heaviest, greatest_weight = links[0], 0.0
        for index in range(count):
            link = links[index]
            weight = solver.weights[np.uint64(link), run]
            wins = _goes_before(link, weight, heaviest, greatest_weight)
            heaviest = link if wins else heaviest
            greatest_weight = max(weight, greatest_weight)
        schedule[position, run] = pack(heaviest, solver.flows[heaviest, run])
        position += 1
        conflicts, remaining = solver.conflicts[heaviest], 0
        for index in range(count):
            links[np.uint64(remaining)] = link = links[index]
            remaining += not conflicts[np.uint64(link)]
        count = remaining
    schedule[position, run] = END
    return position


@kernel
def _take_greedily_in_bands(
    solver: ScheduleSolver, candidates: Ints, count: int, run: int, schedule: Ints
) -> None:
    """Write the same schedule as `_take_greedily` would, but sooner if the candidates are many.

    The heaviest few candidates, a *band*, are scheduled first. They rule out most of the others.
    """
    band, blocked = solver.band, solver.blocked_bits
    weights, position = solver.weights[:, run], 0
    for word in range(len(blocked)):
        blocked[word] = 0
    while count:
        # The heaviest of a sample is the pivot. The first candidates are left out of the sample, as
        # among equal weights they would always win, and leave a band of one.
        pivot = candidates[count - 1]
        for link in candidates[BAND:count:BAND]:
            pivot = link if _goes_before(link, weights[link], pivot, weights[pivot]) else pivot

        # Schedule the band: the pivot, and all that go before it.
        band_size, first = 0, position
        for link in candidates[:count]:
            band[np.uint64(band_size)] = link
            band_size += not _goes_before(pivot, weights[pivot], link, weights[np.uint64(link)])
        position = _take_greedily(solver, band, band_size, run, schedule, position)

        # Drop the links just scheduled, and those that conflict with them.
        for transmission in schedule[first:position, run]:
            conflicts = solver.conflict_bits[transmission // STRIDE]
            for word in range(len(blocked)):
                blocked[word] |= conflicts[word]
        remaining = 0
        for link in candidates[:count]:
            candidates[np.uint64(remaining)] = link
            its_word, its_bit = np.uint64(link >> 6), np.uint64(link & 63)  # divmod(link, 64)
            remaining += not (blocked[its_word] >> its_bit) & np.uint64(1)
        count = remaining
