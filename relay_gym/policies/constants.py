"""The outside values that a user's compiled function reads.

Numba compiles globals, closure variables and modules' attributes in as constants, so the function
must be compiled again when one of them changes. A *fingerprint* of each value shows when it has.
"""

import contextlib
import dis
import functools
import inspect
import threading
import warnings
import zlib
from collections.abc import Hashable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numba.extending import is_jitted

QUICK_BYTES = 2**16
"""A check that is made in every slot leaves out the contents of larger arrays."""
_LIBRARIES = ("relay_gym", "numba", "numpy")

Fingerprints = dict[tuple[object, str], Hashable]
"""For a function and a name that it reads, something that changes when the value does."""

_compiled_with: dict[object, Fingerprints] = {}
_lock = threading.Lock()


@functools.cache
def _dotted_names(code: CodeType) -> tuple[tuple[str, ...], ...]:
    """Return the outside names in some code, each with the attributes that it takes from it."""
    names: list[list[str]] = []
    is_within_name = False
    for instruction in dis.get_instructions(code):
        operation, name = instruction.opname, instruction.argval
        if operation == "LOAD_GLOBAL" or (operation == "LOAD_DEREF" and name in code.co_freevars):
            names.append([name])
            is_within_name = True
        elif is_within_name and operation in ("LOAD_ATTR", "LOAD_METHOD"):
            names[-1].append(name)
        elif operation != "EXTENDED_ARG":
            is_within_name = False
    nested = [
        name for each in filter(inspect.iscode, code.co_consts) for name in _dotted_names(each)
    ]
    return tuple(dict.fromkeys([*map(tuple, names), *nested]))


def _python_function(value: object) -> FunctionType | None:
    """Return the user's Python function that this is or was compiled from, if there is one."""
    dispatcher = getattr(value, "_dispatcher", value)  # that of `numba.vectorize`
    function = getattr(dispatcher, "py_func", value)
    if inspect.isfunction(function) and str(function.__module__).split(".")[0] not in _LIBRARIES:
        return function
    return None


def _outside_values(function: FunctionType) -> Iterator[tuple[str, object]]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            cells[name] = cell.cell_contents
    for name, *attributes in _dotted_names(function.__code__):
        value = cells.get(name, function.__globals__.get(name))
        while attributes and inspect.ismodule(value):
            attribute = attributes.pop(0)
            name, value = f"{name}.{attribute}", getattr(value, attribute, None)
        yield name, value


def _fingerprint(value: object, quick: bool) -> Hashable:
    if isinstance(value, np.ndarray):
        is_skipped = quick and value.nbytes > QUICK_BYTES
        return value.shape, value.dtype.str, None if is_skipped else zlib.crc32(value.tobytes())
    if isinstance(value, tuple):
        return type(value), *(_fingerprint(member, quick) for member in value)
    return value if callable(value) and isinstance(value, Hashable) else repr(value)


def _with_helpers(function: object, visited: set[object]) -> Iterator[tuple[Any, FunctionType]]:
    """Yield the user's helpers at any depth and then the function, each with its Python form."""
    source = _python_function(function)
    if source is not None and function not in visited:
        visited.add(function)
        for _, value in _outside_values(source):
            if callable(value):
                yield from _with_helpers(value, visited)
        yield function, source


def fingerprints_of(function: object, quick: bool = False) -> Fingerprints:
    """Return fingerprints of all that a function and its helpers read, as it is at present."""
    return {
        (each, name): _fingerprint(value, quick)
        for each, source in _with_helpers(function, set())
        for name, value in _outside_values(source)
    }


def changed_names(before: Fingerprints, after: Fingerprints) -> str:
    """Return the names whose values differ, joined by commas."""
    return ", ".join(sorted({key[1] for key in after if before.get(key) != after[key]}))


def recompile_if_stale(function: object) -> Hashable:
    """Compile a jitted function and its helpers again, if a value that they read has changed.

    Returns:
        A version, which differs whenever the values do.
    """
    with _lock:
        for each, _ in _with_helpers(function, set()):
            current = fingerprints_of(each)
            if is_jitted(each):
                # One that was compiled before we first saw it may hold any values.
                if _compiled_with.get(each, {}) != current and each.signatures:
                    each.recompile()
                _compiled_with[each] = current
            elif names := changed_names(_compiled_with.setdefault(each, current), current):
                warnings.warn(
                    f"{names} changed, but {each.__name__} keeps the value that it was compiled "
                    "with. Decorate it with numba.njit, or pass it the value as an argument",
                    stacklevel=2,
                )
        return tuple(fingerprints_of(function).items())
