"""The steps from a topology file to a mesh, and the note that tells of them."""

import dataclasses
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import PathLike
from relay_gym.mesh.description import Mesh
from relay_gym.reports.text import visible
from relay_gym.topologies.clean_up import clean_up
from relay_gym.topologies.flows import DEFAULT_LOAD, FlowChooser, scaled
from relay_gym.topologies.formats import parse_topology
from relay_gym.topologies.records import MAX_BYTES, Note, attribute_name
from relay_gym.traces.text_files import TextFile


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_mesh` that are no settings of a mesh. None is for one not given."""

    flows: object = None
    load: float | None = None
    quality: str | None = None
    where: Mapping[str, object] | None = None
    seed: int | None = None


class Reading(NamedTuple):
    """A mesh that was read from a file, and what the user should know of that."""

    mesh: Mesh
    format: str
    note: str
    counts: dict[str, int]  # of what was dropped or merged, by the note's words for it
    is_warning: bool

    def announced(self) -> Mesh:
        """Issue the note, as a warning or else on standard error, and return the mesh."""
        if self.is_warning:
            checks.warn(self.note)
        else:
            print("Note:", self.note, file=sys.stderr)
        return self.mesh


def _read(
    file: TextFile, text: str, options: ReadOptions, settings: Mapping[str, object]
) -> Reading:
    target = None if options.load is None else checks.positive("load", options.load)
    seed = 0 if options.seed is None else checks.whole("the flows' seed", options.seed, 0)
    if not isinstance(options.where, Mapping | None):
        raise InputError(f"where must be a dictionary, got {checks.show(options.where)}")
    if "links" in settings:
        raise InputError("links cannot be given beside it, as the file has them")
    where = {attribute_name(str(name)): value for name, value in (options.where or {}).items()}

    note = Note()
    topology = parse_topology(file, text, where, note)
    cleaned = clean_up(topology, options.quality, where, note)
    names = list(cleaned.names.values())
    if file.is_guessed and topology.format not in ("GML", "GraphML") and not str(names).isascii():
        note.warn("it is not in UTF-8 or UTF-16, so its names were taken for Windows-1252")
    chooser = FlowChooser(cleaned, topology.demands, seed, note)
    structure = {"links": cleaned.links, "node_names": names, "positions": cleaned.positions}
    structure["flows"] = chooser.choose(options.flows)
    if options.seed is not None and not chooser.has_drawn:
        note.warn("the flows' seed is unused, as no flows are drawn")
    if "arrival_rates" in settings and not chooser.has_rates:
        # The provisional rates are not the user's, so replacing them calls for no warning.
        warnings.filterwarnings("ignore", "arrival_rates replaces")
    # The note counts such nodes, and a file's names are not misspelt.
    warnings.filterwarnings("ignore", "no link leads")
    mesh = Mesh.made({**structure, **settings})
    if target is not None or not (chooser.has_rates or "arrival_rates" in settings):
        mesh = scaled(mesh, target or DEFAULT_LOAD, note)
    message = f"{file.path}, read as {topology.format}, gives {mesh.size}. {note}"
    return Reading(mesh, topology.format, visible(message), note.counts, note.is_warning)


def read_topology(path: PathLike, options: ReadOptions, settings: Mapping[str, object]) -> Reading:
    """Return the mesh in a topology file with its note, which is not yet shown to the user.

    The `settings` of the mesh apply before its flows are scaled.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's path, got {checks.show(path)}")
    file = TextFile(Path(path), MAX_BYTES)
    text = file.text()
    try:
        with warnings.catch_warnings():
            return _read(file, text, options, settings)
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
