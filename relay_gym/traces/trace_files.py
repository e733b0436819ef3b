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
    or by number from 1. An index or a time among the channels is an error.

    ## Times

    Slots run from the first row to the last. Each has the state of the last row at or before its
    start, so of rows with one time the last counts. A long ON pause gets a warning. A time may be
    written in these ways:

    - As a number. Its unit comes from `time_unit`, from the cells (`0.1 s`), or from the end of
      the heading (`time_s`, `Time (ms)`). It is never guessed.
    - As `2024-05-31T13:40:04.5+02:00`, `2024.05.31_13.40.04` or `20240531134004`. For a date and a
      clock in two columns, give both, as in `time=["date", "clock"]`.
    - As `31/05/2024 1:40:04 PM`. This is refused if day and month could be swapped to other effect.
    - As `13:40:04`, which may pass midnight.
    - As `13:40`, with the `time_unit` of the last part, "min" or "s".

    The newest row may come first. Rows a little out of order are sorted, with a warning. A time
    that goes back to its start, or by more than ten usual steps, is an error. An OFF row with no
    time is put evenly between its neighbours, with a warning.

    ## Sequence numbers

    Slots run from the first number to the last. A file with no other column is a list of the
    packets that came.

    - A number that repeats is one slot, which is ON if any of its rows is.
    - A counter that falls from near the end of 8, 12, 16 or 32 bits to near 0 has wrapped, and
      counts on.
    - One that falls by up to 16, and then goes on where it was, shows a late packet. That is put in
      its place, with a warning.
    - Any other fall is a restart. The next slot follows with no loss counted, with a warning.

    ## Several links in one table

    Each link gives a channel for each of `columns`, and `trace.origin["links"]` lists the links.

    - With `time` they are on one clock. A link that begins a usual step or more late is missing
      until then.
    - With `sequence` they are aligned by number, if they start at the same one or share half of the
      whole range. Otherwise each starts from its own first number.
    - With neither, they are aligned row by row.

    Links that are aligned from their own starts are cut to the shortest, with a warning.

    ## Where the channels go

    A relay network takes channels by position, as a log's numbers need not be those of its nodes.
    If the channels are called 0, 1, ... or `source` and `relay`, but come in another order that you
    did not choose with `links` or `columns`, you get a warning.

    A mesh takes them by name, and its links keep their order. A name is a sender and then a
    receiver, as in `a/b`, `a->b`, `a-b` or `a to b`. The text `1` is the node 1, and letter case
    counts only where it tells two links apart. A word that all headings share, as in `rssi_a_b`, is
    passed over. Of the `link` columns the first is the sender, unless headings such as `dst` and
    `src` say otherwise.

    - A channel is unused, with a warning, if its link is not in the mesh, has `capacity_probs`, or
      follows an earlier channel.
    - A trace with no names of links goes by position: channel n, counted over all traces, drives
      link n. If a name has claimed that link, it drives the first free one, with a warning.
    - A trace that names links, but none of the mesh's, goes by position, with a warning.

    ## Missing values

    These are missing:

    - An empty cell, `NA`, `NaN`, `null`, `-` and their like.
    - The ends of the 32- and 64-bit integers, such as 2147483647, and any of `missing_values`.
      Other usual stand-ins, such as 0 or 127 among levels in dBm, get a warning if they read as ON.
    - A row of only separators, or an empty line in a table of one column, between other rows. Such
      rows are left out at either end, and in a table with a time, sequence or link column.

    A row of units under the header is skipped. One that has only dashes and empty cells could also
    be a slot with no values. It is skipped if the table has a time, sequence or link column and no
    later one of its first 2,000 rows is like it. Otherwise it is a slot, and `missing="off"` gives
    a warning.

    ## Mahimahi files

    Each line is the millisecond of a delivery opportunity. The file repeats with a period of its
    last time, so that time is also time 0. If the period is no whole number of slots, the last slot
    is partial. Where that would move the ON share by over 0.01, several periods are read. A long
    empty start gets a warning.

    ## How a file may be saved

    Tables may be UTF-8 or UTF-16, with commas, tabs, spaces, or semicolons and decimal commas. A
    byte-order mark, a title or JSON line on top, and letter case make no difference.

    A cell may carry a unit (`-70 dBm`, `95%`). A column has one unit, and the threshold is in it.
    `1,200.5` and `1 200` are read as thousands. `1,200` is refused where nothing in its column
    tells thousands from decimals, and the threshold or the other values suggest thousands.

    Args:
        file: A table or a Mahimahi file, packed with gzip or not.
        columns: The channels' columns. By default, all that no other option names.
        threshold: For signal levels: a channel is ON at this level or above.
        slot_ms: A slot's length, for `time`. Without that the file is Mahimahi's, and a slot is ON
            if it has a delivery opportunity, or `threshold` of them.
        missing: "off" takes an empty cell or a lost packet for OFF. "error" stops at the first.
        missing_values: Numbers that the logger writes for no value.
        time: The column of times, or a date's and a clock's. A row holds until the next.
        time_unit: "ns", "us", "ms", "s", "min" or "h", where the file does not say.
        hold_ms: The longest that a row holds. The slots after that are missing.
        sequence: The column of sequence numbers. Each number is a slot, a skipped one missing.
            It cannot go with `time`.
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
