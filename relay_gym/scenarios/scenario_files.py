"""Reading a scenario's settings from TOML or JSON."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document, check_version
from relay_gym.mesh.exports import FORMAT_VERSION, MAX_BYTES
from relay_gym.topologies.json_text import parse_json
from relay_gym.traces.text_files import TextFile

YAML_SUFFIXES = (".yaml", ".yml")
SUFFIXES = (".toml", ".json", *YAML_SUFFIXES)
_CASELESS_SETTINGS = ("arrivals", "interference", "sensing")
"""Settings whose values are read in any letter case."""
_SETTINGS_WITH_NAMES = ("links", "flows", "node_names")
_YAML_START = re.compile(r"(\s*#.*\n)*\s*(---|[\w-]+:\s)")


def _tidy_table(pairs: Iterable[tuple[str, object]]) -> Document:
    """Return a table with its keys in lower case, and underscores for hyphens and spaces."""
    table: Document = {}
    for written, value in pairs:
        key = written.strip().lower().replace("-", "_").replace(" ", "_")
        if key in table:
            raise InputError(f"{key} is given twice")
        table[key] = (
            value.strip().lower() if key in _CASELESS_SETTINGS and isinstance(value, str) else value
        )
    return table


def _located(trace: object, folder: Path) -> Document:
    """Return a trace's options, with a relative path to its file taken from this folder."""
    options = _tidy_table(trace.items()) if isinstance(trace, dict) else {"file": trace}
    if isinstance(file := options.get("file"), str):
        options["file"] = str(folder / Path(file.replace("\\", "/")).expanduser())
    return options


def _tidy_nested_tables(settings: Document, folder: Path) -> None:
    """Tidy, in place, the keys of the tables in lists, and locate the traces' files."""
    for name in ("links", "flows", "positions"):
        if isinstance(parts := settings.get(name), list):
            settings[name] = [_tidy_table(p.items()) if isinstance(p, dict) else p for p in parts]
    if (traces := settings.get("traces")) is not None:
        traces = traces if isinstance(traces, list) else [traces]
        settings["traces"] = [_located(trace, folder) for trace in traces]


def read_settings(path: Path) -> Document:
    """Return a scenario file's settings, with its traces' paths taken from the file's folder."""
    file = TextFile(path, MAX_BYTES)
    text = file.text()
    is_json = text.lstrip().startswith("{") or (path.suffix.lower() == ".json" and text.strip())
    try:
        document = parse_json(text) if is_json else tomllib.loads(text)
        if not isinstance(document, dict):
            raise InputError("it must hold a table of settings")
        settings = _tidy_table(document.items())
        version = checks.whole("format_version", settings.pop("format_version", 1), 1)
        _tidy_nested_tables(settings, path.parent)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() in YAML_SUFFIXES or _YAML_START.match(text):
            raise InputError(
                f"{path}: YAML is not read. Write the scenario in TOML (key = value) or JSON"
            ) from None
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{path} is not a scenario in {kind}: {error}") from None
    check_version(path, version, FORMAT_VERSION)
    if not settings:
        raise InputError(
            f"{path} has no settings. A relay network needs on_probs and arrival_rates, and a "
            "mesh links and flows"
        )
    if file.is_guessed and not str([settings.get(key) for key in _SETTINGS_WITH_NAMES]).isascii():
        raise InputError(
            f"{path} is not in UTF-8 or UTF-16, so the letters in its nodes' names are ambiguous. "
            "Save it as UTF-8"
        )
    return settings
