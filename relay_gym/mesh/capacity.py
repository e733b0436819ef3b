"""The links that limit a mesh's load, and what `relay-gym capacity` tells of them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats
from relay_gym.core.kind import Capacity
from relay_gym.files import write_csv
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import load, solution
from relay_gym.reports.text import Table, format_number, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_SHARE = 0.005
"""A link counts as limiting if it accounts for this share of the load."""
MAX_ROWS = 20
LONGEST_NAME = 32
"""Characters, in a table."""


class Limits(NamedTuple):
    """The links' part in the load, by its linear program."""

    shares: Floats  # (link,): of the load
    limiting: list[int]  # links, the greatest share first
    caveat: str  # sentences if the program gives only a bound on the load, and else empty


def route(ends: tuple[object, object]) -> str:
    """Return what a table calls the link or the flow with these ends."""
    return " → ".join(shortened(str(end), LONGEST_NAME) for end in ends)


def limits_of(mesh: Mesh) -> Limits:
    """Return the links that limit the load, or raise `InputError` where that is not known."""
    bounds, solved = load(mesh), solution(mesh)
    costs = np.multiply(solved.prices, solved.carried)
    shares = costs / costs.sum()
    order = np.argsort(-shares.round(6), kind="stable").tolist()
    caveat = ""
    if bounds.high == math.inf:
        caveat = (
            "Only a lower bound on the load is known, which assumes reports on every channel. The "
            "limiting links are those of that bound, and others may limit the true load."
        )
    elif not solved.low:
        caveat = (
            "Only an upper bound on the load is known, as it is found with greedy schedules. The "
            "limiting links are those of that bound, and others may limit the true load."
        )
    return Limits(shares, [link for link in order if shares[link] >= LEAST_SHARE], caveat)


def map_of_limits(mesh: Mesh, limits: Limits | None, traffic: Floats, meaning: str) -> "Figure":
    """Return the map with the limiting links, and with this traffic in packets a slot."""
    from relay_gym.mesh.maps import traffic_map  # Matplotlib is slow to import

    if limits is None or not any(mesh.arrival_rates):
        return traffic_map(mesh, mesh.size, traffic, meaning, {}, "")
    limit = "limits the load's bound" if limits.caveat else "limits the load"
    heading = f"{mesh.size}; load {load(mesh)}"
    shares = {link: limits.shares[link] for link in limits.limiting}
    return traffic_map(mesh, heading, traffic, meaning, shares, limit)


def _in_utf8(cell: object) -> object:
    """Spell out half a surrogate pair, which a name from JSON may hold and UTF-8 cannot."""
    return cell.encode(errors="backslashreplace").decode() if isinstance(cell, str) else cell


def capacity(mesh: Mesh, nodes: Sequence[int] | None) -> Capacity:
    """Return a report on the links that limit the load. `nodes` must be None on a mesh."""
    if nodes is not None:
        raise InputError("--nodes picks the plot of a relay network's region. A mesh has none")
    limits, solved = limits_of(mesh), solution(mesh)
    shares, limiting, caveat = limits
    carried = np.array(solved.carried) * sum(mesh.arrival_rates)
    links = [
        {"link": index, "sender": link.sender, "receiver": link.receiver, "mean_rate": rate}
        | {"carried": carried[index], "price": solved.prices[index], "share": shares[index]}
        for index, (link, rate) in enumerate(zip(mesh.links, mesh.mean_rates(), strict=True))
    ]
    rows = []
    for index in limiting[:MAX_ROWS]:
        cells = [format_number(links[index][key], 3) for key in ("mean_rate", "carried", "price")]
        rows.append([route(mesh.links[index].ends), *cells, f"{shares[index]:.1%}"])
    unit = "\n(packets/slot)"
    headings = ["link", f"mean rate{unit}", f"carried{unit}", "price", "share of\nthe load"]
    legend = (
        "A price is the load that one more packet a slot on the link would add. A share is the "
        "price times the traffic carried. Other routes and prices may do as well as these."
    )
    if len(limiting) > MAX_ROWS:
        legend += f" These are the first {MAX_ROWS} of {len(limiting)} links; --json has all."
    table = Table(headings, rows, title="The links that limit the load")

    def write(folder: Path) -> None:
        from relay_gym.reports.style import save_figure  # Matplotlib is slow to import

        write_csv(folder / "links.csv", [{k: _in_utf8(v) for k, v in x.items()} for x in links])
        meaning = "packets a slot in the load's linear program"
        save_figure(map_of_limits(mesh, limits, carried, meaning), folder / "map")

    return Capacity({"limiting_links": limiting, "links": links}, [table, legend, caveat], write)
