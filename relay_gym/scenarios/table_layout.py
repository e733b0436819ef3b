"""Working out how a table was saved: its separator, its header, and where its values begin."""

import collections
import csv
import dataclasses
import math
import re
from collections.abc import Sequence

from relay_gym.checks import InputError

SAMPLE_LINES = 400
WORDS = {
    **dict.fromkeys(("on", "true", "yes", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("off", "false", "no", "falsch", "faux"), 0.0),
    **dict.fromkeys(("", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"), math.nan),
}
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]\b|N/A|[A-Z/0]+[!?]|#+[\d.-])")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?")


def value_of(cell: str) -> float | None:
    """A cell's number: NaN if it is missing, and None if it is other text."""
    text = cell.strip().lower()
    if text in WORDS:
        return WORDS[text]
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    value = value_of(cell)
    return value is not None and not math.isnan(value)


def is_blank(row: Sequence[str]) -> bool:
    """Whether a row is empty, only separators, or a comment."""
    text = "".join(row).strip()
    return not text or (text[0] == "#" and not _SPREADSHEET_ERROR.match(text))


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # of the values, counted from 0
    names: dict[int, str]  # by position; "" without a header. Empty margins are left out


def _separator(lines: list[str], levels: bool) -> str:
    body = lines[len(lines) // 2 :]
    numbers = [bool(_DECIMAL_COMMA.fullmatch(line.strip())) for line in lines]
    if levels and all(numbers[len(lines) // 2 :]) and any("," in line for line in body):
        if numbers[0]:
            raise InputError(
                f"{next(line for line in body if ',' in line).strip()!r} may be two values, or one "
                "with a decimal comma. Add a header line that names each column"
            )
        if "," not in lines[numbers.index(True) - 1]:
            return ";"
    for separator in "\t;|, ":
        if 2 * sum(len(_split(line.strip(" "), separator)) > 1 for line in body) >= len(body):
            return separator
    return ","


def _numbers_the_columns(row: list[str], body: list[list[str]]) -> bool:
    """Whether this is a header like `0,1,2` or `slot,0,1`."""
    first, *rest = (cell.strip() for cell in row)
    numbers = [cell for cell in ([first, *rest] if first.isdigit() else rest) if cell]
    if not any(numbers == [str(n + start) for n in range(len(numbers))] for start in (0, 1)):
        return False
    if first.isdigit():
        return len(numbers) > 1 and numbers[-1] != "1"
    above_an_index = any(value_of(below[0]) not in (0, 1) for below in body if below[0].strip())
    return above_an_index and not _is_value(first) and not re.search(r"\d", first)


def _lines_above(rows: dict[int, list[str]], body: list[list[str]]) -> list[int]:
    """The titles, header and units: lines without a value, before the first row of values."""
    numeric = {place for row in body for place, cell in enumerate(row) if _is_value(cell)}
    if not numeric:
        raise InputError("it has no column of numbers, ON/OFF or TRUE/FALSE")
    above: list[int] = []
    for number, row in rows.items():
        values = [value_of(cell) for place, cell in enumerate(row) if place in numeric]
        has_value = any(map(_is_value, row))
        if has_value and not above[1:] and _numbers_the_columns(row, body):
            return [*above, number]
        if has_value and None not in values and len(values) == len(numeric):
            break
        # A row with nothing where the values stand may be a slot whose values are missing.
        if not has_value and (None in values or len(values) < len(numeric)):
            above.append(number)
    return above


def find_layout(lines: Sequence[str], levels: bool, wanted: Sequence[str]) -> Layout:
    """`levels` is whether the values may be fractions, and `wanted` the columns asked for."""
    filled = {n: line for n, line in enumerate(lines) if not is_blank([re.sub('[,;|"]', "", line)])}
    if not filled:
        raise InputError("it has no values")
    separator = _separator(list(filled.values()), levels)
    rows = {number: _split(line, separator) for number, line in filled.items()}
    later = list(rows.values())[len(rows) // 2 :]
    width = collections.Counter(map(len, later)).most_common(1)[0][0]
    body = [row[:width] for row in later]
    above = _lines_above(rows, body)
    # The header is the line that has the wanted columns, or else the last. A line of another
    # width is a title, as it cannot be told which columns it would name.
    asked = {name.strip().casefold() for name in wanted}
    fitting = [rows[n] for n in above[::-1] if _extent([rows[n]]) <= width]
    fitting = [row for row in fitting if len(row) >= _extent(body)] or [[]]
    header = max(fitting, key=lambda row: len(asked & {cell.strip().casefold() for cell in row}))
    first_line = above[-1] + 1 if above else 0
    table = [header, *(row[:width] for number, row in rows.items() if number >= first_line)]
    start = min(place for row in table for place, cell in enumerate(row) if cell.strip())
    names = [cell.strip() for cell in header] + [""] * width
    return Layout(separator, first_line, {p: names[p] for p in range(start, _extent(table))})


def _extent(rows: list[list[str]]) -> int:
    """How many columns there are, up to the last that is not empty."""
    return max((p + 1 for row in rows for p, cell in enumerate(row) if cell.strip()), default=0)
