"""What `relay-gym capacity` tells of a relay network."""

from collections.abc import Sequence
from pathlib import Path

from relay_gym.checks import InputError
from relay_gym.core.kind import Capacity
from relay_gym.files import write_csv
from relay_gym.relay.description import Scenario
from relay_gym.relay.load import boundary, greatest_rates
from relay_gym.reports.text import Table, format_number


def capacity(scenario: Scenario, nodes: Sequence[int] | None) -> Capacity:
    """Return each node's greatest rate, and a function that writes the region of two nodes.

    `nodes` are those along the horizontal and the vertical axis: by default relay 1 and the source.
    """
    if len(pair := nodes or (1, 0)) != 2:
        raise InputError(f"--nodes must be two nodes, as in 1,0; got {len(pair)}")
    across, up = pair
    boundary(scenario, across, up, points=0)  # refuse a bad pair before any work
    greatest = greatest_rates(scenario)
    columns = zip(scenario.owners, scenario.on_probs, scenario.arrival_rates, greatest, strict=True)
    rows = [[node, *(format_number(number, 6) for number in numbers)] for node, *numbers in columns]
    headings = ["node", "ON share", "arrival rate\n(packets/slot)", "greatest rate\n(packets/slot)"]

    def write(folder: Path) -> None:
        from relay_gym.relay.region import region_figure  # Matplotlib is slow to import
        from relay_gym.reports.style import save_figure

        edge = boundary(scenario, across, up)
        points = [{f"lambda_{across}": x, f"lambda_{up}": y} for x, y in edge]
        write_csv(folder / "region.csv", points)
        save_figure(region_figure(scenario, edge, int(across), int(up)), folder / "region")

    legend = (
        "A greatest rate holds with the others' rates as they are. - means that they are too much."
    )
    if not scenario.sees_all:
        legend += " These rates and the region are for full sensing, so they are upper bounds."
    table = Table(headings, rows, title="Each node's traffic")
    return Capacity({"greatest_rates": greatest}, [table, legend], write)
