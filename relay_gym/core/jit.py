"""How kernels are compiled and cached.

Numba's private parts are used only here and in `kernel_cache`. Each use here is marked "Private",
with its reason, and has a test in tests/core/test_numba_internals.py.
"""

import contextlib
import functools
import hashlib
import importlib
import inspect
import json
import math
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from relay_gym.checks import InputError
from relay_gym.core.kernel_cache import KernelCache

Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

LINE, LARGE = 64, 2**20  # bytes

Function = TypeVar("Function", bound=Callable[..., Any])

# Private: `_nrt`. Without Numba's runtime arrays are not reference-counted, which would otherwise
# cost a small batch more than the slot itself.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
# Private: `no_cfunc_wrapper`. A wrapper takes time to compile, and only `pointer` needs one.
_NO_WRAPPER = {"no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from (relay_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_inlined: set[Any] = set()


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


def _kernels_can_use(value: Any) -> bool:
    """A plain function or class cannot be part of a kernel. Anything else may be."""
    if inspect.isclass(value):
        return issubclass(value, tuple)
    return not inspect.isfunction(value) or value in _inlined


@functools.cache
def _digest(module: str, for_kernels: bool) -> str:
    """A hash of a module's source and of all our modules that it imports from, at any depth.

    Numba watches only a function's own file, so it would keep a kernel whose callee changed.
    """
    source = Path(str(sys.modules[module].__file__)).read_text("utf-8")
    imported = []
    for home, names in _OWN_IMPORT.findall(source):
        for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names)):
            value = getattr(sys.modules[home], name)
            if not for_kernels or _kernels_can_use(value):
                imported.append(
                    _digest(value.__name__ if inspect.ismodule(value) else home, for_kernels)
                )
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]


def cache_folder(module: str, for_kernels: bool = False) -> Path | None:
    """Where to keep what this version of a module computes, if anywhere."""
    root = _cache_root()
    return root and root / _digest(module, for_kernels)


def _refuse_uncompiled() -> NoReturn:
    # Kernels rely on integers that wrap around, so as plain Python they could give other numbers.
    raise InputError(
        "relay-gym cannot run with NUMBA_DISABLE_JIT set, as its simulator must be compiled. "
        "Unset it. To debug a scheduler, use check_bounds=True or write it as a plain function"
    )


def compiled(function: Function, *signature: Any, **options: Any) -> Function:
    """Compile a function that allocates nothing, and cache it where that is possible."""
    dispatcher: Any
    if numba.config.DISABLE_JIT:  # refused at the first call, so that importing still works
        dispatcher = functools.wraps(function)(lambda *_, **__: _refuse_uncompiled())
        return dispatcher
    dispatcher = numba.njit(**{**_OPTIONS, "nogil": True, **options})(function)
    if folder := cache_folder(function.__module__, True):
        # Private: `_cache` is what `cache=True` sets.
        dispatcher._cache = KernelCache(cast(FunctionType, function), folder)
    for types in signature:
        dispatcher.compile(types)
    return dispatcher


@contextlib.contextmanager
def told_of_compiling(tell: Callable[[int], None]) -> Iterator[None]:
    """Call `tell` with the number of functions compiled so far, as each begins.

    Private: Numba documents its events, but keeps them under `numba.core`.
    """

    class Counter(event.Listener):
        count = 0

        def on_start(self, _: Any) -> None:
            tell(self.count)

        def on_end(self, _: Any) -> None:
            self.count += 1

    with event.install_listener("numba:compile", Counter()):
        yield


def kernel(function: Function) -> Function:
    return compiled(function, **_NO_WRAPPER)


def inlined(function: Function) -> Function:
    """A helper that must dissolve into its caller's loop for the loop to vectorise.

    Called from Python it is not compiled, which spares the first run a wrapper for each helper.
    """
    _inlined.add(function)
    return register_jitable(**_OPTIONS, **_NO_WRAPPER, forceinline=True)(function)


def fused(function: Function) -> Function:
    """A kernel that may round a multiplication and an addition as one, which is faster."""
    return compiled(function, **_NO_WRAPPER, fastmath={"contract"})


