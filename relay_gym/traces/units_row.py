"""Telling a row of units such as `,-`, just under the header, from a slot with no values."""

from collections.abc import Sequence

from relay_gym.traces.cells import is_missing
from relay_gym.traces.options import UNITS_MS, Options
from relay_gym.traces.tables import Chunk, Column
from relay_gym.traces.unnamed import orders_rows


def without_units_row(
    chunk: Chunk, columns: Sequence[Column], options: Options, notes: list[str]
) -> Chunk:
    """A table's first rows, less one that surely holds units. One that may gets a warning."""
    if not any(column.name for column in columns):
        return chunk
    cells = [[cell.strip() for cell in chunk.cells[column.place]] for column in columns]
    first, *rest = zip(*cells, strict=True)
    times = [cell for column, cell in zip(columns, first, strict=True) if orders_rows(column)]
    has_no_value = all(map(is_missing, first))
    # A slot would have its time, unless the logger writes other lost packets in this way too.
    is_dashes = has_no_value and "-" in first and bool(times) and first not in rest
    if is_dashes or any(cell.strip("[]()") in UNITS_MS for cell in times):
        return chunk.only([False] + [True] * len(rest))
    has_other_columns = len(options.columns or columns) < len(columns)
    may_be_units = has_no_value and ("-" in first or has_other_columns)
    if may_be_units and options.missing_is_off and not options.keys:
        notes.append(
            f"line {chunk.lines[0]} has no value in any column, and was read as an OFF slot. "
            "If it is a row of units, remove it"
        )
    return chunk
