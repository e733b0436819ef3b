"""What `relay-gym mesh` and a benchmark's page tell of a mesh, beside its map."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from relay_gym.checks import InputError
from relay_gym.core.kind import LinkUse, Survey
from relay_gym.mesh.capacity import LONGEST_NAME, limits_of, map_of_limits, route
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.loss_settings import span_of
from relay_gym.reports.text import MISSING, Table, format_number, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from relay_gym.reports.page import Part

MAX_FLOW_ROWS = 10
MAX_LINK_ROWS = 8
"""Of the limiting links, and again of the busiest."""
UNIT = "\n(packets/slot)"


def _flow_table(mesh: Mesh) -> Table:
    count, graph = len(mesh.flows), mesh.graph
    greatest = sorted(range(count), key=lambda flow: -mesh.flows[flow].rate)[:MAX_FLOW_ROWS]
    shown = greatest if count > MAX_FLOW_ROWS else range(count)
    rows = [
        [
            f"{flow}: {route(mesh.flows[flow].ends)}",
            format_number(mesh.flows[flow].rate, 3),
            str(graph.hops[graph.sources[flow], flow]),
            *[str(mesh.flows[flow].deadline or "none")] * mesh.has_deadlines,
        ]
        for flow in shown
    ]
    title = f"The {len(rows)} greatest of {count} flows" if count > len(rows) else "Flows"
    headings = ["flow", f"rate{UNIT}", "fewest hops", *["deadline\n(slots)"] * mesh.has_deadlines]
    return Table(headings, rows, title=title)


def _component_sizes(mesh: Mesh, connection: str) -> list[int]:
    ends = mesh.graph.senders, mesh.graph.receivers
    joined = scipy.sparse.csr_matrix((np.ones(len(mesh.links)), ends), (mesh.nodes, mesh.nodes))
    _, numbers = scipy.sparse.csgraph.connected_components(joined, connection=connection)
    return sorted(np.bincount(numbers).tolist(), reverse=True)


def _placing(mesh: Mesh) -> str:
    """Say in words what the places on the map stand for."""
    from relay_gym.mesh.places import places_of  # NetworkX is slow to import

    places = places_of(mesh)
    if not places.to_scale:
        why = "too few distinct" if mesh.positions else "no"
        return f"The mesh has {why} positions, so its links alone place the nodes."
    words = "Nodes are at their positions, but moved apart where they would overlap."
    if guessed := places.guessed.sum():
        words += f" Without a position, and placed by their links: {guessed}."
    if far := places.far.sum():
        words += f" Far from the rest, and drawn at the edge: {far}."
    return words


def survey(mesh: Mesh) -> Survey:
    """Return the mesh's size, quality, components and flows."""
    weak, strong = _component_sizes(mesh, "weak"), _component_sizes(mesh, "strong")
    quality, positioned = mesh.graph.success_probs.mean(), len(mesh.positions or {})
    facts = {
        "nodes": mesh.nodes,
        "nodes_with_positions": positioned,
        "links": len(mesh.links),
        "mean_success_prob": quality,
        "components": weak,
        "strong_components": strong,
        "flows": mesh.to_dict()["flows"],
    }
    lines = [
        f"Nodes: {mesh.nodes:,}, of which {positioned or 'none'} with a position",
        f"Links: {len(mesh.links):,}, with a mean success_prob of {quality:.4g}",
        f"Components: {len(weak)}" + f", the largest of {weak[0]:,} nodes" * (len(weak) > 1),
    ]
    if strong != weak:
        lines[-1] += f". At most {strong[0]:,} nodes all reach each other"
    if mesh.buffer is not None:
        facts["buffer"] = mesh.to_dict()["buffer"]
        lines.append(f"Buffer, in packets for each queue: {span_of(mesh.buffers)}")

    def draw(heading: str) -> "Figure":
        from relay_gym.mesh.maps import quality_map  # Matplotlib is slow to import

        return quality_map(mesh, heading)

    return Survey(facts, "\n".join(lines), [_flow_table(mesh)], draw)


def page_parts(mesh: Mesh, use: LinkUse | None) -> list["Part"]:
    """Return the map with its caption, the limiting and the busiest links, and the flows."""
    from relay_gym.reports.page import Plot  # Matplotlib is slow to import

    try:
        limits = limits_of(mesh) if any(mesh.arrival_rates) else None
        caveat = limits.caveat if limits else "No link limits the load, as there is no traffic."
    except InputError as reason:
        limits, caveat = None, f"No link is marked as limiting: {reason}."
    traffic = use.packets if use else np.zeros(len(mesh.links))
    meaning = f"packets a slot under {shortened(use.policy, LONGEST_NAME)}" if use else ""
    limiting = limits.limiting if limits else []
    busiest = [link for link in np.argsort(-traffic, kind="stable").tolist() if traffic[link]]
    rows = [
        [
            route(mesh.links[link].ends),
            format_number(traffic[link], 3) if use else MISSING,
            format_number(mesh.links[link].mean_capacity * mesh.links[link].success_prob, 3),
            f"{limits.shares[link]:.1%}" if limits and link in limiting else MISSING,
        ]
        for link in dict.fromkeys(limiting[:MAX_LINK_ROWS] + busiest[:MAX_LINK_ROWS])
    ]
    headings = ["link", f"use{UNIT}", f"mean rate{UNIT}", "share of\nthe load"]
    legend = (
        f"Links marked as limiting: {len(limiting):,} of {len(mesh.links):,}. "
        + f"Links that moved a packet: {len(busiest):,}. " * bool(use)
        + f"The table has up to {MAX_LINK_ROWS} of either sort. A mean rate is what the link "
        "would carry if it always sent. A share of the load is the link's price times its traffic "
        "in the load's linear program, whose routes need not be the policy's. Other routes and "
        "prices may do as well as these."
    )
    how = use.how if use else "The links' use is not shown, as no policy could be played again."
    if mesh.is_lossy:
        how += " The load and the links that limit it are those of the same mesh without loss."
    table = Table(headings, rows, title="The limiting and the busiest links")
    links: list[Part] = [table, legend] if rows else []
    return [
        Plot("The mesh", map_of_limits(mesh, limits, traffic, meaning), is_wide=True),
        "\n".join(filter(None, [how, caveat, _placing(mesh)])),
        *links,
        _flow_table(mesh),
    ]
