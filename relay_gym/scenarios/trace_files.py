"""Measured channels from files: tables, and Mahimahi's lists of times."""

import csv
import os
import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags, Floats
from relay_gym.files import PathLike
from relay_gym.scenarios.tables import Column, Table
from relay_gym.scenarios.text_files import read_text
from relay_gym.scenarios.trace import MAX_ROWS, Trace, check_size

MAX_BYTES = 2**29
MAX_LINES = 2 * MAX_ROWS
MISSING = ("error", "off")
_INDEX_NAME = re.compile(
    r"(^|[^a-z])(seq\w*|index|idx|id|row|slots?|steps?|frame|t|ts|time\w*|date\w*|unnamed)([^a-z]|$)"
)
_SURELY_RISING = 30
"""Rows over which no signal level only rises."""


def read_trace(
    file: PathLike,
    columns: Sequence[str | int] | str | int | None = None,
    threshold: float | None = None,
    slot_ms: float | None = None,
    missing: str = "error",
) -> Trace:
    """Read measured channels, for `Scenario(traces=...)`.

    Args:
        file: A table with a row a slot and a column a node, or a Mahimahi file.
        columns: The channels' columns, by name or by number from 1. All of them by default.
        threshold: For signal levels: a channel is ON at this level or above.
        slot_ms: For a Mahimahi file: a slot's length. A slot is ON if it has a delivery
            opportunity, or `threshold` of them.
        missing: "off" takes an empty cell for OFF, as where a lost packet has no level.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"a trace's file must be a path, got {checks.show(file)}")
    wanted = None
    if columns is not None:
        given = list(columns) if checks.is_list(columns) else [columns]  # type: ignore[arg-type]
        wanted = [
            c if isinstance(c, str) else checks.whole("a column's number", c, 1) for c in given
        ]
    threshold = None if threshold is None else checks.number("threshold", threshold)
    slot_ms = None if slot_ms is None else checks.positive("slot_ms", slot_ms)
    checks.choice("missing", missing, MISSING)
    text = read_text(Path(file), MAX_BYTES)
    try:
        if (lines := text.count("\n")) > MAX_LINES:
            raise InputError(f"it is too large: {lines:,} lines, and the limit is {MAX_LINES:,}")
        table = Table(text, wanted, levels=threshold is not None)
        if slot_ms is None:
            check_size(
                len(table.lines) - table.lines.count("") - table.layout.first_line,
                len(table.columns),
                "it",
            )
            states = _states(table, threshold, missing == "off", chosen=wanted is not None)
        else:
            states = _opportunities(table, slot_ms) >= (1 if threshold is None else threshold)
    except (InputError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from None
    options = {"columns": wanted, "threshold": threshold, "slot_ms": slot_ms}
    origin = {"file": os.path.abspath(file), **options, "missing": missing}
    return Trace(states, {name: value for name, value in origin.items() if value is not None})


def _is_index(column: Column, values: Floats, chosen: bool) -> bool:
    known = values[~np.isnan(values)]
    if np.isin(known, (0, 1)).all():
        return False
    steps = np.diff(known)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    if _INDEX_NAME.search(column.name.lower()):
        return bool(one_way or not chosen)
    counts = len(steps) >= 2 and known[0] in (0, 1) and (steps == 1).all()
    return bool(counts or (one_way and np.count_nonzero(steps) >= _SURELY_RISING))


def _refuse_an_index(table: Table, chunk: list[Floats], chosen: bool) -> None:
    for column, values in zip(table.columns, chunk, strict=True):
        if _is_index(column, values, chosen):
            advice = "Choose the channels' columns (--trace-columns)"
            if len(table.all_columns) == 1:
                advice = "For a Mahimahi file, give the slot's length (slot_ms, --trace-slot-ms)"
            raise InputError(
                f"{column.label} looks like an index or a time, not a channel. {advice}"
            )


def _refuse_where(wrong: Flags, numbers: Sequence[int], column: Column, fault: str) -> None:
    if wrong.any():
        raise InputError(f"line {numbers[int(wrong.argmax())]}, {column.label}: {fault}")


def _states(table: Table, threshold: float | None, missing_is_off: bool, chosen: bool) -> Flags:
    parts: list[Flags] = []
    only_flags = np.ones(len(table.columns), bool)
    misread = np.zeros(len(table.columns), bool)
    for numbers, chunk in table.chunks():
        if not parts:
            _refuse_an_index(table, chunk, chosen)
        for index, (column, values) in enumerate(zip(table.columns, chunk, strict=True)):
            absent = np.isnan(values)
            if not missing_is_off:
                fault = (
                    'a missing value. If that means OFF, give missing="off" (--trace-missing off)'
                )
                _refuse_where(absent, numbers, column, fault)
            other = ~absent & (values != 0) & (values != 1)
            if threshold is None:
                fault = (
                    f"{values[other.argmax()]:g} is not 0 or 1. For a signal level, give a "
                    "threshold (--trace-threshold)"
                )
                _refuse_where(other, numbers, column, fault)
            else:
                only_flags[index] &= not other.any()
                misread[index] |= ((values >= threshold) != (values == 1)).any()
        parts.append(np.column_stack(chunk) >= (1 if threshold is None else threshold))
    if (only_flags & misread).any():
        label = table.columns[int((only_flags & misread).argmax())].label
        raise InputError(f"{label} holds ON and OFF, not signal levels, so it takes no threshold")
    if not parts:
        raise InputError("it has no values")
    return np.concatenate(parts)


def _opportunities(table: Table, slot_ms: float) -> Floats:
    """How many of a Mahimahi file's delivery opportunities fall in each slot."""
    if len(table.columns) != 1:
        raise InputError(f"a Mahimahi file has one time a line, not {len(table.columns)} columns")
    parts, last = [np.zeros(0)], 0.0
    for numbers, (times,) in table.chunks():
        whole = np.isfinite(times) & (times == np.floor(times)) & (times >= 0)
        _refuse_where(~whole, numbers, table.columns[0], "not a whole number of milliseconds")
        falls = np.diff(times, prepend=last) < 0
        _refuse_where(falls, numbers, table.columns[0], "a Mahimahi file's times must not fall")
        parts.append(times)
        last = times[-1]
    if len(parts) == 1:
        raise InputError("it has no values")
    check_size(int(min(last / slot_ms, 1e18)) + 1, 1, f"with slots of {slot_ms:g} ms it")
    # As a fraction, so that with 0.1 ms slots the time 3 falls in slot 30 and not 29.
    length = Fraction(str(slot_ms))
    slots = np.concatenate(parts) * length.denominator // length.numerator
    return np.bincount(slots.astype(np.int64)).astype(float)
