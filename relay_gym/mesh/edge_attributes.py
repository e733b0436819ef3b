"""A link's settings from the attributes of a graph's edge, with warnings of those left unread."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.links_and_flows import Link

Attributes = Mapping[str, object]
LINK_KEYS = [field.name for field in dataclasses.fields(Link)[2:]]
RECIPROCAL = re.compile(r"\s*1\s*/\s*")
QUALITIES = re.compile(r"(^|[^a-z])(pdr|prr|etx|tq|n?lq|cost|weight|metric|quality)($|[^a-z])")
OF_NO_EFFECT = re.compile(
    r"(.*[_ ])?(id|key|index|label|name|colou?r|(pen|line)?width|alpha|opacity|size|len|length"
    r"|dist|distance)"
)
"""Numbers that name, draw or place an edge, and say nothing of what it carries."""
_MISSPELLING_LIKENESS = 0.87
"""The likeness to a link's key from which a name is a misspelling, as `on_probs` is."""


def _as_number(value: Any) -> float | None:
    """Return the value as a number, or None if it is none. Files often hold numbers as text."""
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None


class Quality:
    """The attribute that holds an edge's chance of success, or after "1/" its reciprocal."""

    def __init__(self, quality: str, edges: Sequence[Attributes]) -> None:
        if not isinstance(quality, str):
            raise InputError(
                f"quality must be an edge attribute's name, got {checks.show(quality)}"
            )
        reciprocal = RECIPROCAL.match(quality)
        self.key = quality[reciprocal.end() :] if reciprocal else quality
        self._is_reciprocal = bool(reciprocal)
        known = dict.fromkeys(str(key) for data in edges for key in data)
        checks.choice("edge attribute", self.key, known)

    def is_in(self, data: Attributes) -> bool:
        """Return whether an edge has a value for the attribute. An empty one or NaN is none."""
        value = data.get(self.key)
        return value not in (None, "") and not math.isnan(_as_number(value) or 0)

    def success_prob(self, data: Attributes, edge: str) -> float:
        """Return an edge's chance of success. `edge` names it if its value is refused."""
        value = _as_number(data[self.key])
        low, high = (1, math.inf) if self._is_reciprocal else (0, 1)
        if value is None or not low <= value <= high:
            allowed = f'from 0 to 1. For a count of tries such as ETX, give quality="1/{self.key}"'
            raise InputError(
                f"the edge {edge} has {self.key}={checks.show(data[self.key])}, but it must be a "
                f"number {'of 1 or more' if self._is_reciprocal else allowed}"
            )
        return 1 / value if self._is_reciprocal else value


def link_settings(data: Attributes, quality: Quality | None, edge: str) -> dict[str, object]:
    """Return the keys of a link that an edge's attributes give."""
    settings = {key: data[key] for key in LINK_KEYS if key in data}
    if quality and quality.is_in(data):
        settings["success_prob"] = quality.success_prob(data, edge)
    return settings


def _unread(edges: Sequence[Attributes], quality: Quality | None) -> Iterator[str]:
    """Yield the attributes that are not read, though they may say what an edge carries."""
    for key in dict.fromkeys(key for data in edges for key in data):
        name = str(key).lower()
        if key in LINK_KEYS or (quality and (key == quality.key or QUALITIES.search(name))):
            continue
        if checks.nearest(key, LINK_KEYS, _MISSPELLING_LIKENESS):
            raise checks.unknown("edge attribute", key, LINK_KEYS)
        values = {_as_number(data[key]) for data in edges if key in data} - {None}
        # NetworkX gives the weight 1 to the edges of a plain adjacency matrix.
        if OF_NO_EFFECT.fullmatch(name) or (name == "weight" and values == {1}):
            continue
        if values or QUALITIES.search(name) or checks.nearest(key, LINK_KEYS, 0.7):
            yield str(key)


def attribute_warnings(edges: Sequence[Attributes], quality: Quality | None) -> Iterator[str]:
    """Yield warnings of what the edges say that the links will not.

    Raises:
        InputError: If an attribute is a misspelling of a link's key.
    """
    if unread := list(_unread(edges, quality)):
        yield (
            f"these edge attributes are not read: {', '.join(unread)}. A link takes only "
            f'{", ".join(LINK_KEYS)}. For a chance of success give quality="NAME", or for its '
            'reciprocal, such as ETX, quality="1/NAME". Remove an attribute that does not matter'
        )
    if quality is None:
        return
    if missing := sum(not quality.is_in(data) and "success_prob" not in data for data in edges):
        yield f"{missing:,} of the {len(edges):,} edges have no {quality.key}, so they never fail"
    both = sum(quality.is_in(data) and "success_prob" in data for data in edges)
    if both and quality.key != "success_prob":
        yield f"{quality.key} takes the place of the success_prob that {both:,} edges have too"
