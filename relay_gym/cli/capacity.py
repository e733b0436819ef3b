"""The command `relay-gym capacity`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from relay_gym.cli.common import Json, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_list
from relay_gym.core.network import Network
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.studies.capacity import capacity


@with_network
def command(
    *,
    optimum: Annotated[bool, Option("--optimum", help="Also solve for the optimum.")] = False,
    nodes: Annotated[
        str | None, Option(metavar="X,Y", help="The two nodes of the plot. Default: 1,0.")
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for the results and the plot.")] = None,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """The load, and what limits it."""
    pair = None if nodes is None else parse_list(nodes)
    show(as_json, *capacity(load_scenario(network), pair, optimum, out))
