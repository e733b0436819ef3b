"""Writing files so that a crash leaves the old one or the new one, never a part."""

import contextlib
import csv
import importlib.metadata
import json
import math
import os
import platform
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relay_gym.checks import InputError, whole

PathLike = str | os.PathLike[str]
Document = dict[str, Any]
"""A JSON object or a TOML table, as it is read from a file or written to one."""


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def make_folder(path: PathLike) -> Path:
    """Create an output folder and prove it writable, before any long work starts."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot write into the folder {folder}: {reason}") from None
    return folder


def write_text(path: Path, text: str) -> None:
    """Write text in UTF-8, whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: object) -> Any:
    """Return the value in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: object) -> str:
    """Return a value as indented JSON, after `plain` has converted it."""
    return json.dumps(plain(document), indent=2) + "\n"


def write_json(path: Path, document: object) -> None:
    """Write a value as JSON, whole or not at all."""
    write_text(path, to_json(document))


def read_versioned(path: Path, kind: str, version: int) -> Document:
    """Read a file of our JSON, as `parse_versioned` does."""
    return parse_versioned(path.read_bytes(), path, kind, version)


def parse_versioned(text: bytes, path: Path, kind: str, version: int) -> Document:
    """Parse JSON that we wrote, refusing it if it is damaged or newer than `version`.

    `path` and `kind` say in the error where it came from and what it should hold.
    """
    try:
        document = json.loads(text)
        found = document["format_version"]
        whole("format_version", found, 1)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged: it is not the JSON of a saved {kind}") from None
    check_version(path, found, version)
    return dict(document)


def check_version(path: Path, found: int, version: int) -> None:
    """Raise an `InputError` if the format `found` in a file is newer than `version`."""
    if found > version:
        raise InputError(
            f"{path} has format version {found}, newer than version {version} that this "
            "release reads. Upgrade relay-gym."
        )


def _cell(value: object) -> object:
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a table, whole or not at all, with a column for each key that any row has."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(plain(row.get(column))) for column in columns] for row in rows)


def versions(also: Iterable[str] = ()) -> dict[str, str]:
    """Return the versions of Python, of our main dependencies and of the packages in `also`."""
    found = {"python": platform.python_version()}
    for package in ("relay-gym", "gymnasium", "numpy", "numba", *also):
        found[package] = importlib.metadata.version(package)
    return found
