"""From a scheduler's scores to a schedule: a set of links without conflicts, each with its flow.

A scheduler gives a *score* to each pair of link and flow. `decode` then takes three steps:

1. Each link picks a flow (`offer`). A pair is *ready* if the sender has a packet of the flow, the
   receiver can reach the flow's destination, and the link's channel (or its belief) is above 0. The
   link picks its ready flow of greatest score, the lowest index on a tie, and that score is its
   *weight*. A link without a positive weight stays silent.
2. Links without conflicts are chosen (`solve_schedules`). With `resolve="exact"` they have the
   greatest total weight: a maximum-weight independent set of the conflict graph. With "greedy" the
   heaviest link is taken, those that conflict with it are dropped, and so on.
3. The chosen links are written into the schedule by falling weight, the lowest index on a tie.

The built-in schedulers work out their weights with `offer`, and call `solve_schedules` themselves.
`state` says how a schedule is encoded, and `rules.step` plays it.

The kernels here cast indices to `np.uint64`, which spares Numba a test of their sign. They filter a
list by writing every entry and counting only those that stay, which spares a branch.
"""

import enum
import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined, kernel
from relay_gym.mesh.decision_diagram import NO_DIAGRAM, diagram_of, read_best_links, weigh_nodes
from relay_gym.mesh.rules import has_route
from relay_gym.mesh.search import Search, is_in_use, new_search, search_best
from relay_gym.mesh.state import END, STRIDE, View, new_schedule, pack

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

RESOLVES = ("exact", "greedy")
MAX_SCORE = 1e300
"""A score must be smaller in size than this, so that sums of scores are finite."""
MAX_SEARCH_LINKS = 100
"""The most links for which exact schedules are offered whatever their conflicts."""
MAX_DIAGRAM_LINKS = 256
"""The most links for which a decision diagram is tried."""
QUICK_BRANCHES = 100
"""A search counts as quick if it takes no more branches than this for a schedule, on average."""
BAND = 16
"""Of a long list of candidates, the greedy method takes about this many at a time."""
LANES = 32
"""The runs that pass through a decision diagram together. Each is a *lane*."""


class Method(enum.Enum):
    """A way to choose links without conflicts."""

    GREEDY = enum.auto()  # exact only if all links conflict, or none do
    DIAGRAM = enum.auto()  # exact, see `decision_diagram`
    SEARCH = enum.auto()  # exact, see `search`


class ScheduleSolver(NamedTuple):
    """The input of `solve_schedules`, and the tables and buffers that it works with.

    A caller fills `weights` and `flows`. If `diagram` and `search` are both empty, it is greedy.

    Attributes:
        weights: (link, run). Each link's weight. Only links with a positive one can be chosen.
        flows: (link, run). The flow that each link sends if it is chosen.
        conflicts: (link, link). True where two links cannot both send, and on the diagonal.
        diagram: (diagram node, 3). The decision diagram, or no rows if another method is used.
        node_values: (diagram node, lane). A buffer for the best weight below each of its nodes.
        candidates: (links + 1,). A buffer for the links that are still in question in one run.
        band: (links + 1,). A buffer for the heaviest of those.
        conflict_bits: (link, word). The rows of `conflicts`, with 64 links to a word.
        blocked_bits: (word,). A buffer for the links that conflict with one already chosen.
        search: The buffers of branch and bound, which are empty if another method is used.
    """

    weights: Floats
    flows: Ints
    conflicts: Flags
    diagram: Ints
    node_values: Floats
    candidates: Ints
    band: Ints
    conflict_bits: Words
    blocked_bits: Words
    search: Search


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
    runs, candidates = solver.weights.shape[1], solver.candidates
    diagram, values, weights = solver.diagram, solver.node_values, solver.weights
    for run in range(runs):
        if len(diagram) > 0:
            lane = run % LANES
            if lane == 0:
                weigh_nodes(diagram, weights, run, min(LANES, runs - run), values)
            count = read_best_links(diagram, weights, run, lane, values, candidates)
        else:
            count = _list_positive_links(solver, run)
            if is_in_use(solver.search):
                count = search_best(
                    solver.search, solver.conflicts, weights[:, run], candidates, count
                )
        if count > 4 * BAND:
            _take_greedily_in_bands(solver, count, run, schedule)
        else:
            _take_greedily(solver, candidates, count, run, schedule, 0)


