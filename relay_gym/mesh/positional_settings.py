"""Settings that go by position stay with their links and flows when those lists change."""

import collections
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.mesh import trace_assignment
from relay_gym.mesh.graph import Pairs
from relay_gym.mesh.links_and_flows import Part
from relay_gym.traces.trace import Trace

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

Origins = list[int | None]
"""For each new link or flow, its place in the old list. None if it was not there."""


def reordered_settings(old: "Mesh", new: "Mesh") -> dict[str, object]:
    """Return the settings that `new` inherited from `old`, in the order of its links and flows."""
    links, flows = _origins(old.links, new.links), _origins(old.flows, new.flows)

    def move_traces(name: str, traces: Sequence[Trace], origins: Origins) -> Sequence[Trace]:
        by_name = trace_assignment.traces_for_new_links(old.replays, old.links, new.links)
        return _move_unnamed_traces(name, traces, origins) if by_name is None else by_name

    movers = (
        ("interference", _move_conflicts, links, len(old.links)),
        ("traces", move_traces, links, len(old.links)),
        ("on_burst_lengths", _move_burst_lengths, links, len(old.links)),
        ("arrival_burst_lengths", _move_burst_lengths, flows, len(old.flows)),
    )
    moved: dict[str, object] = {}
    for name, move, origins, count in movers:
        value = getattr(old, name)
        is_inherited = value and isinstance(value, tuple) and getattr(new, name) is value
        if is_inherited and origins != list(range(count)):
            moved[name] = move(name, value, origins)
    return moved


def _origins(old: Sequence[Part], new: Sequence[Part]) -> Origins:
    """Match links or flows by their ends. Flows may share those, so equal ones are paired first."""
    if old == new:
        return list(range(len(old)))
    unmatched = collections.defaultdict(list)
    for place, part in enumerate(old):
        unmatched[part.ends].append(place)
    origins: Origins = [None] * len(new)
    for must_equal in (True, False):
        for index, part in enumerate(new):
            places = [p for p in unmatched[part.ends] if old[p] == part or not must_equal]
            if origins[index] is None and places:
                origins[index] = places[0]
                unmatched[part.ends].remove(places[0])
    return origins


def _warn_of_position(name: str) -> None:
    checks.warn(
        f"{name} cannot follow the changed links or flows, so it goes by position in the new list. "
        f"Give {name} again with them"
    )


def _move_conflicts(name: str, pairs: Pairs, origins: Origins) -> Pairs:
    """Renumber the pairs. A link that is gone takes its conflicts with it."""
    places = {origin: place for place, origin in enumerate(origins) if origin is not None}
    if not places:  # the nodes have other names
        _warn_of_position(name)
        return pairs
    remaining = tuple((places[a], places[b]) for a, b in pairs if a in places and b in places)
    if len(remaining) < len(pairs) and None in origins:
        checks.warn(
            f"{name} names links that are gone, and the new links conflict with none. "
            f"Give {name} again with the links"
        )
    return remaining


def _move_burst_lengths(name: str, lengths: Sequence[float], origins: Origins) -> object:
    if len(set(lengths)) == 1:
        return lengths[0]
    if None in origins:
        if len(origins) != len(lengths):
            return lengths  # and the mesh asks for one for each
        checks.warn(f"new links or flows get the {name} of their positions. Give {name} with them")
    return [lengths[place if origin is None else origin] for place, origin in enumerate(origins)]


def _move_unnamed_traces(name: str, traces: Sequence[Trace], origins: Origins) -> Sequence[Trace]:
    """Reorder the columns, if traced links still come first and each trace's stay together."""
    columns = [(n, column) for n, t in enumerate(traces) for column in range(len(t.on_shares))]
    wanted = [columns[o] for o in origins if o is not None and o < len(columns)]
    by_trace = itertools.groupby(wanted, lambda pair: pair[0])
    groups = [(number, [column for _, column in group]) for number, group in by_trace]
    come_first = all(o is not None and o < len(columns) for o in origins[: len(wanted)])
    is_replaced = len(wanted) < len(columns) and None in origins
    if is_replaced or not come_first or len(dict(groups)) < len(groups):
        _warn_of_position(name)
        return traces
    return [_with_columns(traces[number], remaining) for number, remaining in groups]


def _with_columns(trace: Trace, columns: list[int]) -> Trace:
    is_whole = columns == list(range(len(trace.on_shares)))
    return trace if is_whole else Trace(trace.states[:, columns])
