"""What one cell of a table says."""

import math
import re

WORDS = {
    **dict.fromkeys(("on", "true", "yes", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("off", "false", "no", "falsch", "faux"), 0.0),
    **dict.fromkeys(("", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"), math.nan),
}
_QUANTITY = re.compile(
    r"([-+−]?[\d.,][\d.,'’\s]*(?:e[-+]?\d+)?)\s*"
    r"(%|db[a-z]{0,2}|[kmg]?i?(?:bps|b/s|bits?(?:/s|/sec)?|bytes?(?:/s|/sec)?)|[kmg]i?b"
    r"|[mµμun]?[wvs]|sec|min|[kmg]?hz)",
    re.IGNORECASE,
)
# Digits in threes, where the mark between them cannot be a decimal one.
_GROUPED = re.compile(
    r"[-+]?\d{1,3}(?P<mark>[,.](?=\d{3}[,.])|['’\s])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[,.]\d+)?"
)


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell like `-70 dBm` into its number and its unit. Any other has the unit ""."""
    quantity = _QUANTITY.fullmatch(cell.strip())
    return (quantity[1].strip(), quantity[2]) if quantity else (cell.strip(), "")


def thousands_mark(text: str) -> str:
    """Return the mark that surely separates this number's thousands, or ""."""
    grouped = _GROUPED.fullmatch(text)
    return grouped["mark"] if grouped else ""


def plain_number(text: str) -> str:
    """Return a number's text as Python would write it."""
    text = text.replace("−", "-")
    return text.replace(thousands_mark(text), "").replace(",", ".")


def parse_value(cell: str) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it is other text."""
    text = cell.strip().lower()
    if text in WORDS:
        return WORDS[text]
    try:
        return float(plain_number(text))
    except ValueError:
        return None


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or has a word for no value such as NA."""
    return math.isnan(WORDS.get(cell.strip().lower(), 0))
