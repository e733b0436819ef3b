"""The decorators that compile the simulator with Numba, and the ways to call what they compile.

A *kernel* is a function that is compiled to machine code at its first call. It works in place on
arrays that its caller owns: it cannot allocate, it does not check indices, and it lets other
threads run. Python and other kernels call it by name, like any function.

An *entry* is a kernel that can also be called by its address. The loop of `evaluate` gets a
scheduler's rule and a network's step that way, so it is compiled once and serves all schedulers.

Use `@entry` for a rule or a step, `@inlined` for a helper that only kernels call, and `@kernel`
for the rest. For mypy and editors, each keeps the signature of what it decorates.

Numba's private parts are used here, in `kernel_cache.py` (which stores kernels on disk), in
`inspecting.py` (which checks users' kernels) and in `evaluation/unrolling.py`. Each use here is
marked "Private", with its reason, and has a test in tests/core/test_numba_internals.py.
"""

import contextlib
import enum
import functools
import hashlib
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, NoReturn, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable
from numpy.typing import NDArray

from relay_gym.checks import InputError
from relay_gym.core.kernel_cache import KernelCache
from relay_gym.files import make_folder

Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Index = int | np.integer
"""A kernel may cast an index to `np.uint64`, which spares Numba a test of its sign."""

CACHE_LINE_BYTES = 64
MAX_ALIGNED_BYTES = 2**20

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
Value = TypeVar("Value")

# Private: `_nrt`. Without Numba's runtime arrays are not reference-counted, which would otherwise
# cost a small batch more than the slot itself.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
# Private: `no_cfunc_wrapper`. A wrapper takes time to compile, and only an entry needs one.
_NO_WRAPPER = {"no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from (relay_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_inlined: set[object] = set()
_pointers: dict[object, object] = {}


def kernel(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a function a kernel."""
    return _compiled(function, **_NO_WRAPPER)


def entry(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a function a kernel that can also be called through a `pointer`."""
    return _compiled(function)


def fused(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a kernel that may round a multiplication and an addition as one, which is faster."""
    return _compiled(function, **_NO_WRAPPER, fastmath={"contract"})


def inlined(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a helper that is copied into each kernel that calls it, so that loops can vectorise.

    Called from Python it is not compiled, which spares the first run a wrapper for each helper.
    """
    _inlined.add(function)
    return register_jitable(**_OPTIONS, **_NO_WRAPPER, forceinline=True)(function)


def _compiled(
    function: Callable[Parameters, Returned], **options: object
) -> Callable[Parameters, Returned]:
    if numba.config.DISABLE_JIT:  # refused at the first call, so that importing still works
        return functools.wraps(function)(lambda *_, **__: _refuse_uncompiled())
    dispatcher = numba.njit(**_OPTIONS, nogil=True, **options)(function)
    if folder := cache_folder(function.__module__, True):
        # Private: `_cache` is what `cache=True` sets.
        dispatcher._cache = KernelCache(dispatcher.py_func, folder)
    return dispatcher


def _refuse_uncompiled() -> NoReturn:
    # Kernels rely on integers that wrap around, so as plain Python they could give other numbers.
    raise InputError(
        "relay-gym cannot run with NUMBA_DISABLE_JIT set, as its simulator must be compiled. "
        "Unset it. To debug a scheduler, use check_bounds=True or write it as a plain function"
    )


def cache_folder(module: str, for_kernels: bool = False) -> Path | None:
    """Return the folder for what this version of a module computes, or None if none is writable."""
    root = _cache_root()
    return root and root / source_digest(module, for_kernels)


@functools.cache
def _cache_root() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (numba.config.CACHE_DIR or user_cache, Path(__file__).parent / "__pycache__"):
        with contextlib.suppress(InputError, OSError):
            return make_folder(Path(base) / "relay-gym")
    return None


@functools.cache
def source_digest(module: str, for_kernels: bool) -> str:
    """Return a hash of a module's source and of our modules that it imports from, at any depth.

    Numba watches only a function's own file, so it would keep a kernel whose callee changed.
    With `for_kernels`, imports that no kernel can use are not followed.
    """
    source = Path(str(sys.modules[module].__file__)).read_text("utf-8")
    imported = []
    for home, names in _OWN_IMPORT.findall(source):
        for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names)):
            value = getattr(sys.modules[home], name)
            if not for_kernels or _kernels_can_use(value):
                origin = value.__name__ if inspect.ismodule(value) else home
                imported.append(source_digest(origin, for_kernels))
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]


