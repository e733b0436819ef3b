"""What `relay-gym capacity` tells of a mesh."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.kind import Capacity
from relay_gym.files import write_csv
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import solution
from relay_gym.reports.text import Table, format_number

LEAST_SHARE = 0.005
"""A link counts as limiting if it accounts for this share of the load."""
MAX_ROWS = 20


def capacity(mesh: Mesh, nodes: Sequence[int] | None) -> Capacity:
    """Return a report on the links that limit the load. `nodes` must be None on a mesh."""
    if nodes is not None:
        raise InputError("--nodes picks the plot of a relay network's region. A mesh has none")
    mesh.need_independent_channels()
    solved = solution(mesh)
    carried = np.array(solved.carried) * sum(mesh.arrival_rates)
    costs = np.multiply(solved.prices, solved.carried)
    shares = costs / costs.sum()
    links = [
        {"link": index, "sender": link.sender, "receiver": link.receiver, "mean_rate": rate}
        | {"carried": carried[index], "price": solved.prices[index], "share": shares[index]}
        for index, (link, rate) in enumerate(zip(mesh.links, mesh.mean_rates(), strict=True))
    ]
    order = np.argsort(-shares.round(6), kind="stable").tolist()
    limiting = [index for index in order if shares[index] >= LEAST_SHARE]
    rows = []
    for index in limiting[:MAX_ROWS]:
        cells = [format_number(links[index][key], 3) for key in ("mean_rate", "carried", "price")]
        rows.append([str(mesh.links[index]), *cells, f"{shares[index]:.1%}"])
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
        write_csv(folder / "links.csv", links)

    return Capacity({"limiting_links": limiting, "links": links}, [table, legend], write)
