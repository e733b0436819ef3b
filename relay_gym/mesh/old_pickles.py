"""Loading a batch of meshes from an environment that release 0.1.0 pickled."""

from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class")


def fill_last_field(make: Callable[[int], object]) -> Callable[[Class], Class]:
    """Return a decorator that lets a batch's named tuple be unpickled without its last field.

    A pickle holds a named tuple's values by position. `make(runs)` gives the one that is missing.
    Such a batch does not know its conflicts, which no environment reads from its state.
    """

    def decorate(cls: Any) -> Any:
        new = cls.__new__

        def new_with_all_fields(kind: type, *values: Any, **named: object) -> object:
            if not named and len(values) == len(cls._fields) - 1:
                values = (*values, make(values[0].shape[-1]))
            return new(kind, *values, **named)

        cls.__new__ = staticmethod(new_with_all_fields)
        return cls

    return decorate
