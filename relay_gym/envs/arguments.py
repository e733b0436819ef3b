"""An environment's arguments, in the forms that other libraries need."""

import dataclasses
import enum
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from relay_gym import checks
from relay_gym.core.kind import Kind
from relay_gym.core.network import Checked, Network
from relay_gym.traces.packed import pack
from relay_gym.traces.trace import Trace


class UnknownKeywordError(checks.InputError, TypeError):
    """TorchRL offers keywords of its own, and drops each after Python's usual complaint."""


def check_keywords(kind: Kind, given: Iterable[str]) -> None:
    known = (*kind.description.settings(), *kind.interface.OPTIONS)
    for name in given:
        if name not in known:
            raise UnknownKeywordError(
                f"{kind.env_id} got an unexpected keyword argument {name!r}: "
                f"{checks.unknown('scenario setting', name, known)}"
            )


def as_json(value: Any) -> Any:
    """An argument in JSON's own types, from which the same environment is made."""
    if isinstance(value, Network):
        value = value.to_dict() | ({"traces": value.traces} if value.traces else {})
    elif isinstance(value, Checked):
        value = value.non_defaults()
    elif isinstance(value, Trace):
        value = pack(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    return [as_json(item) for item in value] if checks.is_list(value) else value


class JsonSpec:
    """An environment's `spec`, which Gymnasium sets and Minari stores as JSON."""

    def __get__(self, env: Any, owner: type | None = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        vars(env)["spec"] = spec and dataclasses.replace(spec, kwargs=as_json(spec.kwargs))
