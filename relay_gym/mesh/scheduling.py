"""From each link's weight to a schedule: a set of links without conflicts, by falling weight."""

import functools
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined, kernel
from relay_gym.mesh.diagram import LINK, SKIP, TAKE, diagram_of
from relay_gym.mesh.rules import leads_on
from relay_gym.mesh.search import Search, new_search, search_best
from relay_gym.mesh.state import END, STRIDE, View, new_schedule

RESOLVES = ("exact", "greedy")
MAX_EXACT = 100
"""Links, whatever their conflicts."""
MAX_FOLDED = 256
"""Links, if their conflicts fold into a diagram."""
QUICK_BRANCHES = 100
BAND = 16
"""About this many links are scheduled at a time."""
LANES = 32
"""Runs that pass through the diagram together."""


class ScheduleSolver(NamedTuple):
    """With neither a diagram nor room for a search, it is greedy."""

    weights: Floats  # (link, run): a link takes part if its weight is positive
    flows: Ints  # (link, run): the flow that it would send
    conflicts: Flags  # (link, link)
    diagram: Ints  # (node, 3)
    values: Floats  # (node, lane): scratch
    links: Ints  # (link + 1,): scratch
    spare: Ints  # (link + 1,): scratch
    conflict_bits: Words  # (link, word)
    blocked: Words  # (word,): scratch
    search: Search


@functools.lru_cache(maxsize=256)
def _diagram(conflicts: bytes, links: int) -> Ints | None:
    return diagram_of(np.frombuffer(conflicts, bool).reshape(links, links))


def exact_method(conflicts: Flags) -> Ints | str | None:
    """A diagram, "search", "greedy" where that is exact, or None where nothing is quick enough."""
    links = len(conflicts)
    if conflicts.sum() in (links, links**2):
        return "greedy"
    if links <= MAX_FOLDED and (diagram := _diagram(conflicts.tobytes(), links)) is not None:
        return diagram
    return "search" if links <= MAX_EXACT else None


@functools.lru_cache(maxsize=256)
def is_quick(mesh: Any) -> bool:
    """Whether exact schedules are fit for millions of slots. A search on sparse conflicts that
    are not local can take milliseconds."""
    if exact_method(mesh.conflicts()) is None:
        return False
    solver = new_solver(mesh, "exact", 4)
    if len(solver.search.ranks):
        solver.weights[:] = np.random.default_rng(0).uniform(-1, 3, solver.weights.shape)
        solve_schedules(solver, new_schedule(mesh, 4))
    return bool(solver.search.visits[0] <= 4 * QUICK_BRANCHES)


def new_solver(mesh: Any, resolve: str, runs: int) -> ScheduleSolver:
    conflicts = mesh.conflicts()
    links, is_exact = len(conflicts), checks.choice("resolve", resolve, RESOLVES) == "exact"
    method = exact_method(conflicts) if is_exact else "greedy"
    if method is None:
        raise InputError(
            f"an exact schedule can take exponential time, so it is limited to {MAX_EXACT} links, "
            f"or {MAX_FOLDED} whose conflicts are local. This mesh has {links:,}. Use greedy "
            'schedules: resolve="greedy", or the policies gms, sp-bp:resolve=greedy and '
            "tuned:resolve=greedy"
        )
    diagram = np.zeros((0, 3), np.int64) if isinstance(method, str) else method
    bits = np.packbits(np.pad(conflicts, ((0, 0), (0, -links % 64))), 1, "little").view("<u8")
    return ScheduleSolver(
        weights=np.zeros((links, runs)),
        flows=np.zeros((links, runs), np.int64),
        conflicts=conflicts,
        diagram=diagram,
        values=np.zeros((len(diagram), min(runs, LANES))),
        links=np.zeros(links + 1, np.int64),
        spare=np.zeros(links + 1, np.int64),
        conflict_bits=bits,
        blocked=np.zeros_like(bits[0]),
        search=new_search(
            conflicts if isinstance(method, str) and method == "search" else np.eye(0, dtype=bool)
        ),
    )


@inlined
def _goes_before(link: int, weight: float, other: int, its_weight: float) -> bool:
    return (weight > its_weight) | ((weight == its_weight) & (link < other))


@inlined
def _take_greedily(
    solver: ScheduleSolver, links: Ints, count: int, run: int, schedule: Ints, place: int
) -> int:
    """Schedule the heaviest of the listed links, drop its conflicts from the list, and repeat."""
    weights = solver.weights
    while count:
        best, greatest = links[0], 0.0
        for index in range(count):
            link = links[index]
            weight = weights[np.uint64(link), run]
            wins = _goes_before(link, weight, best, greatest)
            best, greatest = link if wins else best, max(weight, greatest)
        schedule[place, run] = best * STRIDE + solver.flows[best, run]
        clashes, kept, place = solver.conflicts[best], 0, place + 1
        for index in range(count):
            links[np.uint64(kept)] = link = links[index]
            kept += not clashes[np.uint64(link)]
        count = kept
    schedule[place, run] = END
    return place