@inlined
def _list_positive_links(solver: ScheduleSolver, run: int) -> int:
    """Put the links of positive weight into `solver.candidates`, and return their number."""
    count = 0
    for link in range(len(solver.weights)):
        solver.candidates[np.uint64(count)] = link
        count += solver.weights[link, run] > 0
    return count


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
def _take_greedily_in_bands(solver: ScheduleSolver, count: int, run: int, schedule: Ints) -> None:
    """Write the same schedule as `_take_greedily` would, but sooner if the candidates are many.

    The heaviest few candidates, a *band*, are scheduled first. They rule out most of the others.
    """
    candidates, band, blocked = solver.candidates, solver.band, solver.blocked_bits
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


def new_solver(mesh: "Mesh", resolve: str, runs: int) -> ScheduleSolver:
    """Return a solver for a batch of this many runs, with all weights 0.

    Raises:
        InputError: If `resolve` is not in `RESOLVES`, or is "exact" and the mesh too large for it.
    """
    conflicts, links = mesh.conflicts(), len(mesh.links)
    is_exact = checks.choice("resolve", resolve, RESOLVES) == "exact"
    method = exact_method(conflicts) if is_exact else Method.GREEDY
    if method is None:
        raise InputError(
            "an exact schedule can take exponential time, so it is limited to "
            f"{MAX_SEARCH_LINKS} links, or {MAX_DIAGRAM_LINKS} whose conflicts are local. This "
            f'mesh has {links:,}. Use greedy schedules: resolve="greedy", or the policies gms, '
            "sp-bp:resolve=greedy and tuned:resolve=greedy"
        )
    diagram = (
        _cached_diagram(conflicts.tobytes(), links) if method is Method.DIAGRAM else NO_DIAGRAM
    )
    in_whole_words = np.pad(conflicts, ((0, 0), (0, -links % 64)))
    conflict_bits = np.packbits(in_whole_words, axis=1, bitorder="little").view("<u8")
    return ScheduleSolver(
        weights=np.zeros((links, runs)),
        flows=np.zeros((links, runs), np.int64),
        conflicts=conflicts,
        diagram=diagram,
        node_values=np.zeros((len(diagram), min(runs, LANES))),
        candidates=np.zeros(links + 1, np.int64),
        band=np.zeros(links + 1, np.int64),
        conflict_bits=conflict_bits,
        blocked_bits=np.zeros_like(conflict_bits[0]),
        search=new_search(conflicts if method is Method.SEARCH else np.zeros((0, 0), bool)),
    )


def exact_method(conflicts: Flags) -> Method | None:
    """Return the quickest exact method for these conflicts, or None if all would be too slow."""
    links = len(conflicts)
    if conflicts.sum() in (links, links**2):  # no two links conflict, or all do
        return Method.GREEDY
    if links <= MAX_DIAGRAM_LINKS and len(_cached_diagram(conflicts.tobytes(), links)):
        return Method.DIAGRAM
    return Method.SEARCH if links <= MAX_SEARCH_LINKS else None


@functools.lru_cache(maxsize=256)
def _cached_diagram(conflicts: bytes, links: int) -> Ints:
    return diagram_of(np.frombuffer(conflicts, bool).reshape(links, links))


@functools.lru_cache(maxsize=256)
def is_quick(mesh: "Mesh") -> bool:
    """Return whether exact schedules of this mesh are quick enough for millions of slots.

    A search on sparse conflicts that are not local can take milliseconds, so it is tried out.
    """
    method, trials = exact_method(mesh.conflicts()), 4
    if method is not Method.SEARCH:
        return method is not None
    solver = new_solver(mesh, "exact", trials)
    solver.weights[:] = np.random.default_rng(0).uniform(-1, 3, solver.weights.shape)
    solve_schedules(solver, new_schedule(mesh, trials))
    return bool(solver.search.visits[0] <= trials * QUICK_BRANCHES)
