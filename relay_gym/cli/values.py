"""Flags' text as Python values."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

from relay_gym.checks import InputError
from relay_gym.registry import value_of

MAX_RANGE = 1_000_000
_PAIR = re.compile(r"(\d+)-(\d+)")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _item(text: str) -> Any:
    pair = _PAIR.fullmatch(text)
    return [int(pair[1]), int(pair[2])] if pair else value_of(text)


def values(text: str) -> list[Any]:
    """A list written as JSON or with commas. `1-2` is a pair."""
    if not text.lstrip().startswith("["):
        return [_item(part.strip()) for part in text.split(",")]
    try:
        return list(json.loads(text))
    except ValueError as error:
        raise InputError(f"{text!r} is not a list in JSON: {error}") from None


def one_or_many(text: str) -> Any:
    found = values(text)
    is_one = len(found) == 1 and not isinstance(found[0], list) and "[" not in text
    return found[0] if is_one else found


def axis(text: str) -> list[Any]:
    """`values`, or FIRST:LAST:STEP."""
    parts = [value_of(part) for part in text.split(":")]
    if len(parts) != 3 or not all(type(part) in (int, float) for part in parts):
        return values(text)
    first, last, step = parts
    if not (step > 0 and 0 <= (last - first) / step < MAX_RANGE):
        raise InputError(f"{text!r} must be FIRST:LAST:STEP, rising in under {MAX_RANGE:,} steps")
    count = math.floor((last - first) / step + 1e-9) + 1
    return [round(first + index * step, 12) for index in range(count)]


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not (name and equals):
            raise InputError(f"{flag} takes NAME=VALUE, got {text!r}")
        if name in found:
            raise InputError(f"{flag} gives {name} twice")
        found[name] = value.strip()
    return found
