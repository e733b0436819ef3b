"""What `relay-gym capacity` tells of a mesh."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.kind import Capacity
from relay_gym.files import write_csv
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.load import solution
from relay_gym.reports.text import Table, figure

LEAST_SHARE = 0.005
SHOWN = 20


def capacity(mesh: Mesh, nodes: Sequence[int] | None) -> Capacity:
    if nodes is not None:
        raise InputError("--nodes picks the plot of a relay network's region. A mesh has none")
    mesh.need_independent_channels()
    found = solution(mesh)
    carried = np.array(found.carried) * sum(mesh.arrival_rates)
    costs = np.multiply(found.prices, found.carried)
    shares = costs / costs.sum()
    links = [
        {"link": index, "sender": link.sender, "receiver": link.receiver, "mean_rate": rate}
        | {"carried": carried[index], "price": found.prices[index], "share": shares[index]}
        for index, (link, rate) in enumerate(zip(mesh.links, mesh.mean_rates(), strict=True))
    ]
    limiting = [
        int(n) for n in np.argsort(-shares.round(6), kind="stable") if shares[n] >= LEAST_SHARE
    ]
    rows = [
        [
            str(mesh.links[n]),
            *(figure(links[n][key], 3) for key in ("mean_rate", "carried", "price")),
            f"{shares[n]:.1%}",
        ]
        for n in limiting[:SHOWN]
    ]
    headings = [
        "link",
        "mean rate\n(packets/slot)",
        "carried\n(packets/slot)",
        "price",
        "share of\nthe load",
    ]
    key = (
        "A price is the load that one more packet a slot on the link would add. A share is the "
        "price times the traffic carried. Other routes and prices may do as well as these."
    )
    if len(limiting) > SHOWN:
        key += f" These are the first {SHOWN} of {len(limiting)} links; --json has all."
    table = Table(headings, rows, title="The links that limit the load")

    def write(folder: Path) -> None:
        write_csv(folder / "links.csv", links)

    return Capacity({"limiting_links": limiting, "links": links}, [table, key], write)
