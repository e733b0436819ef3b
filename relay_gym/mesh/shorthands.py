"""Settings that set one key of every link or flow, as `on_probs=0.5` does."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.refusals import UnknownKeywordError
from relay_gym.files import Document
from relay_gym.mesh.links_and_flows import Flow, Link, check_flows, check_links
from relay_gym.mesh.trace_assignment import on_shares

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

SHORTHANDS = {
    "on_probs": ("links", "on_prob"),
    "arrival_rates": ("flows", "rate"),
    "arrivals": ("flows", "arrivals"),
    "deadline": ("flows", "deadline"),
}
"""For each shorthand, the list that it changes, and the key that it sets in each entry."""


def refuse_shorthands(keywords: Iterable[str]) -> None:
    """Say where a shorthand belongs that was given to `Mesh` itself."""
    for name in keywords:
        if name in SHORTHANDS:
            where, key = SHORTHANDS[name]
            raise UnknownKeywordError(
                f"Mesh takes no {name}. Give each of its {where} the key {key!r}, or set them all "
                f"with Mesh(...).changed({{{name!r}: ...}})"
            )


def expand_shorthands(settings: Document) -> Document:
    """Return the settings with each shorthand written into the links or the flows."""
    fields = {name: value for name, value in settings.items() if name not in SHORTHANDS}
    for name, (where, key) in SHORTHANDS.items():
        if name not in settings:
            continue
        check = check_links if where == "links" else check_flows
        entries = [part.non_defaults() for part in check(where, fields.get(where, ()))]
        values = _one_for_each(name, settings[name], len(entries))
        if len(values) != len(entries):
            raise InputError(f"{name} must have an entry for each of the {len(entries)} {where}")
        fields[where] = [
            entry if entry.get("capacity_probs") else entry | {key: value}
            for entry, value in zip(entries, values, strict=True)
        ]
    return fields


def check_shorthands(mesh: "Mesh", settings: Document) -> None:
    """Refuse a shorthand that had no effect on the mesh, and warn of values that one replaced."""
    if "on_probs" in settings:
        _check_on_probs(mesh, settings["on_probs"])
    for name, (where, _) in SHORTHANDS.items():
        if name in settings and where in settings:
            _warn_of_replaced(name, settings[where], getattr(mesh, where))


def _one_for_each(name: str, value: object, count: int) -> list[object]:
    return checks.listed(name, value) if checks.is_list(value) else [value] * count


def _check_on_probs(mesh: "Mesh", on_probs: object) -> None:
    """Refuse to change an ON share that a trace or `capacity_probs` fixes."""
    wanted = _one_for_each("on_probs", on_probs, len(mesh.links))
    for index, (share, value) in enumerate(zip(mesh.on_probs, wanted, strict=True)):
        if not math.isclose(share, checks.number("on_probs", value, 0, 1), abs_tol=1e-6):
            cause = "trace" if index in on_shares(mesh.replays) else "capacity_probs"
            raise InputError(
                f"on_probs cannot give links[{index}] {value}, as it has {share:.7g} from its "
                f"{cause}. Give a list that keeps this value"
            )


def _warn_of_replaced(
    name: str, written: Sequence[Mapping[str, object] | Link | Flow], final: Sequence[Link | Flow]
) -> None:
    """Warn if the shorthand `name` overrode a value in the links or flows that the user wrote."""
    where, key = SHORTHANDS[name]
    entries = [part if isinstance(part, Mapping) else part.non_defaults() for part in written]
    replaced = [
        (index, entry[key])
        for index, (entry, part) in enumerate(zip(entries, final, strict=True))
        if entry.get(key) is not None and entry[key] != getattr(part, key)
    ]
    if replaced:
        index, value = replaced[0]
        more = f" and {len(replaced) - 1:,} more" if len(replaced) > 1 else ""
        checks.warn(
            f"{name} replaces the {key} of {where}[{index}]{more}, so its {checks.show(value)} is "
            f"unused. Give only one of the two"
        )
