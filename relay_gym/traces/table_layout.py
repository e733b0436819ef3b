"""Working out how a table was saved: its separator, its header, and where its values begin."""

import collections
import csv
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from relay_gym.checks import InputError
from relay_gym.traces.cells import parse_value, split_unit

SAMPLE_LINES = 400
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]\b|N/A|[A-Z/0]+[!?]|#+[\d.-])")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?")
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}( \d{3})*")
_JSON = re.compile(r'\s*\{\s*".*\}\s*')


def _is_value(cell: str) -> bool:
    value = parse_value(cell)
    return value is not None and not math.isnan(value)


def is_blank(row: Sequence[str]) -> bool:
    """Return whether a row is empty, only separators, or a comment."""
    text = "".join(row).strip()
    return not text or (text[0] == "#" and not _SPREADSHEET_ERROR.match(text))


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


class Layout(NamedTuple):
    """How a table was saved."""

    separator: str
    first_line: int  # of the values, counted from 0
    names: dict[int, str]  # by position; "" without a header. Empty margins are left out


def _spaces_are_in_values(lines: list[str], levels: bool) -> bool:
    """Return whether this is one column of values like `-70 dBm`, or `1 200` under one name."""
    spaced = [line.strip() for line in lines[len(lines) // 2 :] if " " in line.strip()]
    if all(unit and " " not in number for number, unit in map(split_unit, spaced)):
        return True
    one_name = levels and lines[0].strip().isidentifier()
    return one_name and all(_SPACED_THOUSANDS.fullmatch(split_unit(line)[0]) for line in spaced)


def _separator(lines: list[str], levels: bool) -> str:
    """Return the first of the usual separators that splits at least half of the later lines."""
    body = lines[len(lines) // 2 :]
    numbers = [bool(_DECIMAL_COMMA.fullmatch(split_unit(line)[0])) for line in lines]
    if levels and all(numbers[len(lines) // 2 :]) and any("," in line for line in body):
        if numbers[0]:
            raise InputError(
                f"{next(line for line in body if ',' in line).strip()!r} may be two values, or one "
                "with a decimal comma. Add a header line that names each column"
            )
        if "," not in lines[numbers.index(True) - 1]:
            return ";"
    candidates = "\t;|," if _spaces_are_in_values(lines, levels) else "\t;|, "
    for separator in candidates:
        if 2 * sum(len(_split(line.strip(" "), separator)) > 1 for line in body) >= len(body):
            return separator
    return ","


def _numbers_the_columns(row: list[str], body: list[list[str]], has_header: bool) -> bool:
    """Return whether a row is a header like `0,1,2`, `slot,0,1` or, for links, `0_1,1_2`."""
    if all(re.fullmatch(r"\s*\d+_\d+\s*", cell) for cell in row if _is_value(cell)):
        return not any("_" in cell for below in body for cell in below if _is_value(cell))
    first, *rest = (cell.strip() for cell in row)
    numbers = [cell for cell in ([first, *rest] if first.isdigit() else rest) if cell]
    if not any(numbers == [str(n + start) for n in range(len(numbers))] for start in (0, 1)):
        return False
    if first.isdigit():
        return len(numbers) > 1 and numbers[-1] != "1"
    # In a long table, `A,1` is a row: the link's name comes again, or the header is past.
    labels = {below[0].strip() for below in body if parse_value(below[0]) is None}
    if first in labels or (labels and has_header):
        return False
    above_an_index = any(parse_value(below[0]) not in (0, 1) for below in body if below[0].strip())
    return above_an_index and not _is_value(first) and not re.search(r"\d", first)


def _has_keys_of(row: list[str], body: list[list[str]], numeric: set[int]) -> bool:
    """Return whether a row has a label or a time as the body's rows do, but for its digits."""

    def shapes(cells: list[str]) -> set[tuple[int, str]]:
        texts = ((p, cell.strip()) for p, cell in enumerate(cells) if p not in numeric)
        return {(p, re.sub(r"\d+", "0", text)) for p, text in texts if parse_value(text) is None}

    return bool(shapes(row) & set().union(*map(shapes, body)))


def _lines_above(rows: dict[int, list[str]], body: list[list[str]]) -> list[int]:
    """Return the lines of titles, header and units, which come before the first row of values."""
    numeric = {place for row in body for place, cell in enumerate(row) if _is_value(cell)}
    if not numeric:
        raise InputError("it has no column of numbers, ON/OFF or TRUE/FALSE")
    above: list[int] = []
    for number, row in rows.items():
        values = [parse_value(cell) for place, cell in enumerate(row) if place in numeric]
        has_value = any(map(_is_value, row))
        has_header = any(_extent([rows[earlier]]) == len(row) for earlier in above)
        if has_value and not above[1:] and _numbers_the_columns(row, body, has_header):
            return [*above, number]
        if has_value and None not in values and len(values) == len(numeric):
            break
        # A first row whose value is spoilt is still a row.
        if has_header and _has_keys_of(row, body, numeric):
            break
        # A row with nothing where the values stand may be a slot whose values are missing.
        if not has_value and (None in values or len(values) < len(numeric)):
            above.append(number)
    return above


def _without_units(row: list[str], places: set[int]) -> list[str]:
    return [split_unit(cell)[0] if place in places else cell for place, cell in enumerate(row)]


def _folded(names: Sequence[str]) -> set[str]:
    return {name.strip().casefold() for name in names}


def find_layout(lines: Sequence[str], levels: bool, wanted: Sequence[str]) -> Layout:
    """Return the layout that a table's first lines show.

    The later half of the lines, the *body*, is taken to be typical of the rows of values.

    Args:
        lines: The first lines of the file.
        levels: Whether the values are signal levels, which may have a decimal comma.
        wanted: The columns that the user asked for, which help to find the header.
    """
    filled = {
        number: line
        for number, line in enumerate(lines)
        if not is_blank([re.sub('[,;|"]', "", line)]) and not _JSON.fullmatch(line)
    }
    if not filled:
        raise InputError("it has no values")
    separator = _separator(list(filled.values()), levels)
    rows = {number: _split(line, separator) for number, line in filled.items()}
    later = list(rows.values())[len(rows) // 2 :]
    width = collections.Counter(map(len, later)).most_common(1)[0][0]
    body = [row[:width] for row in later]

    # `10 dBm` is a value among its like, and a column's name above plain numbers.
    with_units = {place for row in body for place, cell in enumerate(row) if split_unit(cell)[1]}
    bare = {number: _without_units(row, with_units) for number, row in rows.items()}
    above = _lines_above(bare, [_without_units(row, with_units) for row in body])
    # A line of another width is a title, as it cannot be told which columns it would name.
    candidates = [rows[number] for number in above]
    fitting = [row for row in candidates if _extent([row]) <= width and len(row) >= _extent(body)]
    # The header is the one with most of the wanted columns, and the last on a tie.
    asked = _folded(wanted)
    header: list[str] = max(fitting[::-1], key=lambda row: len(asked & _folded(row)), default=[])
    preamble = [n for n, line in enumerate(lines[: min(filled)]) if _JSON.fullmatch(line)]
    first_line = max(above + preamble, default=-1) + 1

    table = [header, *(row[:width] for number, row in rows.items() if number >= first_line)]
    start = min(place for row in table for place, cell in enumerate(row) if cell.strip())
    names = [cell.strip() for cell in header] + [""] * width
    return Layout(separator, first_line, {p: names[p] for p in range(start, _extent(table))})


def _extent(rows: list[list[str]]) -> int:
    """Return how many columns there are, up to the last that is not empty."""
    return max((p + 1 for row in rows for p, cell in enumerate(row) if cell.strip()), default=0)
