"""Parsing users' JSON."""

import json
from typing import Any

from relay_gym.checks import InputError
from relay_gym.files import Document


def _without_repeats(pairs: list[tuple[str, object]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key} is given twice")
        table[key] = value
    return table


def parse_json(text: str) -> Any:
    """Return what the text holds, or raise a `ValueError`, also if an object repeats a key."""
    return json.loads(text, object_pairs_hook=_without_repeats)
