"""Which link of a mesh each measured channel drives: the one that it names, or else by position."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Link
from relay_gym.traces.names import ARROW, LINK_JOINT
from relay_gym.traces.options import option_label
from relay_gym.traces.trace import Replay, Trace, by_position

NameWords = tuple[str, ...]
_WORD = re.compile(r"(?:(?<=[(, ])-(?=\d))?(?:[^\W_]|\.)+|[<←↔]")
_PAIR = re.compile(r"\w+/\w+|\d+[-_]\d+")
_ADVICE = (
    f'To say which link each channel is of, give {option_label("names")}, as in "sender/receiver"'
)


class Assignment(NamedTuple):
    """How each trace is replayed on a mesh's links, and the warnings that this calls for."""

    replays: tuple[Replay, ...]
    warnings: list[str]


def _name(link: Link) -> str:
    return f"{link.sender}{LINK_JOINT}{link.receiver}"


def _words(name: str) -> NameWords:
    """Return a name's words, without letter case or separators, and with 3 for 03 or 3.0."""
    words = _WORD.findall(name.casefold())
    return tuple(re.sub(r"^0*(\d+)(\.0)?$", r"\1", word) for word in words if word != "to")


class _LinkFinder:
    """Finds a mesh's links by the names that a file has for them."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links_by_name: dict[str | NameWords, list[int]] = collections.defaultdict(list)
        for index, link in enumerate(links):
            self._links_by_name[_name(link)].append(index)
            self._links_by_name[_words(_name(link))].append(index)
        ends = {end for link in links for end in link.ends}
        self._node_words = {word for end in ends for word in _words(str(end))}

    def _keys(self, trace: Trace) -> list[NameWords]:
        """Return each channel's words, less those in all headings, as `rssi` in `rssi_a_b`."""
        keys = [_words(name) for name in trace.names or trace.headings]
        if trace.names or not keys:
            return keys
        shared = set.intersection(*map(set, keys)) - self._node_words
        return [tuple(w for w in key if not (w in shared and w.isalpha())) for key in keys]

    def link_indices(self, trace: Trace) -> dict[int, int]:
        """Return, for each column that names exactly one link, that link's index."""
        found = (
            self._links_by_name.get(name) or self._links_by_name.get(key, [])
            for name, key in zip(trace.names or trace.headings, self._keys(trace), strict=True)
        )
        return {column: indices[0] for column, indices in enumerate(found) if len(indices) == 1}

    def speaks_of_links(self, trace: Trace) -> bool:
        """Return whether the channels are named after links, be they this mesh's or not."""
        headings = trace.headings
        return (
            bool(trace.names)
            or any(map(ARROW.search, headings))
            or (len(headings) > 1 and all(map(_PAIR.fullmatch, headings)))
            or any(len(key) > 1 and self._node_words.issuperset(key) for key in self._keys(trace))
        )


def _show_columns(trace: Trace, columns: Iterable[int]) -> str:
    return checks.show([(trace.names or trace.headings)[column] for column in columns])


def _assign_by_name(
    trace: Trace, named: dict[int, int], links: Sequence[Link], taken: set[int]
) -> tuple[dict[int, int], list[str]]:
    """Return each column's link, and warnings of unused columns. Add those links to `taken`."""
    assigned, unused = {}, collections.defaultdict[str, list[int]](list)
    for column in range(len(trace.on_shares)):
        index = named.get(column)
        if index is None:
            why = f"name no link of the mesh. Leave them out, or give {option_label('names')}"
            unused[why].append(column)
        elif index in taken:
            unused["name links that an earlier channel drives. Keep one for each link"] += [column]
        elif links[index].capacity_probs:
            unused["name links that have capacity_probs. Remove those to replay them"] += [column]
        else:
            assigned[column] = index
            taken.add(index)
    return assigned, [
        f"{len(columns):,} of its {len(trace.on_shares):,} channels are unused, "
        f"as {_show_columns(trace, columns)} {why}"
        for why, columns in unused.items()
    ]


