"""From numbered packets to slots: a slot for each number, whether its packet came or not."""

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.traces.arrays import ABSENT, Floats, Ints, States
from relay_gym.traces.cells import is_missing
from relay_gym.traces.options import IF_OFF, Options, option_label
from relay_gym.traces.series import Series, side_by_side
from relay_gym.traces.tables import Chunk, Column
from relay_gym.traces.trace import check_size

COUNTER_SIZES = (2**8, 2**12, 2**16, 2**32)
"""The numbers at which counters commonly wrap round to 0."""
MAX_LATENESS = 16
"""The most numbers by which a packet is taken to have come late."""
_LARGEST = 2**53
"""Up to this, a float holds every whole number."""
_LONG_GAP = 1000
"""A gap of fewer numbers never gets a warning."""
_USUAL_WRAP_GAP = 256
"""The numbers that a large counter may skip as it wraps, even in a log without other gaps."""
_WHOLE = re.compile(r"(\d{1,3}(?:[,.'’\s]\d{3})+|\d{1,16})(?:[.,]0+)?")


def _parse_number(cell: str) -> float:
    """Return a cell's sequence number, NaN if it is missing, or -1 if it is something else."""
    text = cell.strip().lower()
    if whole := _WHOLE.fullmatch(text):
        return float(re.sub(r"\D", "", whole[1]))
    if re.fullmatch(r"0x[\da-f]{1,13}", text):
        return int(text, 16)
    return math.nan if is_missing(text) else -1


class SequenceReader:
    """Reads a column of sequence numbers, chunk by chunk."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self._parts: list[Floats] = []

    def read(self, chunk: Chunk) -> None:
        """Read and keep the chunk's numbers."""
        cells, values = chunk.cells[self.column.place], None
        text = "".join(cells)
        # Where every cell has decimals, 1.000 is one. Among bare numbers it is a thousand.
        if text.isdecimal() or text.count(".") == len(cells):
            with contextlib.suppress(ValueError):
                values = np.array(cells, float)
        if values is None or (values != np.floor(values)).any():
            values = np.array([_parse_number(cell) for cell in cells], float)
        wrong = (values < 0) | (values > _LARGEST)
        fault = f"{checks.show(cells[int(wrong.argmax())])} is not a sequence number"
        self.column.refuse_where(wrong, chunk.lines, fault)
        self._parts.append(values)

    def values(self) -> Floats:
        """Return the number of every row read, with NaN for a missing one."""
        return np.concatenate(self._parts)


class UnwrappedCounter(NamedTuple):
    """A column of sequence numbers, with its falls explained."""

    numbers: Ints  # as a counter that never wraps or restarts would have given them
    restarts: list[int]  # the rows at which it started again
    late: list[int]  # the rows of packets that came late


def unwrap_counter(keys: Floats) -> UnwrappedCounter:
    """Return the numbers as a count that goes on through wraps, restarts and late packets."""
    count = UnwrappedCounter(keys.astype(np.int64), [], [])
    steps = np.diff(count.numbers)
    if (steps >= 0).all():
        return count
    written = count.numbers.tolist()
    size = next((size for size in COUNTER_SIZES if size > keys.max()), _LARGEST)
    # A wrap skips few numbers: no more than the log's other gaps make plausible.
    gap = int(steps[steps < size // 2].max(initial=0))
    reach = min(max(min(size // 8, _USUAL_WRAP_GAP), 2 * gap), size // 2)
    newest = counted = written[0]
    for row, number in enumerate(written):
        ahead, behind = (number - newest) % size, (newest - number) % size
        if 0 < behind <= MAX_LATENESS:
            # After a late packet the count soon goes on from where it was.
            # A 0 or a 1 is likelier a restart, so there it must go on at once.
            following = written[row + 1 : row + (2 if number <= 1 else 4)]
            goes_on = any(0 < (later - newest) % size <= reach for later in following)
            if goes_on or (row == len(written) - 1 and number > 1):
                count.late.append(row)
                count.numbers[row] = counted - behind
                continue
        if number < newest and ahead > reach:
            count.restarts.append(row)
            ahead = 1
        newest, counted = number, counted + ahead
        count.numbers[row] = counted
    return count


def _in_order(link: Series, column: Column, notes: list[str]) -> Series:
    """Return a link's rows sorted by their unwrapped numbers, and add notes of what is odd."""
    column.refuse_where(np.isnan(link.keys), link.lines, "the row has no sequence number")
    link = link.oldest_first()
    numbers, restarts, late = unwrap_counter(link.keys)
    if restarts:
        notes.append(
            f"line {link.lines[restarts[0]]}: the sequence{link.of_link} restarts "
            f"({len(restarts):,} in all). Packets lost at a restart cannot be counted. If another "
            f"link begins there, give {option_label('link')}"
        )
    if late:
        notes.append(
            f"line {link.lines[late[0]]}: the sequence{link.of_link} steps back and goes on "
            f"({len(late):,} in all). Such rows were taken for packets that came late"
        )
    link = link._replace(keys=numbers.astype(float)).rows(np.argsort(numbers, kind="stable"))
    steps = np.diff(link.keys, prepend=link.keys[0])
    if steps.max() > max(_LONG_GAP, steps.sum() / 2):
        notes.append(
            f"line {link.lines[steps.argmax()]}: the sequence{link.of_link} jumps by "
            f"{steps.max():,.0f}, which is most of the trace. Check that so many packets were lost"
        )
    return link


def _fill(link: Series, first: float, last: float, options: Options) -> States:
    """Return a link's state for each number from `first` to `last`, `ABSENT` for a lost packet."""
    slots = (link.keys - first).astype(np.int64)
    states = np.full((int(last - first) + 1, link.states.shape[1]), ABSENT, np.int8)
    np.maximum.at(states, slots, link.states)  # a packet heard twice is ON if it was so once
    lost = states[:, 0] == ABSENT
    if lost.any() and not options.missing_is_off:
        row = min(int(np.searchsorted(slots, lost.argmax())), len(slots) - 1)
        raise InputError(
            f"line {link.lines[row]}: sequence numbers{link.of_link} are missing beside this row, "
            f"and {np.count_nonzero(lost):,} in all. {IF_OFF}"
        )
    return states


def slots_by_sequence(
    links: list[Series], column: Column, options: Options, notes: list[str]
) -> States:
    """Return the states by slot, for links whose keys are sequence numbers.

    Links whose numbers mostly overlap are aligned by them. Others each begin at their own first.
    """
    links = [_in_order(link, column, notes) for link in links]
    firsts, lasts = (np.array([link.keys[end] for link in links]) for end in (0, -1))
    first, last = firsts.min(), lasts.max()
    shortest = int((lasts - firsts).argmin())
    channels = len(links) * links[0].states.shape[1]
    what = "with a slot for each sequence number it"
    # Receivers of one sender hear the same numbers. Separate senders each count for themselves.
    if first < firsts.max() and 2 * (lasts.min() - firsts.max() + 1) < last - first + 1:
        check_size(int((lasts - firsts).max()) + 1, channels, what)
        parts = [_fill(link, link.keys[0], link.keys[-1], options) for link in links]
        return side_by_side(links, parts, notes)
    check_size(int(last - first) + 1, channels, what)
    unheard = (last - first) - (lasts - firsts)[shortest]
    if unheard > max(2, (last - first) / 10):
        notes.append(
            f"the links were taken to share one counter, so {unheard:,.0f} numbers outside the "
            f"range{links[shortest].of_link} count as lost. If each has its own, read them one by "
            f"one with {option_label('links')}"
        )
    return np.hstack([_fill(link, first, last, options) for link in links])
