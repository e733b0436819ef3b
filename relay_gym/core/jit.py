"""How kernels are compiled and cached."""

import functools
import hashlib
import importlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime (`_nrt`) arrays are not reference-counted, which would otherwise cost a
# small batch more than the slot itself.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_OWN_IMPORT = re.compile(rb"^from (relay_gym\.[\w.]+) import", re.MULTILINE)


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can hold the cache, or None to run uncached."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (numba.config.CACHE_DIR or user_cache, Path(__file__).parent / "__pycache__"):
        folder = Path(base) / "relay-gym"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source and of all our modules that it imports from, at any depth.

    Numba watches only a function's own file, so it would keep a kernel whose callee changed.
    """
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = "".join(_digest(name.decode()) for name in _OWN_IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:16]


def cache_folder(module: str) -> Path | None:
    """Where to keep what this version of a module computes, if anywhere."""
    root = _cache_root()
    return root and root / _digest(module)


def compiled(function: Function, *signature: Any, **options: Any) -> Function:
    """Compile a function that allocates nothing, and cache it where that is possible."""
    options = {**_OPTIONS, "nogil": True, **options}
    folder = cache_folder(function.__module__)
    if folder is None:
        return numba.njit(*signature, **options)(function)
    # Numba reads this setting once for each function, as it is decorated.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(*signature, cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_choice


def kernel(function: Function) -> Function:
    return compiled(function, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """A helper that must dissolve into its caller's loop for the loop to vectorise.

    Called from Python it is not compiled, which spares the first run a wrapper for each helper.
    """
    return register_jitable(**_OPTIONS, no_cfunc_wrapper=True, forceinline=True)(function)


def fused(function: Function) -> Function:
    """A kernel that may round a multiplication and an addition as one, which is faster."""
    return compiled(function, no_cfunc_wrapper=True, fastmath={"contract"})


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for the types of these arguments."""
    types = tuple(map(numba.typeof, arguments))
    # `compile` would wait for whatever another thread is compiling, even with nothing to do.
    known = function.overloads.get(types)
    return known.entry_point if known else function.compile(types)


class Direct:
    """Calls a kernel without Numba's look at the types, which costs more than a small slot.

    The caller must pass the same types every time.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = compile_for(self._function, *arguments)
        return self.call(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _direct, (self._function.__module__, self._function.__name__)


def _direct(module: str, name: str) -> Direct:
    return Direct(getattr(importlib.import_module(module), name))


def entry(function: Function) -> Function:
    """A kernel that other kernels may also call through a pointer."""
    return compiled(function)
