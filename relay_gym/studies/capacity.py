"""Whether a network can carry its traffic, and what limits it."""

from collections.abc import Sequence

from relay_gym import theory
from relay_gym.core.network import Network
from relay_gym.files import PathLike, make_folder, versions, write_json
from relay_gym.reports.text import Section, format_number
from relay_gym.scenarios.kinds import describe, kind_of
from relay_gym.theory.capacity import load_note

FORMAT_VERSION = 1


def capacity(
    network: Network, nodes: Sequence[int] | None, optimum: bool, out: PathLike | None
) -> tuple[dict[str, object], list[Section]]:
    """Work out a network's load, and what limits it.

    Args:
        network: The network to study.
        nodes: The two nodes whose arrival rates are the plot's axes, or None for the default.
        optimum: Whether to solve for the least mean backlog too.
        out: A folder to write `capacity.json` and the network's tables and plots into, if any.

    Returns:
        What `capacity.json` holds, and the same as sections for a reader.
    """
    details, load = kind_of(network).capacity(network, nodes), theory.load_bounds(network)
    folder = None if out is None else make_folder(out)
    solution = theory.optimum(network) if optimum else None
    document: dict[str, object] = {
        "format_version": FORMAT_VERSION,
        "scenario": network.to_dict(),
        "versions": versions(),
        "load": load.value,
        "load_bounds": (load.low, load.high),
        **details.facts,
        "optimum": solution.to_dict() if solution else None,
    }
    shown = format_number(load.value, 6) if load.low == load.high else load
    verdict = load_note(network) or f"Load {shown}: the traffic can be carried."
    if solution:
        backlogs = solution.mean_backlog, solution.low, solution.high
        mean, low, high = (format_number(backlog, 5) for backlog in backlogs)
        verdict += f"\nOptimum: a mean backlog of {mean}, between {low} and {high}."
    if folder:
        write_json(folder / "capacity.json", document)
        details.write(folder)
    return document, [f"{describe(network)}\n{verdict}", *details.sections]