def _overload(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Private: `overloads` holds what was compiled for each tuple of types. `compile` alone would
    wait for whatever another thread is compiling, even with nothing to do."""
    if numba.config.DISABLE_JIT:
        _refuse_uncompiled()
    types = tuple(map(numba.typeof, arguments))
    if types not in function.overloads:
        function.compile(types)
    return function.overloads[types]


def compile_for(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for the types of these arguments."""
    # Private: `entry_point` is the only way to call a kernel without a look at the types.
    return _overload(function, arguments).entry_point


_pointers: dict[Any, Any] = {}


def pointer(function: Any, *arguments: Any) -> Any:
    """A kernel compiled for these arguments, in the form that is passed by address."""
    overload = _overload(function, arguments)
    key = function, overload.signature
    if key not in _pointers:
        # Private: `CompileResultWAP` has the type of its signature alone, so that one cached loop
        # serves all kernels. A kernel passed as it is has a new type in every process.
        _pointers[key] = numba.types.CompileResultWAP(overload)
    return _pointers[key]


class UncheckedCall:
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


def _direct(module: str, name: str) -> UncheckedCall:
    return UncheckedCall(getattr(importlib.import_module(module), name))


def entry(function: Function) -> Function:
    """A kernel that other kernels may also call through a pointer."""
    return compiled(function)


def _shapes(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_shapes(member) for member in value]
    return {"shape": value.shape} if isinstance(value, np.ndarray) else None


@intrinsic(prefer_literal=True)
def _call_on_lane(typing: Any, function: Any, arguments: Any, run: Any, layout: Any) -> Any:
    """Call a function on copies of one run's cells, and write back those that it may change.

    Private: `cgutils`, `make_array` and `get_function`. Only so do arrays get shapes that the
    compiler knows, and cells that it can keep in registers, since nothing else points to them.
    """
    runs, shapes = json.loads(layout.literal_value)
    called = function.get_call_type(typing, tuple(arguments), {})

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        changing = []

        def constants(numbers: Any) -> list[Any]:
            return [context.get_constant(numba.intp, number) for number in numbers]

        def localised(kind: Any, value: Any, form: Any) -> Any:
            if isinstance(form, list):
                members = map(localised, kind, cgutils.unpack_tuple(builder, value), form)
                return context.make_tuple(builder, kind, list(members))
            if form is None:
                return value
            array, shape = context.make_array(kind)(context, builder, value), form["shape"]
            if shape[-1] == runs:
                shape, first = [*shape[:-1], 1], builder.gep(array.data, [values[2]])
                cells = range(math.prod(shape))
                array.data = local = cgutils.alloca_once(
                    builder, context.get_data_type(kind.dtype), len(cells)
                )
                for cell, place in zip(
                    constants(cells), constants(runs * n for n in cells), strict=True
                ):
                    copy, original = builder.gep(local, [cell]), builder.gep(first, [place])
                    builder.store(builder.load(original), copy)
                    changing.extend([(copy, original)] * kind.mutable)
            size = np.dtype(str(kind.dtype)).itemsize
            strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
            array.shape, array.strides = (
                cgutils.pack_array(builder, constants(each)) for each in (shape, strides)
            )
            return array._getvalue()

        lanes = cgutils.unpack_tuple(builder, localised(arguments, values[1], shapes))
        context.get_function(function, called)(builder, lanes)
        for copy, original in changing:
            builder.store(builder.load(copy), original)

    return numba.void(function, arguments, numba.intp, layout), generate


@functools.cache
def _by_lanes(function: Any, layout: str, version: str) -> Any:
    runs, shapes = json.loads(layout)

    # Numba's cache tells closures apart by their cells, so they hold the function's version.
    def with_two(a: Any, b: Any) -> None:
        for run in range(runs if len(version) else 0):
            _call_on_lane(function, (a, b), run, layout)

    def with_four(a: Any, b: Any, c: Any, d: Any) -> None:
        for run in range(runs if len(version) else 0):
            _call_on_lane(function, (a, b, c, d), run, layout)

    return entry(with_two if len(shapes) == 2 else with_four)


def by_lanes(function: Any, runs: int, *arguments: Any) -> Any:
    """An `inlined` function of a batch, compiled for arguments of just these shapes.

    It is called for one run at a time, so its loops over runs vanish and those over nodes unroll.
    What is left is one pass over the runs, which vectorises. An array has runs on its last axis if
    that is `runs` long, and no two arrays may overlap.
    """
    layout = json.dumps([runs, _shapes(arguments)])
    return _by_lanes(function, layout, _digest(function.__module__, True))


def aligned(value: Any) -> Any:
    """The same, with a copy of each array that begins at a cache line. A vector that straddles
    two lines is much slower to store and load again."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(aligned, value))
    if not isinstance(value, np.ndarray) or value.nbytes > LARGE:
        return value
    room = np.empty(value.nbytes + LINE, np.uint8)
    copy = room[-room.ctypes.data % LINE :][: value.nbytes].view(value.dtype).reshape(value.shape)
    copy[...], copy.flags.writeable = value, value.flags.writeable
    return copy
