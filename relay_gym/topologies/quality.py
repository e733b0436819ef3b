"""Which attribute of a file's edges is a link's chance of success, and what is left unread."""

import math
import re
from collections.abc import Sequence

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.mesh.edge_attributes import LINK_KEYS, OF_NO_EFFECT, QUALITIES, RECIPROCAL
from relay_gym.topologies.records import (
    Edge,
    Note,
    attribute_name,
    attribute_names,
    is_empty,
    number_in,
)

TQ = ("source_tq", "target_tq")
"""The transmit quality from an edge's source to its target, and that of the way back."""
_MEASURES = {"pdr": False, "prr": False, "etx": True}
"""Other attributes of known meaning, each with whether the chance is its reciprocal."""
_KINDS = re.compile(r"(.*_|link)?(type|kind|medium|technology|vpn|status|channel)")
_LIKENESS = 0.7
"""The likeness to a link's key from which a name may be meant for it."""
_LEAST_PERCENTAGE = 10
"""A delivery ratio above 1 may be a slip. One above this is a percentage."""


class QualityReader:
    """Reads each edge's chance of success, from the attribute `chosen` or else from a known one.

    Attributes:
        names: The attributes of the file that may give it.
        used: Those of them that have given one so far.
    """

    def __init__(self, edges: Sequence[Edge], chosen: object, note: Note) -> None:
        known = attribute_names(edges)
        self._is_reciprocal = _MEASURES | dict.fromkeys((*TQ, "success_prob"), False)
        if chosen is not None:
            if not isinstance(chosen, str):
                raise InputError(f"quality must be an attribute's name, got {checks.show(chosen)}")
            reciprocal = RECIPROCAL.match(chosen)
            name = attribute_name(chosen[reciprocal.end() :] if reciprocal else chosen)
            name = checks.choice("edge attribute", name.removesuffix("_%"), known)
            self._is_reciprocal = {name: bool(reciprocal)}
            if name in TQ and not reciprocal:
                self._is_reciprocal = dict.fromkeys(TQ, False)
        self.names = [name for name in self._is_reciprocal if name in known]
        self._in_percent = {n for n in self.names if self._is_in_percent(n, edges, note)}
        self.used: dict[str, None] = {}

    def _is_in_percent(self, name: str, edges: Sequence[Edge], note: Note) -> bool:
        """Return whether an attribute's numbers are percentages, even where they lack the sign."""
        values = {str(edge.attributes.get(name)).strip() for edge in edges}
        has_sign = any(value.endswith("%") for value in values)
        if self._is_reciprocal[name] or not (has_sign or {"pdr", "prr"} & set(name.split("_"))):
            return False
        bare = [number for value in values if (number := number_in(value))]
        if not has_sign and not _LEAST_PERCENTAGE < max(bare, default=0) <= 100:
            return False
        if shares := [number for number in bare if 0 < number < 1 or (has_sign and number == 1)]:
            raise InputError(
                f"it is ambiguous whether {name}={min(shares):g} is a share or a percentage, as "
                f'others are percentages. Write all as shares, or name it "{name} %"'
            )
        if not has_sign:
            note.warn(f"{name} was taken for a percentage, as it reaches {max(bare):g}")
        return True

    def _chance(self, edge: Edge, name: str) -> float:
        written = edge.attributes[name]
        if name in self._in_percent:
            value = number_in(str(written).rstrip("% "))
            value = value and value / 100
        else:
            value = number_in(written)
        low, high = (1, math.inf) if self._is_reciprocal[name] else (0, 1)
        if value is None or not low <= value <= high:
            allowed = "of 1 or more" if low else "from 0 to 1"
            if not low and value and value > 1:
                allowed += (
                    f'. For percentages name it "{name} %", and for ETX give quality="1/{name}"'
                )
            raise InputError(
                f"{edge} has {name}={checks.show(written)}, but it must be a number {allowed}"
            )
        self.used[name] = None
        return 1 / value if low else value

    def both_ways(self, edge: Edge) -> tuple[float | None, float | None]:
        """Return the chances from source to target and back. None is for a way without one."""
        names = [name for name in self.names if not is_empty(edge.attributes.get(name))]
        if "success_prob" in names:
            names = ["success_prob"]
        elif TQ[0] in names or TQ[1] in names:
            forth, back = (self._chance(edge, name) if name in names else None for name in TQ)
            return forth, back
        if len(names) > 1:
            options = " or ".join(f'quality="{self._as_argument(name)}"' for name in names)
            raise InputError(f"it is ambiguous which is the quality of {edge}. Give {options}")
        chance = self._chance(edge, names[0]) if names else None
        return chance, chance

    def _as_argument(self, name: str) -> str:
        return f"1/{name}" if self._is_reciprocal[name] else name

    def __str__(self) -> str:
        return " and ".join(map(self._as_argument, self.used))


def _may_matter(name: str, values: set[str]) -> bool:
    """Return whether an attribute with these values may say what a link carries."""
    numbers = set(map(number_in, values)) - {None}
    is_quality = bool(QUALITIES.search(name))
    # NetworkX and Gephi give the weight 1 to an edge that has none.
    if not values or OF_NO_EFFECT.fullmatch(name) or (is_quality and numbers == {1}):
        return False
    return bool(numbers or is_quality or checks.nearest(name, LINK_KEYS, _LIKENESS))


def note_unread(edges: Sequence[Edge], read: Sequence[str], has_quality: bool, note: Note) -> None:
    """Name the attributes that tell kinds of link apart, or may say what a link carries."""
    unread = []
    for name in attribute_names(edges):
        is_kind = _KINDS.fullmatch(name)
        if name in read or (
            has_quality and not (is_kind or checks.nearest(name, LINK_KEYS, _LIKENESS))
        ):
            continue
        values = {str(v) for edge in edges if not is_empty(v := edge.attributes.get(name))}
        if is_kind and len({value.lower() for value in values}) > 1:
            # To hop among channels is usual, and to mix cables with radio links is not.
            say = note.tell if name == "channel" else note.warn
            kinds = checks.show(sorted(values))
            say(f"the edges differ in {name}, {kinds}: where= (--where) chooses among them")
        elif not is_kind and _may_matter(name, values):
            unread.append(name)
    if unread:
        advice = "" if has_quality else ". For a chance of success, give quality= (--quality)"
        note.warn(f"not read: {', '.join(unread[:8])}{advice}")
