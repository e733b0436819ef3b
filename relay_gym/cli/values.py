"""Parsing the text of flags into Python values. Whatever takes a value checks it."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

from relay_gym.checks import InputError
from relay_gym.registry import parse_scalar

MAX_RANGE_STEPS = 1_000_000
_PAIR = re.compile(r"(\d+)-(\d+)")


def parse_names(text: str) -> list[str]:
    """Return the names between the commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def _parse_item(text: str) -> object:
    pair = _PAIR.fullmatch(text)
    return [int(pair[1]), int(pair[2])] if pair else parse_scalar(text)


def _parse_json(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{text!r} is not a {what} in JSON: {error}") from None


def parse_list(text: str) -> list[Any]:
    """Return the list that is written as JSON or with commas. An item `1-2` is the pair [1, 2]."""
    if not text.lstrip().startswith("["):
        return [_parse_item(part.strip()) for part in text.split(",")]
    return list(_parse_json(text, "list"))


def parse_value(text: str) -> Any:
    """Return a single number, flag, word or JSON dictionary as it is, and else a list."""
    if text.lstrip().startswith("{"):
        return _parse_json(text, "dictionary")
    items = parse_list(text)
    is_single = len(items) == 1 and not isinstance(items[0], list) and "[" not in text
    return items[0] if is_single else items


def parse_axis(text: str) -> list[object]:
    """Return the values of a sweep's axis: a list, or FIRST:LAST:STEP with both ends included."""
    parts = [parse_scalar(part) for part in text.split(":")]
    numbers = [p for p in parts if isinstance(p, int | float) and not isinstance(p, bool)]
    if not len(numbers) == len(parts) == 3:
        return parse_list(text)
    first, last, step = numbers
    if not (step > 0 and 0 <= (last - first) / step < MAX_RANGE_STEPS):
        raise InputError(
            f"{text!r} must be FIRST:LAST:STEP, rising in under {MAX_RANGE_STEPS:,} steps"
        )
    # Rounding errors must neither lose the last value nor show in the values.
    count = math.floor((last - first) / step + 1e-9) + 1
    return [round(first + index * step, 12) for index in range(count)]


def parse_assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """Return the text of each value by name, from the NAME=VALUE texts of a repeatable flag."""
    by_name: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, got {text!r}")
        if name in by_name:
            raise InputError(f"{flag} gives {name} twice")
        by_name[name] = value.strip()
    return by_name
