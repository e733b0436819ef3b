"""Whether a network can carry its traffic, and what limits it."""

from collections.abc import Sequence
from typing import Any

from relay_gym import theory
from relay_gym.core.network import Network
from relay_gym.files import PathLike, make_folder, versions, write_json
from relay_gym.reports.text import Section, figure
from relay_gym.scenarios.kinds import describe, kind_of
from relay_gym.theory.capacity import load_note

FORMAT_VERSION = 1


def capacity(
    network: Network, nodes: Sequence[int] | None, optimum: bool, out: PathLike | None
) -> tuple[dict[str, Any], list[Section]]:
    """What `capacity.json` holds, and the same for a reader."""
    found, load = kind_of(network).capacity(network, nodes), theory.load_bounds(network)
    folder = None if out is None else make_folder(out)
    best = theory.optimum(network) if optimum else None
    document = {
        "format_version": FORMAT_VERSION,
        "scenario": network.to_dict(),
        "versions": versions(),
        "load": load.value,
        "load_bounds": load[1:],
        **found.facts,
        "optimum": best and best.to_dict(),
    }
    shown = figure(load.value, 6) if load.low == load.high else load
    verdict = load_note(network) or f"Load {shown}: the traffic can be carried."
    if best:
        mean, low, high = (figure(value, 5) for value in (best.mean_backlog, best.low, best.high))
        verdict += f"\nOptimum: a mean backlog of {mean}, between {low} and {high}."
    if folder:
        write_json(folder / "capacity.json", document)
        found.write(folder)
    return document, [f"{describe(network)}\n{verdict}", *found.sections]
