"""Noticing a time, sequence or link column that was not named, and would change the reading."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.arrays import ON, Floats, Ints, States
from relay_gym.traces.cells import is_missing, parse_value, split_unit
from relay_gym.traces.links import LinkReader, rows_by_link
from relay_gym.traces.options import Options, option_label
from relay_gym.traces.sequences import SequenceReader, unwrap_counter
from relay_gym.traces.series import usual_step
from relay_gym.traces.tables import Chunk, Column
from relay_gym.traces.times import TimeReader, stamp_parts

OrderReader = TimeReader | SequenceReader
Groups = Sequence[Ints]
"""The rows of each link."""

_TIME = re.compile(r"\b(t|ts|time\w*|date\w*|epoch|utc|elapsed|clock|sec|seconds|millis|zeit)\b")
_SEQUENCE = re.compile(
    r"\b(seq\w*|[dp]?sn|f ?cnt\w*|f ?count|counter)\b"
    r"|^(frame|packet|pkt|msg|message)( ?(id|no|nr|num|number|count|cnt))?$"
)
_LINK = re.compile(
    r"^((src|dst|source|dest|tx|rx|end) ?)?(node|link|src|dst|source|dest|destination|sender"
    r"|receiver|transmitter|from|to|tx|rx|dev|device|mote|sensor|station|gateway|gw|mac|bssid"
    r"|addr|address|host|peer|neighbou?r|anchor|beacon|tag|ue)"
    r"( ?(id|no|nr|num|number|name|addr|address|eui|mac))?$"
)
_NO_LINK = re.compile(
    r"\b(stat\w+|result|mode|type|units?|comments?|notes?|remarks?|weather|tech\w*|event|crc"
    r"|datr|codr|data ?rate|modulation|quality)\b"
)
# Shares of the rows, or of the steps between them.
_NEARLY_ALL = 0.95
_MOSTLY = 0.8
_OFTEN = 0.3
_SOMETIMES = 0.1

_JITTER = 0.25
"""The part of the usual step by which a step of an even clock may differ from it."""
_PAUSE = 4
"""Usual steps that make a pause."""
_ROUNDED_STEPS = 4
"""The most distinct steps that a coarse clock gives to evenly timed rows."""
_SHARE_CHANGE = 0.01
"""The change in a channel's ON share that is worth a warning."""


def is_link_name(column: Column) -> bool:
    """Return whether the column's name is plainly that of a link or a node."""
    return bool(re.fullmatch(r"(node|link|src|dst|device|mote|sensor)( ?id)?", column.words))


def is_time_or_sequence_name(column: Column) -> bool:
    """Return whether the column's name is that of a time or a sequence number."""
    return bool(_TIME.search(column.words) or _SEQUENCE.search(column.words))


def _sample(column: Column, chunk: Chunk) -> Floats | None:
    """Return the numbers in the column's first rows, or None if it holds text."""
    cells = chunk.cells[column.place]
    values = {cell: parse_value(split_unit(cell)[0]) for cell in set(cells)}
    return None if None in values.values() else np.array([values[cell] for cell in cells])


def _steps(values: Floats, groups: Groups) -> Floats:
    """Return the differences between consecutive known values, within each group of rows."""
    parts = (values[rows] for rows in groups)
    return np.concatenate([np.diff(part[np.isfinite(part)]) for part in parts])


def _runs_one_way(steps: Floats, least: int) -> bool:
    """Return whether most steps that are not 0, and at least `least`, have the same sign."""
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(rises, falls) >= max(least, _MOSTLY * (rises + falls)))


def _interleaves(labels: Ints) -> bool:
    """Return whether the labels change often, and do not come in long stretches."""
    return bool(np.count_nonzero(np.diff(labels)) >= (1 - _MOSTLY) * len(labels))


def _takes_turns(labels: Ints) -> bool:
    """Return whether several labels mostly come round in a fixed order."""
    count = len(np.unique(labels))
    if not 1 < count <= len(labels) / 2:
        return False
    repeats, changes = labels[count:] == labels[:-count], np.diff(labels) != 0
    return bool(min(repeats.mean(), changes.mean()) >= _MOSTLY)


