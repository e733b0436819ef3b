"""Measured channels from files: tables, logs, and Mahimahi's lists of times."""

import csv
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import PathLike
from relay_gym.traces.logs import LogReader
from relay_gym.traces.mahimahi import read_mahimahi
from relay_gym.traces.options import Columns, Options
from relay_gym.traces.tables import Table, measure
from relay_gym.traces.text_files import TextFile
from relay_gym.traces.trace import Trace

MAX_BYTES = 2**29
MAX_WARNINGS = 5


def read_trace(
    file: PathLike,
    columns: Columns | None = None,
    threshold: float | None = None,
    slot_ms: float | None = None,
    missing: str = "error",
    *,
    missing_values: Sequence[float] | float | None = None,
    time: Columns | None = None,
    time_unit: str | None = None,
    hold_ms: float | None = None,
    sequence: str | int | None = None,
    link: Columns | None = None,
    links: Sequence[Columns] | str | int | None = None,
    names: Sequence[Columns] | str | None = None,
) -> Trace:
    r"""Read measured channels, for the `traces` of a `Scenario` or a `Mesh`.

    A row is a slot, unless `time` or `sequence` says where it belongs. Columns are given by name,
    or by number from 1.

    Args:
        file: A table or a Mahimahi file, packed with gzip or not.
        columns: The channels' columns. By default, all that no other option names.
        threshold: For signal levels: a channel is ON at this level or above.
        slot_ms: A slot's length, for `time`. Without that the file is Mahimahi's, and a slot is ON
            if it has a delivery opportunity, or `threshold` of them.
        missing: "off" takes an empty cell or a lost packet for OFF.
        missing_values: Numbers that the logger writes for no value.
        time: The column of times, or a date's and a clock's. A row holds until the next.
        time_unit: "ns", "us", "ms", "s", "min" or "h", where the file does not say.
        hold_ms: The longest that a row holds. The slots after that are missing.
        sequence: The column of sequence numbers. Each number is a slot, a skipped one missing.
        link: The column or columns that say which link a row is of. Each link is a channel.
        links: The links to take, in order, as "A", or as "3/7" or (3, 7) for two columns. By
            default all, in the order of their first rows.
        names: For a mesh, each channel's link as "a/b" or ("a", "b"), where the file has other
            names for them or none.

    Returns:
        The channels' states, with their names.

    Raises:
        InputError: If the file cannot be read in this way. The message gives the line.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "levels.csv")
        ...     _ = path.write_text("source,relay\n-71,-90\n-88,-65\n")
        ...     read_trace(path, threshold=-80).states.tolist()
        [[1, 0], [0, 1]]
    """
    arguments: dict[str, Any] = {name: value for name, value in locals().items() if name != "file"}
    return _read(file, Options(**arguments))


def read_stored(sha256: object, file: PathLike, missing: str = "error", **arguments: Any) -> Trace:
    """Read again the trace that `Trace.to_dict` described, and raise if its file has changed."""
    options = Options(missing=missing, **arguments)
    trace = _read(file, options)
    if trace.sha256 != sha256 and options.is_mahimahi:
        trace = _read(file, options, repeats=False)
    if trace.sha256 != sha256:
        advice = "To read it as it is now, remove the sha256"
        raise InputError(f"{file} no longer holds the trace that its sha256 is of. {advice}")
    return trace


def _read(file: PathLike, options: Options, repeats: bool = True) -> Trace:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"a trace's file must be a path, got {checks.show(file)}")
    text = TextFile(Path(file), MAX_BYTES)
    size = measure(text)
    origin = {"file": os.path.abspath(file), **options.non_defaults()}
    notes: list[str] = []
    names, headings = options.names, list[str]()
    try:
        wanted = [*(options.columns or ()), *options.keys]
        table = Table(text, size, wanted, levels=options.threshold is not None)
        if options.is_mahimahi:
            states = read_mahimahi(table, options, notes, repeats)
        else:
            log = LogReader(table, options, notes)
            states = log.read()
            if log.link_names:
                origin["links"] = log.link_names
            names, headings = names or log.channel_links(), log.headings()
        trace = Trace(states, origin, names=names, headings=headings)
    except (InputError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from None
    if len(notes) > MAX_WARNINGS + 1:
        notes[MAX_WARNINGS:] = [f"{len(notes) - MAX_WARNINGS:,} more warnings are not shown"]
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=3)
    return trace