def _kernels_can_use(value: object) -> bool:
    """A plain function or class cannot be part of a kernel. Anything else may be."""
    if inspect.isclass(value):
        return issubclass(value, tuple | enum.Enum)
    return not inspect.isfunction(value) or value in _inlined


@contextlib.contextmanager
def on_compile(tell: Callable[[int], None]) -> Iterator[None]:
    """Call `tell` with the number of functions compiled so far, as each begins.

    Private: Numba documents its events, but keeps them under `numba.core`.
    """

    class Counter(event.Listener):
        count = 0

        def on_start(self, _: event.Event) -> None:
            tell(self.count)

        def on_end(self, _: event.Event) -> None:
            self.count += 1

    with event.install_listener("numba:compile", Counter()):
        yield


def _overload(function: object, arguments: tuple[object, ...]) -> CompileResult:
    if not isinstance(function, Dispatcher):  # as under NUMBA_DISABLE_JIT
        _refuse_uncompiled()
    types = tuple(map(numba.typeof, arguments))
    # Private: `overloads` holds what was compiled for each tuple of types. `compile` alone would
    # wait for whatever another thread is compiling, even with nothing to do.
    if types not in function.overloads:
        function.compile(types)
    return function.overloads[types]


def compile_for(function: Callable[..., Returned], *arguments: object) -> Callable[..., Returned]:
    """Return a kernel's machine code for the types of these arguments. It checks no types."""
    # Private: `entry_point` is the only way to call a kernel without a look at the types.
    return _overload(function, arguments).entry_point


def pointer(function: Callable[..., object], *arguments: object) -> object:
    """Return the address of an entry compiled for these arguments, for a kernel to call."""
    overload = _overload(function, arguments)
    key = function, overload.signature
    if key not in _pointers:
        # Private: `CompileResultWAP` has the type of its signature alone, so that one cached loop
        # serves all kernels. A kernel passed as it is has a new type in every process.
        _pointers[key] = numba.types.CompileResultWAP(overload)
    return _pointers[key]


class UncheckedCall(Generic[Parameters, Returned]):
    """A kernel whose `call` skips Numba's look at the types, which costs more than a small slot.

    The caller must pass the same types every time, and all arguments by position.
    """

    def __init__(self, function: Callable[Parameters, Returned]) -> None:
        self._function = function
        self.call: Callable[Parameters, Returned] = self._first_call

    def _first_call(
        self, /, *arguments: Parameters.args, **keywords: Parameters.kwargs
    ) -> Returned:
        self.call = compile_for(self._function, *arguments)
        return self.call(*arguments, **keywords)

    def __reduce__(self) -> tuple[object, ...]:
        return _direct, (self._function.__module__, self._function.__name__)


def _direct(module: str, name: str) -> object:
    """Unpickle an `UncheckedCall`."""
    return UncheckedCall(getattr(importlib.import_module(module), name))


def aligned(value: Value) -> Value:
    """Return an array, or nested tuples of them, with each small array copied to a cache line.

    A vector that straddles two lines is much slower to store and load again.
    """
    if isinstance(value, tuple):
        return getattr(value, "_make", type(value))(map(aligned, value))
    if not isinstance(value, np.ndarray) or value.nbytes > MAX_ALIGNED_BYTES:
        return value
    room = np.empty(value.nbytes + CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % CACHE_LINE_BYTES
    copy: Any = room[start : start + value.nbytes].view(value.dtype).reshape(value.shape)
    copy[...], copy.flags.writeable = value, value.flags.writeable
    return copy
