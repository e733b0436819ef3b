"""Settings that a network does not take, and for which "unknown" would be too little help."""

import functools
from collections.abc import Callable, Container, Iterable
from typing import Any, TypeVar

from relay_gym.checks import InputError

LOSS_SETTINGS = ("buffer", "deadline")
"""The settings that make a network lossy."""
ONLY_MESHES_LOSE = (
    "is for meshes: the relay network has no buffers or deadlines, and loses no packet. Give a "
    "mesh as the scenario, such as line-buffer or grid-3-deadline (with Gymnasium, in RelayMesh-v0)"
)

Class = TypeVar("Class", bound=type)


class UnknownKeywordError(InputError, TypeError):
    """A keyword that an environment or a description does not take.

    It is also a `TypeError`, as Python's own complaint is. TorchRL offers keywords of its own, and
    drops each one that gets that complaint.
    """


def refuse_loss_settings(names: Iterable[object], known: Container[str] = ()) -> None:
    """Point to meshes if one of `names` asks for loss, and is not among the `known` settings."""
    for name in names:
        if name in LOSS_SETTINGS and name not in known:
            raise UnknownKeywordError(f"{name} {ONLY_MESHES_LOSE}")


def checks_keywords(check: Callable[[Iterable[str]], None]) -> Callable[[Class], Class]:
    """Return a decorator that lets `check` refuse a dataclass's keywords before Python does."""

    def decorate(cls: Any) -> Any:
        initialise = cls.__init__

        @functools.wraps(initialise)
        def checked(self: object, *arguments: object, **keywords: object) -> None:
            check(keywords)
            initialise(self, *arguments, **keywords)

        cls.__init__ = checked
        return cls

    return decorate