def assign(links: Sequence[Link], traces: Sequence[Trace]) -> Assignment:
    """Give each channel of the traces its link.

    A trace that names any of the links is assigned by name. Of any other, the n-th channel of all
    the traces goes to link n, or to the first free link if a name has claimed that one.
    """
    if not traces:
        return Assignment((), [])
    finder, taken = _LinkFinder(links), set[int]()
    named = [finder.link_indices(trace) for trace in traces]
    assigned: list[dict[int, int]] = [{} for _ in traces]
    notes: list[list[str]] = [[] for _ in traces]
    positions = [(n, c) for n, trace in enumerate(traces) for c in range(len(trace.on_shares))]
    too_many = f"the traces have {len(positions)} channels for {len(links)} links"
    for number, trace in enumerate(traces):
        if named[number]:
            assigned[number], notes[number] = _assign_by_name(trace, named[number], links, taken)
        elif finder.speaks_of_links(trace):
            mismatch = (
                f"its channels {_show_columns(trace, range(len(trace.on_shares)))} name none of "
                f"the mesh's links, such as {_name(links[0])!r}"
            )
            if len(trace.on_shares) > len(links):
                raise InputError(f"{too_many}, and of traces[{number}] {mismatch}")
            notes[number].append(f"{mismatch}, so they go to the links by position. {_ADVICE}")
    if not any(named):
        if len(positions) > len(links):
            raise InputError(too_many)
        for place, link in enumerate(links[: len(positions)]):
            if link.capacity_probs:
                raise InputError(f"links[{place}] follows a trace, so it takes no capacity_probs")

    free = {index for index, link in enumerate(links) if not link.capacity_probs} - taken
    unnamed = {index: pair for index, pair in enumerate(positions) if not named[pair[0]]}
    spare = iter(sorted(free - unnamed.keys()))
    for position, (number, column) in unnamed.items():
        index = position if position in free else next(spare, None)
        if index is None:
            raise InputError(f"no link is left for the channels of traces[{number}]")
        if index != position:
            notes[number].append(
                f"its channel {column} goes to the first free link, {links[index]}. {_ADVICE}"
            )
        assigned[number][column] = index

    replays, warnings = [], []
    for number, (trace, indices) in enumerate(zip(traces, assigned, strict=True)):
        replays.append(Replay(trace, tuple(indices), tuple(indices.values())))
        source = trace.origin.get("file", f"traces[{number}]")
        warnings += [f"{source}: {note}" for note in notes[number][:3]]
    return Assignment(tuple(replays), warnings)


def traces_for_new_links(
    replays: Sequence[Replay], old: Sequence[Link], new: Sequence[Link]
) -> list[Trace] | None:
    """Return traces for the `new` links that keep each channel on the link that it had in `old`.

    Return None if no trace names a link of either, so that all go by position.
    """
    before, after = _LinkFinder(old), _LinkFinder(new)
    is_named = [bool(before.link_indices(r.trace) or after.link_indices(r.trace)) for r in replays]
    if not any(is_named):
        return None
    traces = []
    for (trace, _, link_indices), has_names in zip(replays, is_named, strict=True):
        names = [_name(old[index]) for index in link_indices]
        traces.append(trace if has_names else Trace(trace.states, trace.origin, names=names))
    # A link that is gone takes its trace with it, unless the nodes all have other names.
    are_renamed = {link.ends for link in old}.isdisjoint(link.ends for link in new)
    return [trace for trace in traces if are_renamed or after.link_indices(trace)]


def on_shares(replays: Sequence[Replay]) -> dict[int, float]:
    """Return, by the index of each traced link, its channel's share of ON slots."""
    return {link: r.trace.on_shares[column] for r in replays for column, link in r.driven()}


def with_on_shares(links: Sequence[Link], replays: Sequence[Replay]) -> tuple[Link, ...]:
    """Return the links, with each traced one's measured share of ON slots as its `on_prob`."""
    found = on_shares(replays)
    return tuple(
        dataclasses.replace(link, on_prob=found[index]) if index in found else link
        for index, link in enumerate(links)
    )


def stored_traces(replays: Sequence[Replay], links: Sequence[Link]) -> list[Document]:
    """Return the traces as a scenario file has them.

    One that does not go by position gets `names`, so that results and caches tell it from the same
    states on other links.
    """
    entries = []
    for replay, plain in zip(replays, by_position([each.trace for each in replays]), strict=True):
        entry = replay.trace.to_dict()
        if replay != plain:
            names = dict(enumerate(replay.trace.names or replay.trace.headings))
            names |= {column: _name(links[index]) for column, index in replay.driven()}
            entry["names"] = list(names.values())
        entries.append(entry)
    return entries
