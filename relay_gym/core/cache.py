"""Keeping small results beside the compiled kernels. Those of the named scenarios are shipped."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_gym.core.jit import cache_folder
from relay_gym.files import Document, plain, to_json, write_json

KNOWN = Path(__file__).parent / "known"
"""The folder of the shipped results."""


def _hash(value: object) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:32]


def name_for(module: str, key: object) -> str:
    """Return the name under which a module's result for this key is shipped."""
    return f"{module} {_hash(key)}"


@functools.cache
def shipped() -> Document:
    """Return the shipped results by name. docs/measure/known.py writes them."""
    return dict(json.loads((KNOWN / "kept.json").read_bytes()))


def cached_result(module: str, key: object, compute: Callable[[], object], also: str = "") -> Any:
    """Return what `compute` returns, in JSON's types, from the cache if it is there.

    A result that is not shipped is computed again when the source of a module or of its imports
    changes, or when its file is damaged.

    Args:
        module: The name of the module that computes it.
        key: All that the result depends on besides the code. It must fit JSON.
        compute: The function to call if the result is not in the cache.
        also: The name of a second module that the result depends on.
    """
    if (name := name_for(module, key)) in shipped():
        return shipped()[name]
    if (folder := cache_folder(module)) is None:
        return plain(compute())
    path = folder / f"{_hash([key, str(also and cache_folder(also))])}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):
        value, checksum = json.loads(path.read_bytes())
        if checksum == _hash(value):
            return value
    value = plain(compute())
    with contextlib.suppress(OSError):
        folder.mkdir(exist_ok=True)
        write_json(path, [value, _hash(value)])
    return value
