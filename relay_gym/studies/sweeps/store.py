"""A sweep's folder: `sweep.json` with its settings, and a file for each finished cell."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict, TypeGuard, get_args

from relay_gym.checks import InputError
from relay_gym.evaluation.stability import Verdict
from relay_gym.files import make_folder, plain, read_versioned, write_json
from relay_gym.studies.sweeps.grid import Cell

FORMAT_VERSION = 1
MANIFEST = "sweep.json"
_NO_CHECKSUM = object()  # cells from release 0.1.0 have none
REQUIRED_FIGURES = (
    *("mean_backlog", "throughput", "mean_delay", "growth", "net_throughput"),
    *("idle_share", "collision_share", "data_collision_share"),
)
"""What every cell of format version 1 holds for each run."""


class CellRecord(TypedDict):
    """The result of one cell, as its file holds it.

    Attributes:
        stability: The verdict on the policy.
        notes: What a reader of the figures should know.
        versions: The versions of the packages that played the cell.
        per_run: Each figure's value in each run, by name. In a file, NaN is stored as null.
        hoards_packets: As in a `Result`. Only the record of a lossy network has it.
    """

    stability: Verdict
    notes: Sequence[str]
    versions: dict[str, str]
    per_run: Mapping[str, Sequence[float]]
    hoards_packets: NotRequired[bool]


def is_comparable(record: Mapping[str, object]) -> bool:
    """Return `Result.is_comparable` for a cell's record, or for its row of the summary."""
    return record["stability"] != "unstable" and not record.get("hoards_packets")


class Store:
    """A folder of finished cells.

    A cell's file is named by the hash of its settings, so other settings never find it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def refuse_changes(self, settings: Mapping[str, object], cells: Sequence[Cell]) -> None:
        """Raise `InputError` if the folder holds results other than those of these cells."""
        advice = (
            "Choose another folder, or give --overwrite, which keeps the cells that still apply"
        )
        if not (self.folder / MANIFEST).exists():
            if (self.folder / "results.csv").exists():
                raise InputError(f"{self.folder} holds results that are not a sweep's. {advice}")
            return
        before = read_versioned(self.folder / MANIFEST, "sweep", FORMAT_VERSION)
        if before.get("digest") != digest_of(cells):
            changed = [name for name, value in plain(settings).items() if before.get(name) != value]
            what = ", ".join(changed) or "the order of vary, or the content of an agent or a file"
            raise InputError(f"{self.folder} holds a sweep with other settings: {what}. {advice}")

    def begin(self, settings: Mapping[str, object], cells: Sequence[Cell]) -> None:
        """Write the manifest for these cells, and delete the tables and plot of an earlier call."""
        make_folder(self.folder / "cells")
        # A summary of other settings must not outlive the manifest that explains it.
        for name in ("results.csv", "summary.csv", "sweep.png", "sweep.pdf"):
            (self.folder / name).unlink(missing_ok=True)
        manifest = {"format_version": FORMAT_VERSION, **settings, "digest": digest_of(cells)}
        write_json(self.folder / MANIFEST, manifest)

    def _path(self, key: str) -> Path:
        return self.folder / "cells" / f"{key}.json"

    def read(self, cell: Cell) -> CellRecord | None:
        """Return the cell's record, or None if its file is missing or damaged."""
        try:
            document = read_versioned(self._path(cell.key), "cell", FORMAT_VERSION)
        except (OSError, InputError):
            return None
        checksum = document.get("checksum", _NO_CHECKSUM)
        if _is_record(document, cell) and checksum in (_NO_CHECKSUM, _checksum(cell.key, document)):
            return document
        return None

    def write(self, key: str, record: CellRecord) -> None:
        """Write the record of the cell with this key, with a checksum."""
        document = {"format_version": FORMAT_VERSION, **record, "checksum": _checksum(key, record)}
        write_json(self._path(key), document)


def _checksum(key: str, record: CellRecord) -> str:
    content = plain([key, record["stability"], record["notes"], record["per_run"]])
    if "hoards_packets" in record:
        content.append(record["hoards_packets"])
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _is_record(document: Mapping[str, object], cell: Cell) -> TypeGuard[CellRecord]:
    """Return whether a file's content has every figure that this cell needs, for every run."""
    notes, per_run = document.get("notes"), document.get("per_run")
    required = set(REQUIRED_FIGURES)
    if cell.scenario.is_lossy:
        required.update(["loss", *(f"flow_loss_{n}" for n in range(len(cell.scenario.owners)))])
    if cell.plan.delays:
        required.update(f"packet_delay_{node}" for node in range(len(cell.scenario.owners)))
    return (
        document.get("stability") in get_args(Verdict)
        and isinstance(document.get("hoards_packets"), bool) == cell.scenario.is_lossy
        and isinstance(notes, list)
        and all(isinstance(note, str) for note in notes)
        and isinstance(per_run, dict)
        and per_run.keys() >= required
        and all(_has_a_value_per_run(*figure, cell.plan.runs) for figure in per_run.items())
    )


def _has_a_value_per_run(name: str, values: object, runs: int) -> bool:
    if not isinstance(values, list) or len(values) != runs:
        return False
    # A run without packets has no delay or loss, and a very short one has no growth.
    if "delay" in name or "loss" in name or name == "growth":
        values = [value for value in values if value is not None]
    return all(isinstance(value, float) and math.isfinite(value) for value in values)


def digest_of(cells: Sequence[Cell]) -> str:
    """Return a hash that identifies these cells, in this order."""
    return hashlib.sha256("".join(cell.key for cell in cells).encode()).hexdigest()
