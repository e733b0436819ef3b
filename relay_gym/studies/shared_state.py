"""A hash of all that a user's policy holds, which shows whether making another has changed it."""

import contextlib
import hashlib
import io
import logging
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any

from relay_gym.core.network import Network
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import is_registered

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_LOCKS = type(threading.Lock()), type(threading.RLock())
_NO_WEIGHTS = (Network, io.IOBase, logging.Logger, *_LOCKS)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Reader(pickle.Pickler):
    """Pickle keeps only the name of a function, class or module. This follows the user's own into
    their variables. What it writes is hashed, and never loaded."""

    own_package = ""

    def _is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "relay_gym" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self.own_package or _LIBRARY_FOLDERS.isdisjoint(Path(file).parts)

    def _held_by(self, function: FunctionType) -> list[Any]:
        held = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                held.append(cell.cell_contents)
        if self._is_users(function.__globals__.get("__name__")):
            held += [vars(function), *map(function.__globals__.get, _names_in(function.__code__))]
        return held

    def reducer_override(self, thing: Any) -> Any:
        held: Any
        if isinstance(thing, FunctionType):
            held = self._held_by(thing)
        elif isinstance(thing, type | ModuleType):
            is_class = isinstance(thing, type)
            own = (
                vars(thing)
                if self._is_users(thing.__module__ if is_class else thing.__name__)
                else {}
            )
            held = [
                v for k, v in own.items() if k == "__call__" or not k.startswith(("__", "_abc"))
            ]
            held += thing.__bases__ if is_class and own else ()
        elif isinstance(thing, staticmethod | classmethod):
            held = thing.__func__
        elif isinstance(thing, property):
            held = thing.fget
        elif isinstance(thing, MappingProxyType):
            held = dict(thing)
        elif hasattr(type(thing), "recompile"):  # Numba's, which gathers compiled code
            held = thing.py_func
        elif isinstance(thing, _NO_WEIGHTS):
            held = None
        else:
            return NotImplemented
        return id, (), [held]  # as its state, which may lead back to the thing itself


def state_hash(thing: object, factory: object) -> str | None:
    """None if some of it cannot be read. The factory's package is read even if it is installed."""
    digest = hashlib.sha256()
    reader = _Reader(SimpleNamespace(write=digest.update))
    reader.own_package = (getattr(factory, "__module__", None) or "").partition(".")[0]
    try:
        reader.dump(thing)
    except Exception:  # an object may refuse with any error
        return None
    return digest.hexdigest()


def held_by(policy: Policy) -> object:
    """Return the user's own object beneath any guard and adapter."""
    policy = getattr(policy, "inner", policy)
    return getattr(policy, "agent", getattr(policy, "agents", policy))


def make_and_watch(making: Iterable[tuple[object, Policy]]) -> tuple[list[Policy], bool]:
    """Collect policies as they are made, each with what the user gave for it.

    Returns:
        The policies, and whether making a later one may have changed an earlier one, as when a
        registered factory loads each one's weights into the same model. Each must then be made
        again just before it is played.
    """
    policies, watched = [], []
    for source, policy in making:
        policies.append(policy)
        if is_registered(source):
            watched.append((policy, state_hash(held_by(policy), None)))
    is_shared = any(
        state is None or state != state_hash(held_by(policy), None)
        for policy, state in watched[:-1]
    )
    return policies, is_shared
