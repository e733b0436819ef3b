"""The checks of a mesh's `buffer`, and of its flows' deadlines."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.setting_warnings import SettingWarnings
from relay_gym.mesh.links_and_flows import Node, limit

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

MAX_BUFFER = 10**9
MAX_COHORTS = 5_000_000
"""The most that nodes × flows × the longest deadline may be. A run keeps a count for each."""

Buffer = int | tuple[int | None, ...] | None
"""A checked `buffer`: one size, or one for each node if they differ. None is no limit."""


def check_buffer(name: str, value: object, labels: Sequence[Node]) -> Buffer:
    """Return a number, a list in the nodes' order or a dictionary by node as a `Buffer`."""
    if isinstance(value, Mapping):
        by_text = {str(node): size for node, size in value.items()}  # a file's keys are text
        checks.keys(f"node in {name}", by_text, map(str, labels))
        value = [value.get(node, by_text.get(str(node))) for node in labels]
    if not checks.is_list(value):
        return limit(name, value, MAX_BUFFER)
    listed = checks.listed(name, value)
    if len(listed) != len(labels):
        raise InputError(
            f"{name} must be one number, or one for each of the {len(labels)} nodes, "
            f"got {len(listed)}"
        )
    pairs = zip(labels, listed, strict=True)
    sizes = tuple(limit(f"the {name} of node {node!r}", size, MAX_BUFFER) for node, size in pairs)
    return sizes[0] if len(set(sizes)) == 1 else sizes


def inherited_buffer(original: "Mesh", labels: Sequence[Node]) -> dict[Node, int | None]:
    """Return the original's sizes by node, so that each stays with its node in a changed mesh."""
    sizes = dict(zip(original.labels, original.buffers, strict=True))
    if new := [node for node in labels if node not in sizes]:
        raise InputError(f"buffer has no size for the new nodes {checks.show(new)}. Give it again")
    return {node: sizes[node] for node in labels}


def stored_buffer(mesh: "Mesh") -> object:
    """Return `buffer` for a file. TOML has no None, so a node without a limit is left out."""
    if not isinstance(mesh.buffer, tuple) or None not in mesh.buffer:
        return mesh.buffer
    return {str(node): size for node, size in zip(mesh.labels, mesh.buffer, strict=True) if size}


def span_of(limits: Sequence[int | None]) -> str:
    """Return the range of some limits in words, as "4 to 9 or none"."""
    sizes = [size for size in limits if size]
    words = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return f"{words} or none" if None in limits else words


def check_deadlines(mesh: "Mesh") -> None:
    """Refuse a deadline that no packet could meet, and deadlines that need too much memory."""
    for index, flow in enumerate(mesh.flows):
        hops = mesh.graph.hops[mesh.graph.sources[index], index]
        if flow.deadline and flow.deadline < hops:
            raise InputError(
                f"flows[{index}] ({flow}) needs at least {hops} hops, so no packet could meet its "
                f"deadline of {flow.deadline}"
            )
    longest = max(flow.deadline or 0 for flow in mesh.flows)
    if mesh.queue_count * longest > MAX_COHORTS:
        raise InputError(
            f"deadline must be at most {MAX_COHORTS // mesh.queue_count} with {mesh.size}, as "
            f"nodes × flows × deadline is limited to {MAX_COHORTS:,}; got {longest}"
        )


def about_buffer(mesh: "Mesh") -> SettingWarnings:
    """Warn of a buffer that no queue can fill."""
    if mesh.buffer is None:
        return
    # A flow never has more packets under way than can arrive within its deadline.
    most = [f.deadline * f.most_arrivals if f.deadline else math.inf for f in mesh.flows]
    can_fill = [
        size is not None and any(m > size and h > 0 for m, h in zip(most, hops, strict=True))
        for size, hops in zip(mesh.buffers, mesh.graph.hops.tolist(), strict=True)
    ]
    if not any(can_fill):
        cause = "packets are delivered or expire before any queue with a limit can overflow"
        yield "buffer", f"buffer is unused, as {cause}. Policies are still compared by loss"
