"""From timed rows to slots: a slot has the state of the last row at or before its start."""

import math

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.arrays import ABSENT, ON, States
from relay_gym.traces.options import IF_OFF, Options, option_label
from relay_gym.traces.series import Series, usual_step
from relay_gym.traces.tables import Column
from relay_gym.traces.trace import MAX_COUNT, check_size

_ROUNDING = 1e-6
"""Of a slot, so that the time 0.3 s begins the fourth slot of 100 ms."""
_FAR = 10
"""Usual steps that make a pause or a jump of the clock, and not just jitter."""
_SKIPPED = 1.5
"""Usual steps from which a row seems to be missing."""


def _in_order(link: Series, column: Column, notes: list[str]) -> Series:
    """Return a link's rows sorted by time, or raise if its clock seems to have been reset."""
    untimed = np.isnan(link.keys)
    # A packet that was lost has no time of reception, so it is put between its neighbours.
    wrong = untimed if untimed.all() else untimed & (link.states == ON).any(axis=1)
    column.refuse_where(wrong, link.lines, "the row has no time")
    if untimed.any():
        notes.append(
            f"line {link.lines[untimed.argmax()]}: rows{link.of_link} with no time "
            f"({untimed.sum():,} in all) were spread evenly between their neighbours"
        )
        rows = np.arange(len(untimed))
        link = link._replace(keys=np.interp(rows, rows[~untimed], link.keys[~untimed]))
    link = link.oldest_first()
    behind = np.maximum.accumulate(link.keys) - link.keys
    if not behind.any():
        return link
    reset = (behind > _FAR * usual_step(link.keys)) | ((behind > 0) & (link.keys == link.keys[0]))
    if reset.any():
        raise column.fault(
            link.lines[reset.argmax()],
            f"the time{link.of_link} goes back. If another link begins here, "
            f"give {option_label('link')}. "
            "If the clock was reset, split the file; if the rows are shuffled, sort them",
        )
    line = link.lines[(behind > 0).argmax()]
    notes.append(f"line {line}: the time{link.of_link} goes back, so the rows were sorted by it")
    return link.rows(np.argsort(link.keys, kind="stable"))


def _warn_of_a_pause(link: Series, slots: int, options: Options, notes: list[str]) -> None:
    """Add a note of an ON row that holds so long that the link may have been down."""
    held = np.diff(link.keys, append=slots - 1) * (link.states == ON).any(axis=1)
    # Whoever takes missing values for OFF may well expect that of missing rows too.
    long = (_SKIPPED if options.missing_is_off else _FAR) * max(usual_step(link.keys), 1)
    if held.max() > long:
        notes.append(
            f"line {link.lines[held.argmax()]}: this row{link.of_link} is ON, and was held for "
            f"{held.max():,.0f} slots in which there is no other. To count such slots as missing, "
            f"or to allow it, give {option_label('hold_ms')}"
        )


def _sample(link: Series, slots: int, hold: float, options: Options) -> States:
    """Return a link's state at the start of each slot. Its keys and `hold` are counted in slots."""
    starts = np.arange(slots) + _ROUNDING
    rows = np.searchsorted(link.keys, starts, side="right") - 1
    early = rows < 0
    rows[early] = 0
    absent = starts - link.keys[rows] >= hold
    # Links are logged in turn, so each one's first row also stands for the rest of that turn.
    if link.keys[0] + _ROUNDING >= min(hold, max(usual_step(link.keys), 1)):
        absent |= early
    if absent.any() and not options.missing_is_off:
        slot = absent.argmax()
        where = "before this first row" if early[slot] else "after this row, beyond hold_ms"
        line = link.lines[rows[slot]]
        raise InputError(f"line {line}: values{link.of_link} are missing {where}. {IF_OFF}")
    states = link.states[rows]
    states[absent] = ABSENT
    return states


def resample(links: list[Series], column: Column, options: Options, notes: list[str]) -> States:
    """Return the states by slot, from the first row of any link to the last, on one clock.

    The links' keys are times in milliseconds. This is a zero-order hold.
    """
    assert options.slot_ms is not None
    links = [_in_order(link, column, notes) for link in links]
    start = min(link.keys[0] for link in links)
    span = float(max(link.keys[-1] for link in links) - start)
    slots = int(min(span / options.slot_ms + _ROUNDING, MAX_COUNT)) + 1
    what = f"with {span / 1000:,.6g} s in slots of {options.slot_ms:g} ms it"
    check_size(slots, len(links) * links[0].states.shape[1], what)
    if slots == 1 and span > 0:
        notes.append(f"all of its {span:g} ms fall in one slot. Check slot_ms and the times' unit")
    hold = math.inf if options.hold_ms is None else options.hold_ms / options.slot_ms
    parts = []
    for link in links:
        link = link._replace(keys=(link.keys - start) / options.slot_ms)
        if options.hold_ms is None:
            _warn_of_a_pause(link, slots, options, notes)
        parts.append(_sample(link, slots, hold, options))
    return np.hstack(parts)
