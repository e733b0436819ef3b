"""Compiled kernels on disk: one self-contained file for each function and signature.

Numba's own cache has an index that points to numbered files. It writes the index first and reuses
the numbers, so after a failed write it can serve another signature's machine code. Here a file
holds its own key and a checksum, is written whole or not at all, and both are checked on loading.

This uses private parts of Numba, which tests/core/test_numba_internals.py watches.
"""

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from types import FunctionType

import numba
from numba.core import serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult

from relay_gym.files import atomic

CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """What a Numba dispatcher asks for machine code before it compiles, and tells afterwards."""

    def __init__(self, function: FunctionType, folder: Path) -> None:
        self._function, self._folder = function, folder

    def _key(self, signature: object, codegen: Codegen) -> tuple[object, ...]:
        """All that the machine code depends on, besides the source that names the folder."""
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        return (
            self._function.__qualname__,
            self._function.__code__.co_firstlineno,
            hashlib.sha256(serialize.dumps(cells)).hexdigest(),
            signature,
            codegen.magic_tuple(),  # the processor and its features
            numba.__version__,
            sys.version_info[:2],
        )

    def _path(self, key: tuple[object, ...]) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._function.__name__.strip('<>')}-{digest}.nbc"

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        """Return the stored kernel, or None if its file is missing, damaged or another's."""
        context.refresh()
        try:
            key = self._key(signature, context.codegen())
            content = self._path(key).read_bytes()
            checksum, pickled = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
            if checksum != hashlib.sha256(pickled).digest():
                return None
            stored_key, parts = pickle.loads(pickled)
            return CompileResult._rebuild(context, *parts) if stored_key == key else None
        except Exception:  # a pickle that names a class which has gone can raise anything
            return None

    def save_overload(self, signature: object, kernel: CompileResult) -> None:
        """Store a kernel. If that fails, as on a full disk, the next process compiles it again."""
        if kernel.library.has_dynamic_globals:  # it holds addresses of this process
            return
        with contextlib.suppress(OSError, pickle.PicklingError):
            key = self._key(signature, kernel.codegen)
            pickled = serialize.dumps((key, kernel._reduce()))
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic(self._path(key)) as scratch:
                scratch.write_bytes(hashlib.sha256(pickled).digest() + pickled)
