"""The outside values that a user's compiled function reads.

Numba compiles globals, closure variables and modules' attributes in as constants, so the function
must be compiled again when one of them changes.
"""

import contextlib
import dis
import functools
import inspect
import threading
import warnings
import zlib
from collections.abc import Hashable, Iterator
from types import CodeType
from typing import Any

import numpy as np
from numba.extending import is_jitted

QUICK_BYTES = 2**16
"""A check that is made in every slot leaves out the contents of larger arrays."""
_LIBRARIES = ("relay_gym", "numba", "numpy")

Marks = dict[tuple[Any, str], Hashable]
"""For a function and a name that it reads, something that changes when the value does."""

_compiled_with: dict[Any, Marks] = {}
_lock = threading.Lock()


@functools.cache
def _paths(code: CodeType) -> tuple[tuple[str, ...], ...]:
    """The outside names in some code, each with the attributes that it takes from it."""
    paths: list[list[str]] = []
    follows = False
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" or (
            step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
        ):
            paths.append([step.argval])
            follows = True
        elif follows and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths[-1].append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            follows = False
    inner = [path for each in code.co_consts if inspect.iscode(each) for path in _paths(each)]
    return tuple(dict.fromkeys([*map(tuple, paths), *inner]))


def _source(value: Any) -> Any:
    """The user's Python function that this is or was compiled from, or None."""
    ufunc = getattr(value, "_dispatcher", value)  # that of `numba.vectorize`
    function = getattr(ufunc, "py_func", value)
    is_users = inspect.isfunction(function) and (
        str(function.__module__).partition(".")[0] not in _LIBRARIES
    )
    return function if is_users else None


def _values(function: Any) -> Iterator[tuple[str, Any]]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            cells[name] = cell.cell_contents
    for name, *attributes in _paths(function.__code__):
        value = cells.get(name, function.__globals__.get(name))
        while attributes and inspect.ismodule(value):
            name, value = f"{name}.{attributes[0]}", getattr(value, attributes[0], None)
            del attributes[0]
        yield name, value


def _mark(value: Any, quick: bool) -> Hashable:
    if isinstance(value, np.ndarray):
        is_skipped = quick and value.nbytes > QUICK_BYTES
        return value.shape, value.dtype.str, None if is_skipped else zlib.crc32(value.tobytes())
    if isinstance(value, tuple):
        return type(value), *(_mark(member, quick) for member in value)
    return value if callable(value) and isinstance(value, Hashable) else repr(value)


def _with_helpers(function: Any, entered: set[Any]) -> Iterator[Any]:
    """A function after all of the user's that it calls, at any depth."""
    if _source(function) is not None and function not in entered:
        entered.add(function)
        for _, value in _values(_source(function)):
            if callable(value):
                yield from _with_helpers(value, entered)
        yield function


def marks_of(function: Any, quick: bool = False) -> Marks:
    """Of all that a function and its helpers read, as it is at present."""
    return {
        (each, name): _mark(value, quick)
        for each in _with_helpers(function, set())
        for name, value in _values(_source(each))
    }


def changed_names(before: Marks, after: Marks) -> str:
    """The names whose values differ, as a list in words."""
    return ", ".join(sorted({key[1] for key in after if before.get(key) != after[key]}))


def bring_up_to_date(function: Any) -> Hashable:
    """Compile a jitted function and its helpers again, if a value that they read has changed.

    Returns:
        A version, which differs whenever the values do.
    """
    with _lock:
        for each in _with_helpers(function, set()):
            marks = marks_of(each)
            if is_jitted(each):
                # One that was compiled before we first saw it may hold any values.
                if _compiled_with.get(each, {}) != marks and each.signatures:
                    each.recompile()
                _compiled_with[each] = marks
            elif names := changed_names(_compiled_with.setdefault(each, marks), marks):
                warnings.warn(
                    f"{names} changed, but {each.__name__} keeps the value that it was compiled "
                    "with. Decorate it with numba.njit, or pass it the value as an argument",
                    stacklevel=2,
                )
        return tuple(marks_of(function).items())