def _untangles(labels: Ints, orders: Sequence[Floats], groups: Groups) -> bool:
    """Return whether a time or a counter that stalls or falls rises within each label's rows."""
    parted = [rows[part] for rows in groups for part in rows_by_link(labels[rows]).values()]
    for values in orders:
        together, apart = _steps(values, groups), _steps(values, parted)
        enough = len(apart) >= max(4, len(labels) / 2)
        if enough and (apart > 0).mean() > _NEARLY_ALL and (together > 0).mean() < _MOSTLY:
            return True
    return False


def _is_uneven(times: Floats, states: States) -> bool:
    """Return whether rows are so unevenly timed that to take each for a slot changes the trace."""
    known = ~np.isnan(times)
    is_on = states == ON
    if known.sum() < 3 or (is_on == is_on[0]).all():
        return False
    written = np.diff(times)
    varied = len(np.unique(written[~np.isnan(written)].round(9))) > _ROUNDED_STEPS
    rows = np.arange(len(times))[known.argmax() : len(times) - known[::-1].argmax()]
    times, is_on = np.interp(rows, np.flatnonzero(known), times[known]), is_on[rows]
    steps, usual = np.diff(times), usual_step(times)
    odd = np.abs(steps - usual) > _JITTER * usual
    if not usual or not odd.any():
        return False
    if varied and odd.mean() > 1 - _MOSTLY:
        return True
    if (steps < 0).any() or steps.max() > _PAUSE * usual or (steps == 0).mean() > _SOMETIMES:
        return True
    by_time = np.average(is_on, axis=0, weights=np.append(steps, usual))
    return bool((np.abs(by_time - is_on.mean(axis=0)) > _SHARE_CHANGE).any())


def _skips(numbers: Floats, by_name: bool) -> bool:
    """Return whether a counter restarts or steps unevenly. If so named, it must step by 1."""
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < 2:
        return False
    count = unwrap_counter(numbers)
    steps = np.diff(count.numbers)
    return bool(count.restarts or (steps != (1 if by_name else steps[0])).any())


def _order_reader(
    column: Column, values: Floats | None, chunk: Chunk, groups: Groups
) -> OrderReader | None:
    """Return a reader for the column if it looks like a time or a sequence number."""
    cells = chunk.cells[column.place]
    if parts := stamp_parts(next((cell for cell in cells if not is_missing(cell)), "")):
        return TimeReader([column]) if parts["hour"] else None
    if values is None:
        if _SEQUENCE.search(column.words):
            return SequenceReader(column)
        return TimeReader([column]) if _TIME.fullmatch(column.words) else None
    if _LINK.match(column.words):
        return None
    steps = _steps(values, groups)
    if _SEQUENCE.search(column.words) and not (values % 1 > 0).any():
        return SequenceReader(column)
    if _TIME.search(column.words):
        is_time = _TIME.fullmatch(column.words) or _runs_one_way(steps, 2)
        return TimeReader([column]) if is_time else None
    # A few levels may rise by chance, but the first column is where a time would be.
    least = 2 if column.place == 0 else 8
    if (values < 0).any() or np.isin(values, (0, 1)).all() or not _runs_one_way(steps, least):
        return None
    counts = not (values % 1 > 0).any() and (steps == 1).mean() >= _OFTEN
    return SequenceReader(column) if counts else TimeReader([column])


def _matters(reader: OrderReader, groups: Groups, states: States) -> bool:
    """Return whether naming this time or counter would change the trace."""
    try:
        values = reader.values()
    except InputError:
        return False
    if isinstance(reader, TimeReader):
        return any(_is_uneven(values[rows], states[rows]) for rows in groups)
    by_name = bool(_SEQUENCE.search(reader.column.words))
    return any(_skips(values[rows], by_name) for rows in groups)


