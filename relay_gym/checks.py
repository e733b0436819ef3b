"""Checks of users' input.

Most take the argument's name and its value, and return the value in a plain Python type. Otherwise
they raise an `InputError` that names the argument and what it allows. Bounds are inclusive.
"""

import difflib
import importlib.util
import inspect
import math
import numbers
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

import numpy as np


class InputError(ValueError):
    """A mistake in what the user gave. The command line prints it without a traceback.

    Example:
        >>> import relay_gym
        >>> try:
        ...     relay_gym.load_scenario("three-relays")
        ... except relay_gym.InputError as error:
        ...     print(error)
        unknown scenario 'three-relays'. Did you mean 'three-relay'? ...
    """


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """Warn of input that is taken all the same, pointing to the user's own line."""
    frame, level, ours = inspect.currentframe(), 1, ("relay_gym", "dataclasses", "gymnasium")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def show(value: object) -> str:
    """Return a value as a message should quote it: short, and without NumPy's type names."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return a whole number from `low` to `high`. A float without a fraction counts as one."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not (_is_number(value) and low <= value <= high and value % 1 == 0):
        allowed = f"of {low:,} or more" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a whole number {allowed}, got {show(value)}")
    return int(value)


def action(value: Any, count: int, name: str = "action") -> int:
    """Return an action below `count`. It runs in every step, so usual types take a short cut."""
    if type(value) in (int, np.int64) and 0 <= value < count:
        return value
    return whole(name, value, 0, count - 1)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number from `low` to `high`."""
    if not (_is_number(value) and low <= value <= high and math.isfinite(value)):
        allowed = f"a number from {low:g} to {high:g}"
        if high == math.inf:
            allowed = "a finite number" if low == -math.inf else f"a number of {low:g} or more"
        raise InputError(f"{name} must be {allowed}, got {show(value)}")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return a finite number above 0."""
    if not (_is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a number above 0, got {show(value)}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """Return True or False. A number does not count as either."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {show(value)}")
    return bool(value)


def is_list(value: object) -> bool:
    """Return whether a value has items in order. Text, mappings and sets do not count."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def listed(name: str, values: object, of: str = "numbers") -> list[Any]:
    """Return the items of anything that `is_list`. `of` says in the error what they should be."""
    if not (isinstance(values, Iterable) and is_list(values)):
        raise InputError(f"{name} must be a list of {of}, got {show(values)}")
    return list(values)


def number_list(
    name: str, values: object, low: float = -math.inf, high: float = math.inf
) -> tuple[float, ...]:
    """Return a tuple of finite numbers, each from `low` to `high`."""
    return tuple(
        number(f"{name}[{index}]", value, low, high)
        for index, value in enumerate(listed(name, values))
    )


def nearest(value: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """Return the known name most like `value`, or None if none has this `likeness` (0 to 1)."""
    matches = difflib.get_close_matches(str(value).lower(), list(known), 1, likeness)
    return matches[0] if matches else None


def unknown(kind: str, value: object, known: Iterable[str], also: str = "") -> InputError:
    """Return the error for a name that is not known, with the nearest suggested."""
    known = list(known)
    near = nearest(value, known)
    hint = f" Did you mean {near!r}?" if near else ""
    names = ", ".join(known) or "none"
    return InputError(f"unknown {kind} {str(value)!r}.{hint} Known: {names}{also}")


def choice(name: str, value: object, known: Iterable[str]) -> str:
    """Return a name that is among the known ones."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def keys(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    """Raise an `InputError` for the first of `names` that is not among the known ones."""
    known = list(known)
    for key in names:
        choice(kind, key, known)


def extra(name: str, *modules: str) -> None:
    """Raise a `MissingExtraError` unless these modules of the extra `name` are installed."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"{module} is not installed. In the relay-gym checkout, run: "
                f'pip install -c constraints.txt -e ".[{name}]"'
            )
