"""Telling a row of units such as `,-`, just under the header, from a slot with no values."""

import itertools
from collections.abc import Sequence

from relay_gym.traces.cells import is_missing
from relay_gym.traces.options import UNITS_MS, Options
from relay_gym.traces.tables import Chunk, Column
from relay_gym.traces.unnamed import is_time_or_sequence_name


def without_units(
    chunk: Chunk,
    channels: Sequence[Column],
    others: Sequence[Column],
    options: Options,
    notes: list[str],
) -> Chunk:
    """Return a table's first chunk without the leading rows that surely hold units.

    A row that only may hold units stays, and gets a note. `others` are all columns but the
    channels.
    """
    if not any(column.name for column in (*channels, *others)):
        return chunk
    times = [column for column in others if is_time_or_sequence_name(column)]
    # A slot would say where it belongs: by its time or number, or by its link.
    placing = others if options.link else times

    def cells(row: int, columns: Sequence[Column]) -> list[str]:
        return [chunk.cells[column.place][row].strip() for column in columns]

    def is_dashes(row: int) -> bool:
        found = cells(row, [*placing, *channels])
        return "-" in found and all(map(is_missing, found))

    def is_units(row: int) -> bool:
        has_unit = any(cell.strip("[]()") in UNITS_MS for cell in cells(row, times))
        return has_unit or (bool(placing) and is_dashes(row))

    rows = range(len(chunk.lines))
    count = len(list(itertools.takewhile(is_units, rows)))
    # Dashes further down show that the logger writes its lost packets in this way.
    if count and not (is_dashes(0) and any(map(is_dashes, rows[count:]))):
        return chunk.only([row >= count for row in rows])
    is_empty = all(map(is_missing, cells(0, [*others, *channels])))
    may_be_units = count > 0 or (is_empty and (bool(others) or is_dashes(0)))
    if may_be_units and options.missing_is_off and not options.keys:
        notes.append(
            f"line {chunk.lines[0]} has no value, and was read as an OFF slot. "
            "If it is a row of units, remove it"
        )
    return chunk
