"""Choosing the method by which `scheduling` finds a mesh's schedules, and making its solver.

The setting `resolve` is "exact", "greedy", or "auto" for exact where that is quick. Left out, it is
exact wherever an exact method exists, however slow, and otherwise greedy.

The *general* methods, the decision diagram and the search, take any conflicts but only small
meshes. The matching takes any size, but only node interference. Exact methods break ties in
different ways, so "exact" uses a general one wherever it can: a seed then has one sample path.
"""

import enum
import functools
from typing import TYPE_CHECKING

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import RESOLVES
from relay_gym.core.jit import Flags, Ints
from relay_gym.mesh.decision_diagram import NO_DIAGRAM, diagram_of
from relay_gym.mesh.matching import new_matcher
from relay_gym.mesh.scheduling import LANES, ScheduleSolver, solve_schedules
from relay_gym.mesh.search import new_search
from relay_gym.mesh.state import new_schedule

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

MAX_SEARCH_LINKS = 100
"""The most links for which exact schedules are offered whatever their conflicts."""
MAX_DIAGRAM_LINKS = 256
"""The most links for which a decision diagram is tried."""
QUICK_BRANCHES = 100
"""A search counts as quick if it takes no more branches than this for a schedule, on average."""


class Method(enum.Enum):
    """A way to choose links without conflicts. All but `GREEDY` are exact."""

    GREEDY = enum.auto()
    TRIVIAL = enum.auto()  # the greedy pass, where all links conflict or none do
    DIAGRAM = enum.auto()  # see `decision_diagram`
    SEARCH = enum.auto()  # see `search`
    MATCHING = enum.auto()  # see `matching`


def method_for(mesh: "Mesh", resolve: str | None) -> Method:
    """Return the method that `resolve` stands for on this mesh.

    Raises:
        InputError: If `resolve` is unknown, or is "exact" and the mesh too large for that.
    """
    if resolve is not None and checks.choice("resolve", resolve, RESOLVES) == "greedy":
        return Method.GREEDY
    general = general_method(mesh)
    if general is not None and (resolve != "auto" or has_quick_general_method(mesh)):
        return general
    if mesh.interference == "node":
        return Method.MATCHING
    if resolve == "exact":
        raise InputError(
            'unless interference is "node", an exact schedule can take exponential time, so it is '
            f"limited to {MAX_SEARCH_LINKS} links, or {MAX_DIAGRAM_LINKS} whose conflicts are "
            f"local. This mesh has {len(mesh.links):,}. Use greedy schedules: "
            'resolve="greedy", or the policies gms, sp-bp and tuned'
        )
    return Method.GREEDY


def resolve_used(mesh: "Mesh", resolve: str | None) -> str:
    """Return "exact" or "greedy": what the schedules for `resolve` are on this mesh."""
    return "greedy" if method_for(mesh, resolve) is Method.GREEDY else "exact"


def plainest_resolve(mesh: "Mesh", resolve: str | None) -> str:
    """Return "exact" or "greedy" if that word gives the same method here, and otherwise "auto"."""
    used = resolve_used(mesh, resolve)
    return used if method_for(mesh, used) is method_for(mesh, resolve) else "auto"


def is_slow(mesh: "Mesh", resolve: str | None) -> bool:
    """Return whether the schedules for `resolve` take too long here for millions of slots."""
    return method_for(mesh, resolve) is Method.SEARCH and not has_quick_general_method(mesh)


@functools.lru_cache(maxsize=256)
def general_method(mesh: "Mesh") -> Method | None:
    """Return the quickest exact method but the matching, or None if all would be too slow."""
    conflicts, links = mesh.conflicts(), len(mesh.links)
    if conflicts.sum() in (links, links**2):
        return Method.TRIVIAL
    if links <= MAX_DIAGRAM_LINKS and len(_diagram(conflicts)):
        return Method.DIAGRAM
    return Method.SEARCH if links <= MAX_SEARCH_LINKS else None


@functools.lru_cache(maxsize=256)
def has_quick_general_method(mesh: "Mesh") -> bool:
    """Return whether a general method is quick enough on this mesh for millions of slots.

    A search on sparse conflicts that are not local can take milliseconds, so it is tried out.
    """
    method, trials = general_method(mesh), 4
    if method is not Method.SEARCH:
        return method is not None
    solver = new_solver(mesh, "exact", trials)
    solver.weights[:] = np.random.default_rng(0).uniform(-1, 3, solver.weights.shape)
    solve_schedules(solver, new_schedule(mesh, trials))
    return bool(solver.search.visits[0] <= trials * QUICK_BRANCHES)


def new_solver(mesh: "Mesh", resolve: str | None, runs: int) -> ScheduleSolver:
    """Return a solver by `method_for`, for a batch of this many runs, with all weights 0."""
    method, lanes = method_for(mesh, resolve), min(runs, LANES)
    conflicts, links, graph = mesh.conflicts(), len(mesh.links), mesh.graph
    diagram = _diagram(conflicts) if method is Method.DIAGRAM else NO_DIAGRAM
    in_whole_words = np.pad(conflicts, ((0, 0), (0, -links % 64)))
    conflict_bits = np.packbits(in_whole_words, axis=1, bitorder="little").view("<u8")
    return ScheduleSolver(
        weights=np.zeros((links, runs)),
        flows=np.zeros((links, runs), np.int64),
        conflicts=conflicts,
        diagram=diagram,
        node_values=np.zeros((len(diagram), lanes)),
        candidates=np.zeros((lanes, links + 1), np.int64),
        counts=np.zeros(lanes, np.int64),
        band=np.zeros(links + 1, np.int64),
        conflict_bits=conflict_bits,
        blocked_bits=np.zeros_like(conflict_bits[0]),
        search=new_search(conflicts if method is Method.SEARCH else np.zeros((0, 0), bool)),
        matcher=new_matcher(graph) if method is Method.MATCHING else None,
    )


def _diagram(conflicts: Flags) -> Ints:
    return _cached_diagram(conflicts.tobytes(), len(conflicts))


@functools.lru_cache(maxsize=256)
def _cached_diagram(conflicts: bytes, links: int) -> Ints:
    return diagram_of(np.frombuffer(conflicts, bool).reshape(links, links))
