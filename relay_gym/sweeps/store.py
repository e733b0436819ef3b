"""A sweep's folder: `sweep.json` with its settings, and a file for each finished cell."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from relay_gym.checks import InputError
from relay_gym.files import make_folder, plain, read_versioned, write_json
from relay_gym.sweeps.grid import Cell

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
Record = dict[str, Any]


class Store:
    """A cell's file is named by the hash of its settings, so other settings never find it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def refuse_changes(self, settings: dict[str, Any], cells: Sequence[Cell]) -> None:
        advice = (
            "Choose another folder, or give --overwrite, which keeps the cells that still apply"
        )
        if not (self.folder / MANIFEST).exists():
            if (self.folder / "results.csv").exists():
                raise InputError(f"{self.folder} holds results that are not a sweep's. {advice}")
            return
        before = read_versioned(self.folder / MANIFEST, "sweep", FORMAT_VERSION)
        if before.get("digest") != _digest(cells):
            changed = [name for name, value in plain(settings).items() if before.get(name) != value]
            what = ", ".join(changed) or "the order of vary, or the content of an agent or a file"
            raise InputError(f"{self.folder} holds a sweep with other settings: {what}. {advice}")

    def begin(self, settings: dict[str, Any], cells: Sequence[Cell]) -> None:
        make_folder(self.folder / "cells")
        # A summary of other settings must not outlive the manifest that explains it.
        for name in ("results.csv", "summary.csv", "sweep.png", "sweep.pdf"):
            (self.folder / name).unlink(missing_ok=True)
        manifest = {"format_version": FORMAT_VERSION, **settings, "digest": _digest(cells)}
        write_json(self.folder / MANIFEST, manifest)

    def _path(self, key: str) -> Path:
        return self.folder / "cells" / f"{key}.json"

    def read(self, key: str) -> Record | None:
        """The finished cell. One that is damaged counts as not done."""
        try:
            record = read_versioned(self._path(key), "cell", FORMAT_VERSION)
        except (OSError, InputError):
            return None
        return record if {"stability", "notes", "per_run"} <= record.keys() else None

    def write(self, key: str, record: Record) -> None:
        write_json(self._path(key), {"format_version": FORMAT_VERSION, **record})


def _digest(cells: Sequence[Cell]) -> str:
    return hashlib.sha256("".join(cell.key for cell in cells).encode()).hexdigest()
