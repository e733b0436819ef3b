"""A sweep's folder: `sweep.json` with its settings, and a file for each finished cell."""

import hashlib
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from relay_gym.checks import InputError
from relay_gym.evaluation.stability import Verdict
from relay_gym.files import make_folder, plain, read_versioned, write_json
from relay_gym.studies.sweeps.grid import Cell

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
Record = dict[str, Any]
FIGURES = (
    *("mean_backlog", "throughput", "mean_delay", "growth", "net_throughput"),
    *("idle_share", "collision_share", "data_collision_share"),
)
"""What every cell of format version 1 holds for each run."""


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

    def read(self, cell: Cell) -> Record | None:
        """The finished cell. One that is damaged counts as not done."""
        try:
            record = read_versioned(self._path(cell.key), "cell", FORMAT_VERSION)
        except (OSError, InputError):
            return None
        if not _well_formed(record, cell):
            return None
        # Cells from 0.1.0 have no checksum.
        expected = _checksum(cell.key, record)
        return record if record.get("checksum", expected) == expected else None

    def write(self, key: str, record: Record) -> None:
        document = {"format_version": FORMAT_VERSION, **record, "checksum": _checksum(key, record)}
        write_json(self._path(key), document)


def _checksum(key: str, record: Record) -> str:
    content = plain([key, record["stability"], record["notes"], record["per_run"]])
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _well_formed(record: Record, cell: Cell) -> bool:
    notes, per_run = record.get("notes"), record.get("per_run")
    followed = range(len(cell.scenario.owners) if cell.plan.delays else 0)
    return (
        record.get("stability") in get_args(Verdict)
        and isinstance(notes, list)
        and all(isinstance(note, str) for note in notes)
        and isinstance(per_run, dict)
        and per_run.keys() >= {*FIGURES, *(f"packet_delay_{node}" for node in followed)}
        and all(_one_for_each_run(*figure, cell.plan.runs) for figure in per_run.items())
    )


def _one_for_each_run(name: str, values: Any, runs: int) -> bool:
    if not isinstance(values, list) or len(values) != runs:
        return False
    # A run without packets has no delay, and a very short one has no growth.
    if "delay" in name or name == "growth":
        values = [value for value in values if value is not None]
    return all(isinstance(value, float) and math.isfinite(value) for value in values)


def _digest(cells: Sequence[Cell]) -> str:
    return hashlib.sha256("".join(cell.key for cell in cells).encode()).hexdigest()
