"""The settings of a user's compiled scheduler: their names, defaults and values."""

import keyword
import numbers
from collections.abc import Mapping

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError

Value = bool | int | float
"""What a setting can be."""
RESERVED = ("scenario", "resolve", "guard", "name", "env", "seed")
"""Keywords of a recipe and of `baselines.make`, where a setting of that name could not be given."""


def _as_builtin(name: str, value: object) -> Value:
    """Return a Python flag, a whole number that fits into int64, or else a finite float."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    return checks.number(name, value)


def checked_defaults(settings: Mapping[str, Value] | None) -> dict[str, Value]:
    """Return the decorator's `settings` as plain numbers and flags, or refuse them."""
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise InputError(
            f'settings must give names and defaults, as {{"alpha": 0.1}} does, '
            f"got {checks.show(settings)}"
        )
    for name in settings:
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name.startswith("_") or name in RESERVED:
            raise InputError(
                "a setting's name must be a Python name that starts with a letter, and none of "
                f"{', '.join(RESERVED)}; got {name!r}"
            )
    return {name: _as_builtin(name, value) for name, value in settings.items()}


def like_default(name: str, value: object, default: Value) -> Value:
    """Return the value in its default's type, which needs no compiling, unless that cuts it."""
    if isinstance(default, bool):
        return checks.flag(name, value)
    number = checks.number(name, value)
    if isinstance(default, int) and number.is_integer():
        return _as_builtin(name, int(value if isinstance(value, numbers.Integral) else number))
    return number
