"""The command `relay-gym mesh`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.common import Json, show
from relay_gym.cli.network import Buffer, Deadline, Load, Settings, parse_changes
from relay_gym.cli.topology import Flows, FlowsSeed, Quality, TopologyFlags, Where
from relay_gym.core.network import Network
from relay_gym.reports.text import shortened
from relay_gym.scenarios.kinds import NAMED
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.topology_files import is_topology
from relay_gym.studies.survey import survey
from relay_gym.theory.capacity import scale_to_load

EXAMPLES = (
    "relay-gym mesh grid-3 --picture grid.png",
    "relay-gym mesh roofs.csv --flows 2 --where type=wifi --out roofs.toml",
)


def _check_target(
    flag: str, path: Path, suffixes: tuple[str, ...], source: str, overwrite: bool
) -> None:
    """Refuse a file that should not be written, before any work is done."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        endings = " or ".join(suffixes)
        raise InputError(f"{flag} must name a file that ends in {endings}, got {path}")
    if path.exists() and is_topology(source) and path.samefile(source):
        raise InputError(f"{path} is the topology file itself. Choose another name for {flag}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name for {flag}, or give --overwrite")


def command(
    source: Annotated[
        str,
        Argument(metavar="FILE_OR_NAME", help="A topology file, a scenario file or a named mesh."),
    ],
    *,
    flows: Flows = None,
    where: Where = None,
    quality: Quality = None,
    flows_seed: FlowsSeed = None,
    load: Load = None,
    buffer: Buffer = None,
    deadline: Deadline = None,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        panels.output(metavar="FILE.toml", help="Save the mesh as a scenario, in TOML or JSON."),
    ] = None,
    picture: Annotated[
        Path | None,
        panels.output(
            metavar="FILE.png",
            help="Draw the flows and the links' quality, as PNG, PDF or SVG. Default: a PNG "
            "beside --out.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, panels.output("--overwrite", help="Replace these files if they exist.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Describe a mesh, draw it, and save it as a scenario.

    It shows what was read from a file: the nodes, the links, the flows, the load, and the
    components, which are the sets of nodes that links join.
    """
    if out:
        _check_target("--out", out, (".toml", ".json"), source, overwrite)
        picture = picture or out.with_suffix(".png")
    if picture:
        _check_target("--picture", picture, (".png", ".pdf", ".svg"), source, overwrite)
    elif overwrite:
        checks.warn("--overwrite is unused, as there is no --out or --picture")
    changes = parse_changes(settings, buffer, deadline)
    network: Network
    if reading := TopologyFlags(flows, where, quality, flows_seed).read(source, load, changes):
        network, form, note, counts, _ = reading
    else:
        network = load_scenario(source, **changes)
        network = network if load is None else scale_to_load(network, load)
        form, counts = "named scenario" if source in NAMED else "scenario file", {}
        note = f"{source}, a {form}, has {network.size}."
    document, sections = survey(network, shortened(Path(source).name, 40), out, picture)
    read = {"source": source, "format": form, "note": note, "counts": counts}
    show(as_json, document | read, [note, *sections])
