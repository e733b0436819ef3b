"""The command `relay-gym capacity`."""

from pathlib import Path
from typing import Annotated

from relay_gym.cli import panels
from relay_gym.cli.common import Json, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_list
from relay_gym.core.network import Network
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.studies.capacity import capacity

EXAMPLES = (
    "relay-gym capacity --scenario grid-3",
    "relay-gym capacity --scenario three-relay --optimum --out region",
)


@with_network
def command(
    *,
    optimum: Annotated[
        bool,
        panels.task(
            "--optimum", help="On a relay network, also solve for the least possible mean backlog."
        ),
    ] = False,
    nodes: Annotated[
        str | None,
        panels.task(
            metavar="X,Y",
            help="On a relay network, the two nodes whose arrival rates are the plot's axes. "
            "Default: 1,0.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        panels.output(
            metavar="FOLDER",
            help="Write the results, with a plot of the capacity region or a map of the links "
            "that limit a mesh's load.",
        ),
    ] = None,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """Find a network's load, and what limits it.

    The load is the traffic as a share of the most that any scheduler could carry. Above 1, no
    scheduler can keep the queues from growing. Buffers and deadlines do not change it.
    """
    pair = None if nodes is None else parse_list(nodes)
    show(as_json, *capacity(load_scenario(network), pair, optimum, out))
