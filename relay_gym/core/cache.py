"""Keeping small results beside the compiled kernels. Those of the named scenarios are shipped."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_gym.core.jit import cache_folder
from relay_gym.files import plain, to_json, write_json

KNOWN = Path(__file__).parent / "known"


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:32]


def name_for(module: str, key: Any) -> str:
    return f"{module} {_hash(key)}"


@functools.cache
def shipped() -> dict[str, Any]:
    """docs/measure/known.py writes it, and a test computes it anew."""
    return dict(json.loads((KNOWN / "kept.json").read_bytes()))


def kept(module: str, key: Any, compute: Callable[[], Any], also: str = "") -> Any:
    """What `compute` gives, in JSON's types. It is found anew when `module`, `also` or their
    imports change, or when its file is damaged."""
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
