"""Finding a policy by its name, its folder, or the object itself."""

import importlib.metadata
import inspect
import os
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.policies.catalogue import BUILT_IN, SAVED_AGENT
from relay_gym.policies.custom import Recipe
from relay_gym.policies.foreign import Foreign
from relay_gym.policies.guard import with_guard
from relay_gym.policies.inference import InferenceOptions
from relay_gym.policies.per_node import PerNode, is_per_node
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

ENTRY_POINT_GROUP = "relay_gym.policies"
_BUILT_IN = list(dict.fromkeys(name for names in BUILT_IN.values() for name in names))
_registry: dict[str, str | Callable[..., Any]] = {}


def register_policy(name: str, factory: str | Callable[..., Any]) -> None:
    """Give a policy a name. `factory(scenario, **settings)` makes it, and may be "module:name"."""
    if name in _BUILT_IN or not name or set(name) & set(":,/\\"):
        raise InputError(f"name must not be a built-in policy's or hold : , / or \\, got {name!r}")
    _registry[name] = factory


def policy_names() -> list[str]:
    """The names of the built-in policies, and of those that other packages have added."""
    for point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        _registry.setdefault(point.name, point.value)
    return list(dict.fromkeys([*_BUILT_IN, *_registry]))


def value_of(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "on": True, "false": False, "off": False}.get(text.lower(), text)


def split_settings(text: str) -> tuple[str, dict[str, Any]]:
    """Split "rq-csma:beta=1:window=8" into the name and its settings."""
    parts, settings = text.split(":"), dict[str, Any]()
    while len(parts) > 1 and "=" in parts[-1] and not os.path.exists(":".join(parts)):
        key, _, value = parts.pop().partition("=")
        settings.setdefault(key.strip(), value_of(value.strip()))
    return ":".join(parts), settings


def is_named(name: str) -> bool:
    return name in _BUILT_IN or name in _registry or name in policy_names()


def is_registered(policy: object) -> bool:
    """Whether it is the name, with any settings, of a factory that a user or a package added."""
    name = split_settings(policy)[0] if isinstance(policy, str) else ""
    return bool(name) and name not in _BUILT_IN and is_named(name)


def _factory(name: str, named: bool, scenario: Network) -> Callable[..., Any]:
    if named:
        kind = kind_of(scenario).name
        if name in _BUILT_IN and name not in BUILT_IN[kind]:
            raise InputError(f"{name} is not for a {kind}, which has {', '.join(BUILT_IN[kind])}")
        factory = BUILT_IN[kind].get(name) or _registry[name]
        return pkgutil.resolve_name(factory) if isinstance(factory, str) else factory
    if name and os.path.exists(name):
        return lambda scenario: pkgutil.resolve_name(SAVED_AGENT)(scenario, Path(name))
    raise checks.unknown("policy", name, policy_names(), ", or a saved agent's folder")


def _settings(factory: Callable[..., Any]) -> list[str]:
    return [*list(inspect.signature(factory).parameters)[1:], "guard"]


def settings_of(policy: str | Recipe, scenario: Network) -> list[str]:
    """The names of the settings that a policy takes."""
    if isinstance(policy, Recipe):
        return _settings(policy)
    name, _ = split_settings(policy)
    return _settings(_factory(name, is_named(name), scenario))


def defaults_of(name: str, scenario: Network) -> Mapping[str, Any]:
    """The default settings of a registered compiled scheduler. Other policies give none."""
    factory = _factory(name, True, scenario)
    return factory.defaults if isinstance(factory, Recipe) else {}


def _from_text(name: str, scenario: Network, settings: dict[str, Any], named: bool) -> Any:
    factory = _factory(name, named, scenario)
    if not any(p.kind is p.VAR_KEYWORD for p in inspect.signature(factory).parameters.values()):
        checks.keys(f"setting of {name}", settings, _settings(factory))
    return factory(scenario, **settings)


def is_foreign(policy: Any) -> bool:
    """Whether it is the user's own function or model, or a dictionary of them by agent."""
    ours = isinstance(policy, Recipe | Policy)
    return not ours and (
        hasattr(policy, "predict") or callable(policy) or isinstance(policy, Mapping)
    )


def _from_object(policy: Any, scenario: Network, inference: InferenceOptions) -> Policy:
    if isinstance(policy, Recipe):
        return policy(scenario)
    if isinstance(policy, Policy):
        if policy.scenario.size != scenario.size:
            raise InputError(
                f"{policy.name} was made for {policy.scenario.size}, "
                f"but the network has {scenario.size}"
            )
        return policy
    if is_foreign(policy):
        return (PerNode if is_per_node(policy, scenario, inference) else Foreign)(
            policy, scenario, inference
        )
    raise InputError(
        "policy must be a name, a saved agent's folder, an object with predict, or a function, "
        f"got {checks.show(policy)}"
    )


def make_policy(
    policy: Any,
    scenario: Network,
    settings: dict[str, Any] | None = None,
    inference: InferenceOptions | None = None,
) -> Policy:
    """Whatever stands for a policy, as a `Policy`. `inference` says how to call a foreign one."""
    settings, inference = dict(settings or {}), inference or InferenceOptions()
    if isinstance(policy, str | os.PathLike):
        name, written = split_settings(os.fspath(policy))
        settings = written | settings
        guard = settings.pop("guard", None)
        # A Path is always a folder, even one that is named like a policy.
        named = isinstance(policy, str) and is_named(name)
        made = _from_object(_from_text(name, scenario, settings, named), scenario, inference)
        made.name = os.fspath(policy)
        guard = made.default_guard if guard is None else guard
    else:
        guard = settings.pop("guard", None)
        if isinstance(policy, Recipe):
            policy = policy(scenario, **settings)
        elif settings:
            raise InputError(f"settings go with a name, not an object: {', '.join(settings)}")
        made = _from_object(policy, scenario, inference)
    if made.needs_channels and not scenario.sees_all:
        raise InputError(
            f"{made.name} needs this slot's channels, as {made.needs_channels}. This network has "
            "partial sensing"
        )
    return made if guard is None else with_guard(made, guard)


def fitting(names: Iterable[str], scenario: Network, refusals: dict[str, str]) -> dict[str, Policy]:
    """Those of our own policies that can play here. `refusals` gets the others' reasons."""
    made = {}
    for name in names:
        try:
            if name in ("mws", "sp-bp", "tuned") and make_policy("mws", scenario).slow:
                raise InputError("exact schedules are slow here, so they are played only if named")
            made[name] = make_policy(name, scenario)
        except InputError as reason:
            refusals[name] = str(reason)
    return made
