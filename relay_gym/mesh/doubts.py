"""What is likely a slip in a mesh: stray nodes, and values that another setting replaces."""

import collections
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.core.doubts import Doubts
from relay_gym.mesh.parts import Flow, Link, Node


def about_nodes(
    labels: Sequence[Node], links: Sequence[Link], flows: Sequence[Flow], are_listed: bool
) -> Doubts:
    """A misspelt name makes a second node. `are_listed` says that `node_names` gave the labels."""
    senders, receivers = {link.sender for link in links}, {link.receiver for link in links}
    fine = (senders & receivers) | {end for f in flows for end in (f.source, f.destination)}
    stray = [label for label in labels if label not in fine]
    found = []
    if not are_listed:
        if gaps := [label for label in stray if label not in senders and label not in receivers]:
            found.append(
                f"the mesh has {len(labels):,} nodes, as numbers count from 0, but no link touches "
                f"{checks.show(gaps)}. List the nodes that you mean in node_names"
            )
            stray = [label for label in stray if label in senders or label in receivers]
        if twins := _look_alikes(labels):
            found.append(
                f"{' and '.join(map(repr, twins))} are different nodes. Write them alike if they "
                "are one, or else list all nodes in node_names"
            )
            stray = [label for label in stray if label not in twins]
    for way, linked in (("in", receivers), ("out", senders)):
        if lacking := [label for label in stray if label not in linked]:
            found.append(
                f"no link leads {way} at the nodes {checks.show(lacking)}, so they relay nothing. "
                "Check their spelling and the links' directions"
            )
            stray = [label for label in stray if label in linked]
    if found:
        yield "nodes", ". Also, ".join(found)


def _look_alikes(labels: Iterable[Node]) -> list[Node]:
    """The first labels that differ only in letter case, in spaces, or as 1 does from "1"."""
    groups = collections.defaultdict(list)
    for label in labels:
        groups["".join(str(label).casefold().split())].append(label)
    return next((group for group in groups.values() if len(group) > 1), [])


def about_short_bursts(links: Sequence[Link], lengths: Sequence[float] | None) -> Doubts:
    pairs = zip(links, lengths or (), strict=False)
    if short := [x for x, length in pairs if x.capacity_probs and not x.can_burst(length)]:
        least = max(link.on_share / (1 - link.on_share) for link in short)
        message = (
            f"on_burst_lengths is unused on the links {checks.show(list(map(str, short)))}, whose "
            f"capacity_probs are ON too often for such short bursts. Give {least:.4g} or more"
        )
        yield "short bursts", message


def warn_of_replaced(name: str, where: str, key: str, given: Sequence[Any], new: Any) -> None:
    """`name` has set `key` in all links or flows: `given` as the user wrote them, and `new`."""
    stated = [part if isinstance(part, Mapping) else part.non_defaults() for part in given]
    lost = [
        (index, own[key])
        for index, (own, part) in enumerate(zip(stated, new, strict=True))
        if key in own and own[key] != getattr(part, key)
    ]
    if lost:
        (index, value), more = lost[0], f" and {len(lost) - 1:,} more" * (len(lost) > 1)
        checks.warn(
            f"{name} replaces the {key} of {where}[{index}]{more}, so its {checks.show(value)} is "
            f"unused. Give only one of {name} and {key}"
        )


def warn_of_measured(given: Iterable[Link], links: Sequence[Link], known: Sequence[Link]) -> None:
    """A trace replaces its link's `on_prob`. That is meant where the link was `known` before."""
    shares, old = {link.ends: link.on_prob for link in links}, set(known)
    lost = [
        str(link)
        for link in given
        if link.on_prob != 1
        and not math.isclose(link.on_prob, shares[link.ends], abs_tol=1e-6)
        and link not in old
    ]
    if lost:
        checks.warn(
            f"on_prob is unused on the links {checks.show(lost)}, which follow traces. Leave it out"
        )
