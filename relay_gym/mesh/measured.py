"""Which link of a mesh each measured channel drives: the one that it names, or else by position."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.parts import Link
from relay_gym.traces.names import ARROW, LINK_JOINT
from relay_gym.traces.options import spelt
from relay_gym.traces.trace import Replay, Trace, by_position

Words = tuple[str, ...]
_WORD = re.compile(r"(?:(?<=[(, ])-(?=\d))?(?:[^\W_]|\.)+|[<←↔]")
_PAIR = re.compile(r"\w+/\w+|\d+[-_]\d+")
_ADVICE = f'To say which link each channel is of, give {spelt("names")}, as in "sender/receiver"'


class Joined(NamedTuple):
    """How each trace is replayed on a mesh's links, and the warnings that this calls for."""

    replays: tuple[Replay, ...]
    doubts: list[str]


def _name(link: Link) -> str:
    return f"{link.sender}{LINK_JOINT}{link.receiver}"


def _words(name: str) -> Words:
    """What is left of a name without its letter case and joints, and with 3 for 03 or 3.0."""
    words = _WORD.findall(name.casefold())
    return tuple(re.sub(r"^0*(\d+)(\.0)?$", r"\1", word) for word in words if word != "to")


class _Finder:
    """Finds a mesh's links by the names that a file has for them."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._places: dict[str | Words, list[int]] = collections.defaultdict(list)
        for place, link in enumerate(links):
            name = _name(link)
            self._places[name].append(place)
            self._places[_words(name)].append(place)
        ends = {end for link in links for end in (link.sender, link.receiver)}
        self._node_words = {word for end in ends for word in _words(str(end))}

    def _keys(self, trace: Trace) -> list[Words]:
        """Each channel's words, less such as the `rssi` of `rssi_a_b` that all headings have."""
        keys = [_words(name) for name in trace.names or trace.headings]
        if trace.names or not keys:
            return keys
        shared = set.intersection(*map(set, keys)) - self._node_words
        return [tuple(w for w in key if not (w in shared and w.isalpha())) for key in keys]

    def places(self, trace: Trace) -> dict[int, int]:
        """By column, the one link that it names."""
        found = (
            self._places.get(name) or self._places.get(key, [])
            for name, key in zip(trace.names or trace.headings, self._keys(trace), strict=True)
        )
        return {column: places[0] for column, places in enumerate(found) if len(places) == 1}

    def speaks_of_links(self, trace: Trace) -> bool:
        """Whether the channels are named after links, be they this mesh's or not."""
        headings = trace.headings
        return (
            bool(trace.names)
            or any(map(ARROW.search, headings))
            or (len(headings) > 1 and all(map(_PAIR.fullmatch, headings)))
            or any(len(key) > 1 and self._node_words.issuperset(key) for key in self._keys(trace))
        )


def _listed(trace: Trace, columns: Iterable[int]) -> str:
    return checks.show([(trace.names or trace.headings)[column] for column in columns])


def _by_name(
    trace: Trace, named: dict[int, int], links: Sequence[Link], taken: set[int]
) -> tuple[dict[int, int], list[str]]:
    """The named links that are free to follow their columns, and why other columns are unused."""
    joined, unused = {}, collections.defaultdict[str, list[int]](list)
    for column in range(len(trace.on_shares)):
        place = named.get(column)
        if place is None:
            unused[f"name no link of the mesh. Leave them out, or give {spelt('names')}"] += [
                column
            ]
        elif place in taken:
            unused["name links that an earlier channel drives. Keep one for each link"] += [column]
        elif links[place].capacity_probs:
            unused["name links that have capacity_probs. Remove those to replay them"] += [column]
        else:
            joined[column] = place
            taken.add(place)
    return joined, [
        f"{len(columns):,} of its {len(trace.on_shares):,} channels are unused, "
        f"as {_listed(trace, columns)} {why}"
        for why, columns in unused.items()
    ]


def _check_positions(links: Sequence[Link], channels: int) -> None:
    if channels > len(links):
        raise InputError(f"the traces have {channels} channels for {len(links)} links")
    for index, link in enumerate(links[:channels]):
        if link.capacity_probs:
            raise InputError(f"links[{index}] follows a trace, so it takes no capacity_probs")