@kernel
def _take_in_bands(solver: ScheduleSolver, count: int, run: int, schedule: Ints) -> None:
    """The same schedule, sooner for many links: the heaviest few at a time, which rule out most."""
    links, band, blocked = solver.links, solver.spare, solver.blocked
    weights, place = solver.weights[:, run], 0
    for word in range(len(blocked)):
        blocked[word] = 0
    while count:
        # The first links are left out of the sample, as among equals they would always win.
        edge, size, first = links[count - 1], 0, place
        for link in links[BAND:count:BAND]:
            edge = link if _goes_before(link, weights[link], edge, weights[edge]) else edge
        for link in links[:count]:
            band[np.uint64(size)] = link
            size += not _goes_before(edge, weights[edge], link, weights[np.uint64(link)])
        place = _take_greedily(solver, band, size, run, schedule, place)
        for transmission in schedule[first:place, run]:
            clashes = solver.conflict_bits[transmission // STRIDE]
            for word in range(len(blocked)):
                blocked[word] |= clashes[word]
        size, count = count, 0
        for link in links[:size]:
            links[np.uint64(count)] = link
            count += not (blocked[np.uint64(link >> 6)] >> np.uint64(link & 63)) & np.uint64(1)


@inlined
def _weigh_diagram(solver: ScheduleSolver, first: int, lanes: int) -> None:
    diagram, values = solver.diagram, solver.values
    for node in range(1, len(diagram)):
        weights = solver.weights[np.uint64(diagram[node, LINK]), first:]
        skipped, taken = (
            values[np.uint64(diagram[node, SKIP])],
            values[np.uint64(diagram[node, TAKE])],
        )
        for lane in range(lanes):
            without, added = skipped[lane], taken[lane] + weights[lane]
            values[node, lane] = added if added > without else without


@inlined
def _walk_diagram(solver: ScheduleSolver, run: int, lane: int) -> int:
    diagram, values = solver.diagram, solver.values
    node, count = np.uint64(len(diagram) - 1), 0
    while node:
        link, skip, take = diagram[node, LINK], diagram[node, SKIP], diagram[node, TAKE]
        weight = solver.weights[np.uint64(link), run]
        takes = (weight > 0) & (values[np.uint64(take), lane] + weight >= values[node, lane])
        solver.links[np.uint64(count)] = link
        node, count = np.uint64(take if takes else skip), count + takes
    return count


@kernel
def solve_schedules(solver: ScheduleSolver, schedule: Ints) -> None:
    (links, runs), folded = solver.weights.shape, len(solver.diagram) > 0
    for run in range(runs):
        if folded:
            if run % LANES == 0:
                _weigh_diagram(solver, run, min(LANES, runs - run))
            count = _walk_diagram(solver, run, run % LANES)
        else:
            count = 0
            for link in range(links):
                solver.links[np.uint64(count)] = link
                count += solver.weights[link, run] > 0
            if len(solver.search.pool) > 1:
                weights = solver.weights[:, run]
                count = search_best(solver.search, solver.conflicts, weights, solver.links, count)
        if count > 4 * BAND:
            _take_in_bands(solver, count, run, schedule)
        else:
            _take_greedily(solver, solver.links, count, run, schedule, 0)


@inlined
def offer(
    solver: ScheduleSolver, link: int, flow: int, run: int, packets: int, score: float
) -> None:
    """Make this the link's flow, if it has a packet and the greatest score so far."""
    best, leader = solver.weights[link, run], solver.flows[link, run]
    wins = (packets > 0) & (score > best)
    solver.weights[link, run] = score if wins else best
    solver.flows[link, run] = flow if wins else leader


@kernel
def decode(view: View, solver: ScheduleSolver, scores: Floats, schedule: Ints) -> bool:
    """The schedule for scores shaped (link, flow, run). False if one of them is not finite."""
    (links, flows, runs), flat, wrong = scores.shape, scores.flat, False
    for index in range(scores.size):
        wrong |= not abs(flat[index]) < 1e300
    if wrong:
        return False
    for link in range(links):
        sender = view.graph.senders[link]
        for run in range(runs):
            solver.weights[link, run] = 0
        for flow in range(flows):
            for run in range(runs if leads_on(view, link, flow) else 0):
                score = scores[link, flow, run] if view.channels[link, run] > 0 else 0.0
                offer(solver, link, flow, run, view.queues[sender, flow, run], score)
    solve_schedules(solver, schedule)
    return True
