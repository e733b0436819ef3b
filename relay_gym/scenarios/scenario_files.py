"""Reading a scenario's settings from TOML or JSON."""

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import check_version
from relay_gym.traces.text_files import TextFile

FORMAT_VERSION = 1
YAML_SUFFIXES = (".yaml", ".yml")
SUFFIXES = (".toml", ".json", *YAML_SUFFIXES)
MAX_BYTES = 2**23
WORDS = ("arrivals", "interference", "sensing")
"""Settings whose values are read in any letter case."""
_NAMING = ("links", "flows", "node_names")
_YAML_START = re.compile(r"(\s*#.*\n)*\s*(---|[\w-]+:\s)")


def _table(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Keys are read in any letter case, and with hyphens or spaces for underscores."""
    table: dict[str, Any] = {}
    for written, value in pairs:
        key = written.strip().lower().replace("-", "_").replace(" ", "_")
        if key in table:
            raise InputError(f"{key} is given twice")
        table[key] = value.strip().lower() if key in WORDS and isinstance(value, str) else value
    return table


def _located(trace: Any, folder: Path) -> Any:
    trace = _table(trace.items()) if isinstance(trace, dict) else {"file": trace}
    if isinstance(file := trace.get("file"), str):
        trace["file"] = str(folder / Path(file.replace("\\", "/")).expanduser())
    return trace


def read_settings(path: Path) -> dict[str, Any]:
    """The file's settings, with its traces' paths taken from the file's own folder."""
    file = TextFile(path, MAX_BYTES)
    text = file.text()
    is_json = text.lstrip().startswith("{") or (path.suffix.lower() == ".json" and text.strip())
    try:
        document = json.loads(text, object_pairs_hook=_table) if is_json else tomllib.loads(text)
        if not isinstance(document, dict):
            raise InputError("it must hold a table of settings")
        settings = _table(document.items())
        version = checks.whole("format_version", settings.pop("format_version", 1), 1)
        for name in ("links", "flows"):
            if isinstance(parts := settings.get(name), list):
                settings[name] = [_table(p.items()) if isinstance(p, dict) else p for p in parts]
        if (traces := settings.get("traces")) is not None:
            traces = traces if isinstance(traces, list) else [traces]
            settings["traces"] = [_located(trace, path.parent) for trace in traces]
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
    if file.is_guessed and not str([settings.get(key) for key in _NAMING]).isascii():
        raise InputError(
            f"{path} is not in UTF-8 or UTF-16, so the letters in its nodes' names are ambiguous. "
            "Save it as UTF-8"
        )
    return settings
