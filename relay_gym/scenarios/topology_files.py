"""Files of real networks as scenarios: telling them from scenario files, and `read_mesh`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import PathLike
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.kind import MESH
from relay_gym.scenarios.kinds import NAMED, SETTINGS
from relay_gym.scenarios.scenario_files import YAML_SUFFIXES, read_settings
from relay_gym.scenarios.settings import MISSPELT, checked_fields
from relay_gym.topologies.json_text import END_KEYS, parse_json
from relay_gym.topologies.link_table import K7_START
from relay_gym.topologies.records import MAX_BYTES, attribute_name
from relay_gym.traces.text_files import TextFile

if TYPE_CHECKING:
    from relay_gym.topologies.reading import Reading

_SUFFIXES = (".graphml", ".gml", ".csv", ".tsv", ".k7")
"""Those that no scenario file has."""
_KEY = re.compile(r'^[ \t\["]*([\w -]{1,40})["\s]*[=:\]]', re.MULTILINE)
"""The key that begins a line of TOML or YAML."""
_HEAD = 10_000
"""The characters that tell a text's format."""


def _is_topology_json(parsed: object) -> bool:
    """Return whether this has nodes or edges as a graph has them, and no scenario's links."""
    items = parsed.items() if isinstance(parsed, dict) else [("links", parsed)]
    document = {attribute_name(key): value for key, value in items}
    if str(document.get("type")).lower().startswith("network"):
        return True
    edges = document.get("links") or document.get("edges")
    edges = edges if isinstance(edges, list) else []
    keys = {attribute_name(key) for edge in edges if isinstance(edge, dict) for key in edge}
    if keys & {"sender", "receiver"}:
        return False
    has_ends, has_nodes = any(source in keys for source, _ in END_KEYS), "nodes" in document
    has_settings = any(key in SETTINGS and key != "links" for key in document)
    return has_ends and has_nodes if has_settings else has_ends or has_nodes or "edges" in document


def is_topology(scenario: object) -> bool:
    """Return whether this is the path of a topology file, and not of a scenario file or a name."""
    if not isinstance(scenario, str | os.PathLike) or scenario in NAMED:
        return False
    suffix = Path(os.fspath(scenario).lower().removesuffix(".gz")).suffix
    if suffix in _SUFFIXES:
        return True
    if suffix in (".toml", *YAML_SUFFIXES) or not os.path.isfile(scenario):
        return False
    text = TextFile(Path(scenario), MAX_BYTES).text().lstrip()
    if text.startswith("<") or K7_START.match(text[:_HEAD]):
        return True
    if text.startswith("{") or suffix == ".json":
        try:
            return _is_topology_json(parse_json(text))
        except (ValueError, RecursionError):
            return False  # and the reader of scenario files says what is wrong with it
    keys = map(attribute_name, _KEY.findall(text[:_HEAD]))
    return bool(text) and not any(checks.nearest(key, SETTINGS, MISSPELT) for key in keys)


def _is_scenario_file(path: object) -> bool:
    if not isinstance(path, str | os.PathLike) or is_topology(path):
        return False
    try:
        return any(key in SETTINGS and key != "links" for key in read_settings(Path(path)))
    except InputError:
        return False


def reading_of(
    path: PathLike, options: Mapping[str, Any], settings: Mapping[str, object]
) -> "Reading":
    """Return a topology file's mesh with its note and counts, without showing the note.

    `options` has any of `load`, `quality`, `where` and `seed`, and `settings` may have `flows`.
    """
    # NetworkX is slow to import.
    from relay_gym.topologies.reading import ReadOptions, read_topology

    fields = checked_fields(MESH, settings)
    return read_topology(path, ReadOptions(fields.pop("flows", None), **options), fields)


def read_mesh(
    path: PathLike,
    flows: object = None,
    *,
    load: float | None = None,
    quality: str | None = None,
    where: Mapping[str, object] | None = None,
    seed: int | None = None,
    **settings: object,
) -> Mesh:
    r"""Return the mesh in a file of a real network, with flows that are scaled to a load.

    One note tells what was read and dropped. It is a warning if the mesh may differ from what you
    take the file to hold, and else a line on standard error.

    ## Links

    - An undirected edge is two links. A NetJSON link goes both ways, unless the way back is listed.
    - A table's row is one directed link if its ends are named source/target, src/dst, from/to,
      tx/rx or sender/receiver. Under node1/node2, u/v or no header, it goes both ways, unless the
      way back is listed. Without a header, a third column is named "column 3".
    - Of parallel edges the best stays. A table's repeated rows are measurements, and are averaged.
    - A k7 file has no row where nothing was heard, so a link's sum is divided by the most rows of
      any link of its sender. Rows without `src` or `dst` are aggregates, and are skipped.
    - Self-loops, links of quality 0, edges without an end and nodes without links are dropped.
    - A quality is a percentage if its heading or its cells have a `%`. So is a `pdr` or `prr` above
      10, if none lies between 0 and 1.

    Links are ordered by sender, and then by receiver.

    ## Nodes

    A node goes by its `name`, `label` or `hostname`, or else by its id, and `flows` may give
    either. A name that several share gets the id added. The ids `1` and `"1"` are one node, as is a
    table's `1.0`.

    ## Flows

    Drawn flows have equal rates. Beyond 200 flows, the greatest demands or random sources stay.
    Where no two nodes reach each other both ways, any pair with a route may be drawn.

    Args:
        path: NetJSON, meshviewer.json, node-link JSON, GraphML, GML, or a table of links such as
            CSV or 6TiSCH's k7. It may be packed with gzip.
        flows: A list as `Mesh.from_networkx` takes it, in which the rates may be left out. Or a
            number: that many of the file's greatest demands, or else of random pairs in the largest
            strongly connected part. Or "to:NODE": every node that can, to that one. By default the
            file's demands, or else 4.
        load: The load to which the rates are scaled. It is 0.8 unless you give the rates.
        quality: The attribute or column with the chance of success, as in "pdr", or with its
            reciprocal, as in "1/etx". By default one whose meaning is known.
        where: Keeps the edges with these attributes. Its key "graph" chooses among several graphs,
            by name or by number from 1.
        seed: Draws the flows. The default is 0.
        **settings: Settings of `Mesh`, which apply before the rates are scaled.

    Returns:
        The mesh, with the nodes' names and positions.

    Raises:
        InputError: If the file is malformed, ambiguous or too large, or an argument is bad.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "links.csv")
        ...     _ = path.write_text("src,dst,pdr\na,b,0.9\nb,a,0.7\n")
        ...     mesh = read_mesh(path, flows=[("a", "b", 0.3)])
        >>> [link.success_prob for link in mesh.links]
        [0.9, 0.7]
    """
    if _is_scenario_file(path):
        raise InputError(f"{path} is a scenario file, which load_scenario reads")
    options = {"load": load, "quality": quality, "where": where, "seed": seed}
    return reading_of(path, options, {**settings, "flows": flows}).announced()
