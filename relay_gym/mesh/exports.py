"""A mesh as a scenario file, or as a NetworkX graph."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from relay_gym.checks import InputError
from relay_gym.files import Document, PathLike, make_folder, plain, write_text
from relay_gym.mesh.edge_attributes import LINK_KEYS
from relay_gym.traces.packed import pack

if TYPE_CHECKING:
    import networkx as nx

    from relay_gym.mesh.description import Mesh

FORMAT_VERSION = 1
"""The version of scenario files."""
MAX_BYTES = 2**23
"""The size of the largest scenario file."""
SETTINGS_ATTRIBUTE = "mesh_settings"
"""The graph attribute with the settings that belong to no edge, node or flow."""


def _toml_value(value: object) -> str:
    if isinstance(value, dict):
        # TOML has no null. Only a trace's origin may have one, for an option that was not given.
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else _toml_value(key)} = "
            + _toml_value(item)
            for key, item in value.items()
            if item is not None
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    # JSON's numbers and strings are TOML's too, but for this control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _as_text(document: Document, is_json: bool) -> str:
    """Return the settings as JSON or TOML, with a line for each entry of a list."""
    write = json.dumps if is_json else _toml_value
    settings = []
    for name, value in document.items():
        if isinstance(value, list) and value:
            text = "[\n" + ",\n".join(f"  {write(entry)}" for entry in value) + "\n]"
        else:
            text = write(value)
        settings.append(f'"{name}": {text}' if is_json else f"{name} = {text}")
    return "{\n" + ",\n".join(settings) + "\n}\n" if is_json else "\n".join(settings) + "\n"


def save(mesh: "Mesh", file: PathLike) -> None:
    """Write the mesh, with its traces' states, as a scenario file."""
    path = Path(file)
    if path.suffix.lower() not in (".toml", ".json"):
        raise InputError(f"{path} must end in .toml or .json")
    document = {"format_version": FORMAT_VERSION, **mesh.to_dict()}
    if mesh.traces:
        document["traces"] = [pack(trace) for trace in mesh.traces]
    text = _as_text(plain(document), is_json=path.suffix.lower() == ".json")
    try:
        if len(text.encode()) > MAX_BYTES:
            raise InputError(
                f"{path} would be too large: the limit is {MAX_BYTES >> 20} MiB. Save the mesh "
                "without its traces or its listed conflicts"
            )
        make_folder(path.parent)
        write_text(path, text)
    except UnicodeError:
        raise InputError(f"{path}: a name is not valid Unicode, so save it as JSON") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def to_networkx(mesh: "Mesh") -> "nx.DiGraph":
    """Return the graph that `Mesh.to_networkx` describes."""
    import networkx as nx  # slow to import, and an environment needs none of it

    settings = {"node_names": None} | mesh.non_defaults()
    for name in ("links", "flows", "positions", *(["node_names"] if mesh.node_names else [])):
        settings.pop(name, None)
    if not isinstance(mesh.interference, str):
        pairs = mesh.interference
        settings["interference"] = [[mesh.links[link].ends for link in pair] for pair in pairs]
    flows = [{k: v for k, v in vars(flow).items() if v is not None} for flow in mesh.flows]
    graph = nx.DiGraph(flows=flows)
    graph.graph[SETTINGS_ATTRIBUTE] = settings
    graph.add_nodes_from(mesh.labels)
    for node, position in (mesh.positions or {}).items():
        graph.nodes[node].update(position._asdict())
    for index, link in enumerate(mesh.links):
        keys = {key: value for key in LINK_KEYS if (value := getattr(link, key)) is not None}
        graph.add_edge(*link.ends, index=index, **keys)
    return graph
