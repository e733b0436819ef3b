"""The named meshes. `named.json` has their settings, and docs/networks.md the credits."""

import functools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from relay_gym.mesh.description import Mesh

_SETTINGS = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))


@functools.cache
def _named_mesh(name: str) -> Mesh:
    settings = dict(_SETTINGS[name])
    if "like" in settings:  # another named mesh, with some settings changed
        return _named_mesh(settings.pop("like")).changed(settings)
    return Mesh(**settings)


class _NamedMeshes(Mapping[str, Mesh]):
    """The meshes by name. Each is made when it is first asked for."""

    def __getitem__(self, name: str) -> Mesh:
        return _named_mesh(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_SETTINGS)

    def __len__(self) -> int:
        return len(_SETTINGS)


NAMED = _NamedMeshes()
