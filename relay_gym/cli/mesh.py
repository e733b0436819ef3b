"""The command `relay-gym mesh`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli.common import Json, show
from relay_gym.cli.network import Buffer, Deadline, parse_changes
from relay_gym.cli.topology import Flows, FlowsSeed, Quality, TopologyFlags, Where
from relay_gym.core.network import Network
from relay_gym.reports.text import shortened
from relay_gym.scenarios.kinds import NAMED
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.topology_files import is_topology
from relay_gym.studies.survey import survey
from relay_gym.theory.capacity import scale_to_load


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
    load: Annotated[float | None, Option(help="Scale the arrival rates to this load.")] = None,
    buffer: Buffer = None,
    deadline: Deadline = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Any setting of a mesh. Repeatable."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.toml", help="Save the scenario.")] = None,
    picture: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="A PNG, PDF or SVG. Default: a PNG beside --out."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace these files.")] = False,
    as_json: Json = False,
) -> None:
    """Show what a mesh's file holds, save it as a scenario, and draw it."""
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
