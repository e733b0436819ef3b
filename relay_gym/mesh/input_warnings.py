"""Warnings of what is allowed in a mesh but likely a mistake: stray nodes and unused settings."""

import collections
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.core.setting_warnings import SettingWarnings, about_bursts, about_sensing
from relay_gym.mesh.links_and_flows import Link, Node
from relay_gym.mesh.loss_settings import about_buffer
from relay_gym.mesh.trace_assignment import on_shares

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh


def likely_mistakes(mesh: "Mesh", trace_warnings: Iterable[str]) -> SettingWarnings:
    """Yield the topic and the message of each warning that the mesh calls for."""
    yield from _about_stray_nodes(mesh)
    yield from ((message, message) for message in trace_warnings)
    traced = on_shares(mesh.replays)
    is_drawn = [link not in traced and 0 < share < 1 for link, share in enumerate(mesh.on_probs)]
    yield from about_bursts("on_burst_lengths", mesh.on_burst_lengths, is_drawn)
    yield from _about_short_bursts(mesh.links, mesh.on_burst_lengths)
    is_bursty = [flow.arrivals == "bursts" and 0 < flow.rate < flow.batch for flow in mesh.flows]
    yield from about_bursts("arrival_burst_lengths", mesh.arrival_burst_lengths, is_bursty)
    yield from about_buffer(mesh)
    any_channel_varies = any(max(link.level_probs) < 1 for link in mesh.links)
    yield from about_sensing(list(mesh.non_defaults()), any_channel_varies)


def _about_stray_nodes(mesh: "Mesh") -> SettingWarnings:
    """Warn of nodes that neither relay nor end a flow, as a misspelt name makes a second node."""
    labels, links = mesh.labels, mesh.links
    senders, receivers = {link.sender for link in links}, {link.receiver for link in links}
    in_use = (senders & receivers) | {end for flow in mesh.flows for end in flow.ends}
    stray = [label for label in labels if label not in in_use]
    messages = []
    if mesh.node_names is None:
        if gaps := [label for label in stray if label not in senders and label not in receivers]:
            messages.append(
                f"the mesh has {len(labels):,} nodes, as numbers count from 0, but no link touches "
                f"{checks.show(gaps)}. List the nodes that you mean in node_names"
            )
            stray = [label for label in stray if label in senders or label in receivers]
        if twins := look_alikes(labels):
            messages.append(
                f"{' and '.join(map(repr, twins))} are different nodes. Write them alike if they "
                "are one, or else list all nodes in node_names"
            )
            stray = [label for label in stray if label not in twins]
    for way, linked in (("in", receivers), ("out", senders)):
        if lacking := [label for label in stray if label not in linked]:
            messages.append(
                f"no link leads {way} at the nodes {checks.show(lacking)}, so they relay nothing. "
                "Check their spelling and the links' directions"
            )
            stray = [label for label in stray if label in linked]
    if messages:
        yield "nodes", ". Also, ".join(messages)


def look_alikes(labels: Iterable[Node]) -> list[Node]:
    """Return the first labels that differ only in case, in spaces, or as 1 does from "1"."""
    groups = collections.defaultdict(list)
    for label in labels:
        groups["".join(str(label).casefold().split())].append(label)
    return next((group for group in groups.values() if len(group) > 1), [])


def _about_short_bursts(links: Sequence[Link], lengths: Sequence[float] | None) -> SettingWarnings:
    pairs = zip(links, lengths or (), strict=False)
    if short := [x for x, length in pairs if x.capacity_probs and not x.can_burst(length)]:
        least = max(link.on_share / (1 - link.on_share) for link in short)
        message = (
            f"on_burst_lengths is unused on the links {checks.show(list(map(str, short)))}, whose "
            f"capacity_probs are ON too often for such short bursts. Give {least:.4g} or more"
        )
        yield "short bursts", message


def warn_of_traced_on_probs(
    stated: Iterable[Link], links: Sequence[Link], inherited: Sequence[Link]
) -> None:
    """Warn if a trace replaced the `on_prob` of a link as the user `stated` it.

    `links` are the final ones. A link that a copy `inherited` from its original gets no warning.
    """
    shares, old = {link.ends: link.on_prob for link in links}, set(inherited)
    unused = [
        str(link)
        for link in stated
        if link.on_prob != 1
        and not math.isclose(link.on_prob, shares[link.ends], abs_tol=1e-6)
        and link not in old
    ]
    if unused:
        checks.warn(
            f"on_prob is unused on the links {checks.show(unused)}, which follow traces. "
            "Leave it out"
        )