def join(links: Sequence[Link], traces: Sequence[Trace]) -> Joined:
    """Give each channel of the traces its link.

    A trace that names any of the links is joined by name. Of any other, the n-th channel of all
    the traces goes to link n, or to the first free link if a name has claimed that one.
    """
    if not traces:
        return Joined((), [])
    finder, taken = _Finder(links), set[int]()
    named = [finder.places(trace) for trace in traces]
    joined: list[dict[int, int]] = [{} for _ in traces]
    notes: list[list[str]] = [[] for _ in traces]
    positions = [(n, c) for n, trace in enumerate(traces) for c in range(len(trace.on_shares))]
    for number, trace in enumerate(traces):
        if named[number]:
            joined[number], notes[number] = _by_name(trace, named[number], links, taken)
        elif finder.speaks_of_links(trace):
            mismatch = (
                f"its channels {_listed(trace, range(len(trace.on_shares)))} name none of the "
                f"mesh's links, such as {_name(links[0])!r}"
            )
            if len(trace.on_shares) > len(links):
                raise InputError(
                    f"the traces have {len(positions)} channels for {len(links)} links, and of "
                    f"traces[{number}] {mismatch}"
                )
            notes[number].append(f"{mismatch}, so they go to the links by position. {_ADVICE}")
    if not any(named):
        _check_positions(links, len(positions))

    free = {place for place, link in enumerate(links) if not link.capacity_probs} - taken
    unnamed = {place: pair for place, pair in enumerate(positions) if not named[pair[0]]}
    spare = iter(sorted(free - unnamed.keys()))
    for position, (number, column) in unnamed.items():
        place = position if position in free else next(spare, None)
        if place is None:
            raise InputError(f"no link is left for the channels of traces[{number}]")
        if place != position:
            notes[number].append(
                f"its channel {column} goes to the first free link, {links[place]}. {_ADVICE}"
            )
        joined[number][column] = place

    replays = tuple(
        Replay(trace, tuple(places), tuple(places.values()))
        for trace, places in zip(traces, joined, strict=True)
    )
    doubts = [
        f"{trace.origin.get('file', f'traces[{number}]')}: {note}"
        for number, trace in enumerate(traces)
        for note in notes[number][:3]
    ]
    return Joined(replays, doubts)


def following(
    replays: Sequence[Replay], old: Sequence[Link], new: Sequence[Link]
) -> list[Trace] | None:
    """The traces for the `new` links that keep each channel on the link that it had in `old`.

    None if no trace names a link of either, so that all go by position.
    """
    before, after = _Finder(old), _Finder(new)
    is_named = [bool(before.places(r.trace) or after.places(r.trace)) for r in replays]
    if not any(is_named):
        return None
    traces = []
    for (trace, _, places), has_names in zip(replays, is_named, strict=True):
        names = [_name(old[place]) for place in places]
        traces.append(trace if has_names else Trace(trace.states, trace.origin, names=names))
    # A link that is gone takes its trace with it, unless the nodes all have other names.
    are_renamed = {link.ends for link in old}.isdisjoint(link.ends for link in new)
    return [trace for trace in traces if are_renamed or after.places(trace)]


def shares(replays: Sequence[Replay]) -> dict[int, float]:
    """For each traced link, its channel's share of ON slots."""
    return {
        place: replay.trace.on_shares[column]
        for replay in replays
        for column, place in replay.driven()
    }


def with_shares(links: Sequence[Link], replays: Sequence[Replay]) -> tuple[Link, ...]:
    """The links, with those shares for their `on_prob`."""
    found = shares(replays)
    return tuple(
        dataclasses.replace(link, on_prob=found[place]) if place in found else link
        for place, link in enumerate(links)
    )


def stored(replays: Sequence[Replay], links: Sequence[Link]) -> list[dict[str, Any]]:
    """The traces as a scenario file has them. One that does not go by position gets `names`, so
    that results and caches tell it from the same states on other links."""
    entries = []
    for replay, plain in zip(replays, by_position([each.trace for each in replays]), strict=True):
        entry = replay.trace.to_dict()
        if replay != plain:
            names = dict(enumerate(replay.trace.names or replay.trace.headings))
            names |= {column: _name(links[place]) for column, place in replay.driven()}
            entry["names"] = list(names.values())
        entries.append(entry)
    return entries