class UnnamedKeys:
    """Picks suspects among the unused columns by their first rows, and follows them to the end.

    It only warns, and never changes what is read.

    Args:
        spare: The columns that are neither channels nor keys.
        keys: The columns that the user named as a time, a sequence number or a link.
        chunk: The first rows.
        links: The number of each of those rows' link.
        options: The reader's options.
    """

    def __init__(
        self, spare: list[Column], keys: list[Column], chunk: Chunk, links: Ints, options: Options
    ) -> None:
        self._options = options
        self._labels: dict[LinkReader, list[Ints]] = {}  # the suspected links, and each row's label
        self._unread: list[Column] = []  # named like a time or a counter, but unreadable
        groups = list(rows_by_link(links).values())
        self._samples = samples = {column: _sample(column, chunk) for column in (*spare, *keys)}
        numeric = [values for values in samples.values() if values is not None]
        orders = [v for v in numeric if len(np.unique(v[np.isfinite(v)])) > 2]
        readers = (_order_reader(column, samples[column], chunk, groups) for column in spare)
        self._orders = [reader for reader in readers if reader]  # the suspected times and counters
        ordering = [reader.column for reader in self._orders]
        for column in spare:
            if column not in ordering and self._may_be_link(column, chunk, orders, groups):
                self._labels[LinkReader([column])] = []
        # A rising column beside a known time is more likely a total or a position.
        evident = [c for c in ordering if is_time_or_sequence_name(c) or samples[c] is None]
        known = [reader for reader in self._orders if reader.column in evident]
        if options.sequence is not None or options.hold_ms is not None:
            self._orders = []
        elif options.time:
            self._orders = [reader for reader in known if isinstance(reader, SequenceReader)]
        elif known:
            self._orders = [r for r in self._orders if r in known or isinstance(r, SequenceReader)]

    def _may_be_link(
        self, column: Column, chunk: Chunk, orders: Sequence[Floats], groups: Groups
    ) -> bool:
        """Return whether the column looks as if it says which link a row is of."""
        values = self._samples[column]
        if values is not None and ((values < 0) | (values != np.floor(values))).any():
            return False
        is_flag = values is not None and bool(np.isin(values, (0, 1)).all())
        if _LINK.match(column.words):
            # In a wide table, `source` or `rx` is as likely another channel.
            return not is_flag or bool(re.search("node|link|src|dst|id$", column.words))
        cells = chunk.cells[column.place]
        if _NO_LINK.search(column.words) or any(map(is_missing, set(cells))):
            return False
        labels = LinkReader([column]).read(chunk)
        if labels.max() >= len(labels) / 2:
            return False
        if column.words == "id" or _untangles(labels, orders, groups):
            return True
        if self._options.link or self._options.sequence is not None:
            return False
        if values is not None:
            return not is_flag and _takes_turns(labels)
        # Labels that come in stretches while a clock runs on are states, such as a phone's cell.
        return _interleaves(labels) or not (self._orders or self._options.time)

    def read(self, chunk: Chunk) -> None:
        """Follow the suspects through a chunk, and drop those that cannot be read."""
        for reader in list(self._orders):
            try:
                reader.read(chunk)
            except InputError:  # nobody asked for this column, so its faults are no errors
                self._orders.remove(reader)
                if is_time_or_sequence_name(reader.column):
                    self._unread.append(reader.column)
        for links, parts in list(self._labels.items()):
            try:
                parts.append(links.read(chunk))
            except InputError:
                del self._labels[links]

    def warnings(self, groups: Groups, states: States) -> Iterator[str]:
        """Yield warnings of suspects that would change the trace."""
        mixed, interleaved = [], False
        for links, parts in self._labels.items():
            labels = np.concatenate(parts)
            if any(np.ptp(labels[rows]) for rows in groups):
                mixed.append(links.columns[0].label)
                interleaved |= _interleaves(labels)
        if mixed:
            yield (
                f"by {' and '.join(mixed)}, the rows seem to be of several links, which were read "
                f"as one. To split them, give {option_label('link')}"
            )
        if interleaved:  # that explains whatever is odd in the times and numbers
            return
        found = [reader for reader in self._orders if _matters(reader, groups, states)]
        counters = [reader for reader in found if isinstance(reader, SequenceReader)]
        if counters:
            yield (
                f"{counters[0].column.label} looks like a sequence number that skips, repeats or "
                "falls, and lost packets were not counted. Name it with "
                f"{option_label('sequence')}, or if it is a time with {option_label('time')}"
            )
        elif found:
            yield (
                f"{found[0].column.label} looks like a time with uneven steps, but each row was "
                f"read as one slot. To resample, give {option_label('time')} "
                f"and {option_label('slot_ms')}"
            )
        elif self._unread:
            yield (
                f"{self._unread[0].label} is named like a time or a sequence number, but cannot be "
                "read as one, so the rows were not checked for gaps"
            )
