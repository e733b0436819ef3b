"""Keeping small results beside the compiled kernels."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from typing import Any

from relay_gym.core.jit import cache_folder
from relay_gym.files import plain, to_json, write_json


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:32]


def kept(module: str, key: Any, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, in JSON's types. It is found anew when `module` or its imports change,
    or when its file is damaged."""
    if (folder := cache_folder(module)) is None:
        return plain(compute())
    path = folder / f"{_hash(key)}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):
        value, checksum = json.loads(path.read_bytes())
        if checksum == _hash(value):
            return value
    value = plain(compute())
    with contextlib.suppress(OSError):
        folder.mkdir(exist_ok=True)
        write_json(path, [value, _hash(value)])
    return value
