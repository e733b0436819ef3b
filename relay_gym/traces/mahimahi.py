"""Mahimahi's files: the millisecond of each delivery opportunity, repeating after the last."""

from fractions import Fraction

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.arrays import Flags, Floats, Ints
from relay_gym.traces.number_columns import NumberReader
from relay_gym.traces.options import Options, option_label
from relay_gym.traces.tables import Table
from relay_gym.traces.trace import MAX_COUNT, MAX_ROWS, check_size

_SHORT_PERIOD = 100
"""Slots, beyond which a last one that is only partly filled moves the ON share by under 1%."""
_LATE_START_MS = 1000
"""A first time that is earlier than this never gets a warning."""


def _read_times(table: Table, options: Options) -> Floats:
    columns = list(map(table.find, options.columns)) if options.columns else table.all_columns
    advice = f"For a table with a column of times, give {option_label('time')}"
    if len(columns) != 1:
        fault = f"a Mahimahi file has one time a line, not {len(columns)} columns"
        raise InputError(f"{fault}. {advice}")
    column, numbers = columns[0], NumberReader(columns[0])
    advice = f". {advice}" if len(table.all_columns) > 1 else ""
    parts, last = [], 0.0
    for chunk in table.chunks(empty_slots=False):
        times = numbers.read(chunk)
        whole = np.isfinite(times) & (times == np.floor(times)) & (times >= 0)
        whole &= numbers.unit.lower() in ("", "ms")
        column.refuse_where(~whole, chunk.lines, f"not a whole number of milliseconds{advice}")
        falls = np.diff(times, prepend=last) < 0
        column.refuse_where(falls, chunk.lines, f"a Mahimahi file's times must not fall{advice}")
        parts.append(times)
        last = times[-1]
    if not parts:
        raise InputError("it has no values")
    return np.concatenate(parts)


def _slots(times: Floats, length: Fraction) -> Ints:
    """Return the slot in which each time falls, for slots of this length."""
    return (times * length.denominator // length.numerator).astype(np.int64)


def read_mahimahi(table: Table, options: Options, notes: list[str], repeats: bool = True) -> Flags:
    """Return whether each slot has enough delivery opportunities to be ON.

    The file is one period of a pattern that repeats. If that is no whole number of slots, and the
    partial slot would distort the ON share, the result spans several periods. Without `repeats` the
    last time ends no period, which is how the traces stored by release 0.1.0 were read.
    """
    assert options.slot_ms is not None
    times = _read_times(table, options)
    first, last = times[0], times[-1]
    slots = int(min(last / options.slot_ms, MAX_COUNT))
    check_size(slots, 1, f"with slots of {options.slot_ms:g} ms it")
    if first >= max(_LATE_START_MS, last / 10, 2 * np.diff(times).max(initial=0)):
        notes.append(
            f"the first {first / 1000:,.0f} s are empty, so {first / last:.1%} of the trace is OFF "
            "before its first time. If the clock did not start at 0, subtract its start"
        )
    # As a fraction, so that with 0.1 ms slots the time 3 falls in slot 30 and not 29.
    length = Fraction(str(options.slot_ms))
    least = 1 if options.threshold is None else options.threshold
    one_period = np.bincount(_slots(times, length)) >= least
    if not (repeats and last):
        return one_period
    # The slots line up with the file again after as many periods as this has in its denominator.
    period = int(last) / length
    whole = period.denominator == 1
    repeated_rows = max(len(times), _SHORT_PERIOD) * period.denominator
    if not whole and (period > _SHORT_PERIOD or repeated_rows > MAX_ROWS):
        return one_period
    repeated = (times + last * np.arange(period.denominator)[:, None]).ravel()
    counts = np.bincount(_slots(repeated, length) % period.numerator, minlength=period.numerator)
    exact = counts >= least
    is_distorted = abs(exact.mean() - one_period.mean()) > 1 / _SHORT_PERIOD
    return exact if whole or is_distorted else one_period
