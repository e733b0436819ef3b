"""An environment's arguments, in the forms that other libraries need."""

import dataclasses
import enum
import os
from collections.abc import Iterable, Mapping

import numpy as np
from gymnasium.envs.registration import EnvSpec

from relay_gym import checks
from relay_gym.core.kind import Kind
from relay_gym.core.network import Checked, Network
from relay_gym.core.protocols import NetworkT, StateT, ViewT
from relay_gym.core.refusals import UnknownKeywordError, refuse_loss_settings
from relay_gym.scenarios.topology_files import is_topology
from relay_gym.traces.packed import pack
from relay_gym.traces.trace import Trace


def check_keywords(kind: Kind[NetworkT, StateT, ViewT], keywords: Iterable[str]) -> None:
    """Raise `UnknownKeywordError` for a keyword that is no setting or option of this kind."""
    known = (*kind.description.settings(), *kind.interface.OPTIONS)
    refuse_loss_settings(keywords, known)
    for name in keywords:
        if name not in known:  # the message has Python's own words, which TorchRL looks for
            raise UnknownKeywordError(
                f"{kind.env_id} got an unexpected keyword argument {name!r}: "
                f"{checks.unknown('scenario setting', name, known)}"
            )


def as_json(value: object) -> object:
    """Return an argument in JSON's own types, in a form that makes the same environment."""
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
        return {as_json(key): as_json(item) for key, item in value.items()}
    if isinstance(value, Iterable) and checks.is_list(value):
        return [as_json(item) for item in value]
    return value


def _with_meshes(env: object, arguments: Mapping[str, object]) -> Mapping[str, object]:
    """Return the arguments with the meshes in place of a topology file and its settings.

    The spec then makes the same environment without the file, and without solving its load.
    """
    scenario = arguments.get("scenario")
    files = checks.listed("scenario", scenario) if checks.is_list(scenario) else [scenario]
    if not any(map(is_topology, {file for file in files if isinstance(file, str | os.PathLike)})):
        return arguments
    meshes = getattr(env, "scenarios", None) or [getattr(env, "scenario")]  # noqa: B009
    others = {name: value for name, value in arguments.items() if name not in meshes[0].settings()}
    is_shared = all(mesh is meshes[0] for mesh in meshes)
    return others | {"scenario": meshes[0] if is_shared else meshes}


class JsonSpec:
    """An environment's `spec` attribute, which keeps its arguments in JSON's own types.

    Gymnasium sets the attribute, and Minari stores it as JSON.
    """

    def __get__(self, env: object, owner: type | None = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        if spec is not None:
            arguments = _with_meshes(env, spec.kwargs)
            kwargs = {name: as_json(value) for name, value in arguments.items()}
            spec = dataclasses.replace(spec, kwargs=kwargs)
        vars(env)["spec"] = spec
