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

from relay_gym.adapters import AdaptedPolicy
from relay_gym.core.network import Network
from relay_gym.policies.guard import Guarded
from relay_gym.policies.policy import Policy
from relay_gym.registry import is_registered

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_LOCKS = type(threading.Lock()), type(threading.RLock())
_HOLD_NO_WEIGHTS = (Network, io.IOBase, logging.Logger, *_LOCKS)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _StatePickler(pickle.Pickler):
    """Follows the user's own functions, classes and modules into their variables.

    Plain pickle keeps only their names. What this writes is hashed, and never loaded.
    """

    own_package = ""

    def _is_users(self, module: str | None) -> bool:
        """Return whether a module is the user's code, and not ours or a library's."""
        package = (module or "").partition(".")[0]
        if package == "relay_gym" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self.own_package or _LIBRARY_FOLDERS.isdisjoint(Path(file).parts)

    def _variables_of(self, function: FunctionType) -> list[object]:
        """Return a function's defaults and closure, and if it is the user's, its globals."""
        held: list[object] = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                held.append(cell.cell_contents)
        if self._is_users(function.__globals__.get("__name__")):
            held += [vars(function), *map(function.__globals__.get, _names_in(function.__code__))]
        return held

    def _members_of(self, owner: type | ModuleType) -> list[object]:
        """Return the members and bases of a class or module, if it is the user's."""
        if not self._is_users(owner.__module__ if isinstance(owner, type) else owner.__name__):
            return []
        members = [
            value
            for name, value in vars(owner).items()
            if name == "__call__" or not name.startswith(("__", "_abc"))
        ]
        return [*members, *owner.__bases__] if isinstance(owner, type) else members

    def reducer_override(self, thing: Any) -> Any:
        held: object
        if isinstance(thing, FunctionType):
            held = self._variables_of(thing)
        elif isinstance(thing, type | ModuleType):
            held = self._members_of(thing)
        elif isinstance(thing, staticmethod | classmethod):
            held = thing.__func__
        elif isinstance(thing, property):
            held = thing.fget
        elif isinstance(thing, MappingProxyType):
            held = dict(thing)
        elif hasattr(type(thing), "recompile"):  # Numba's, which gathers compiled code
            held = thing.py_func
        elif isinstance(thing, _HOLD_NO_WEIGHTS):
            held = None
        else:
            return NotImplemented
        return id, (), [held]  # as its state, which may lead back to the thing itself


def state_hash(thing: object, factory: object) -> str | None:
    """Return a hash of all that `thing` holds, or None if some of it cannot be read.

    The package of `factory` counts as the user's own code, even if it is installed.
    """
    digest = hashlib.sha256()
    pickler = _StatePickler(SimpleNamespace(write=digest.update))
    pickler.own_package = (getattr(factory, "__module__", None) or "").partition(".")[0]
    try:
        pickler.dump(thing)
    except Exception:  # an object may refuse with any error
        return None
    return digest.hexdigest()


def held_by(policy: Policy) -> object:
    """Return the user's own object beneath any guard and adapter."""
    policy = policy.inner if isinstance(policy, Guarded) else policy
    return policy.agents if isinstance(policy, AdaptedPolicy) else policy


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
