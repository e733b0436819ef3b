"""Checks of users' input. Each error names the argument and what it allows."""

import difflib
import importlib.util
import inspect
import math
import numbers
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


class InputError(ValueError):
    """A mistake in what the user gave. The command line prints it without a traceback."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """A `UserWarning` about input that is taken all the same. It points to the user's own line."""
    frame, level, ours = inspect.currentframe(), 1, ("relay_gym", "dataclasses", "gymnasium")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def show(value: Any) -> str:
    """A value as a message should quote it: short, and without NumPy's type names."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not (_is_number(value) and low <= value <= high and value % 1 == 0):
        allowed = f"of {low:,} or more" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a whole number {allowed}, got {show(value)}")
    return int(value)


def action(value: Any, count: int, name: str = "action") -> int:
    """`whole` for an action, with a short cut for the usual types, as it runs in every step."""
    if type(value) in (int, np.int64) and 0 <= value < count:
        return value
    return whole(name, value, 0, count - 1)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not (_is_number(value) and low <= value <= high and math.isfinite(value)):
        allowed = f"a number from {low:g} to {high:g}"
        if high == math.inf:
            allowed = "a finite number" if low == -math.inf else f"a number of {low:g} or more"
        raise InputError(f"{name} must be {allowed}, got {show(value)}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a number above 0, got {show(value)}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {show(value)}")
    return bool(value)


def is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def listed(name: str, values: Any, of: str = "numbers") -> list[Any]:
    if not is_list(values):
        raise InputError(f"{name} must be a list of {of}, got {show(values)}")
    return list(values)


def number_list(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf
) -> tuple[float, ...]:
    return tuple(
        number(f"{name}[{index}]", value, low, high)
        for index, value in enumerate(listed(name, values))
    )


def nearest(value: Any, known: Iterable[str], likeness: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(str(value).lower(), list(known), 1, likeness)), None)


def unknown(kind: str, value: Any, known: Iterable[str], also: str = "") -> InputError:
    """The error for a name that is not among the known ones, with the nearest suggested."""
    known = list(known)
    near = nearest(value, known)
    hint = f" Did you mean {near!r}?" if near else ""
    names = ", ".join(known) or "none"
    return InputError(f"unknown {kind} {str(value)!r}.{hint} Known: {names}{also}")


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def keys(kind: str, given: Iterable[Any], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        choice(kind, key, known)


def extra(name: str, *modules: str) -> None:
    """Insist on the modules of an optional extra."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"{module} is not installed. In the relay-gym checkout, run: "
                f'pip install -c constraints.txt -e ".[{name}]"'
            )
