"""Finding a policy by its name, its folder, or the object itself."""

import importlib.metadata
import inspect
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.policies.custom import Recipe
from relay_gym.policies.foreign import Foreign
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.scenario import Scenario

ENTRY_POINT_GROUP = "relay_gym.policies"
_SAVED_AGENT = "relay_gym.agents.saved:load_for"

_registry: dict[str, str | Callable[..., Any]] = {
    "mws": "relay_gym.baselines.mws:MaxWeight",
    "rq-csma": "relay_gym.baselines.rq_csma:RqCsma",
    "rq-csma-bp": "relay_gym.baselines.rq_csma_bp:RqCsmaBackPressure",
    "q-csma": "relay_gym.baselines.q_csma:QCsma",
    "ub": "relay_gym.baselines.ub:UniformBackoff",
}
_BUILT_IN = frozenset(_registry)


def register_policy(name: str, factory: str | Callable[..., Any]) -> None:
    """Give a policy a name. `factory(scenario, **settings)` makes it, and may be "module:name"."""
    if name in _BUILT_IN or not name or set(name) & set(":,/\\"):
        raise InputError(f"name must not be a built-in policy's or hold : , / or \\, got {name!r}")
    _registry[name] = factory


def policy_names() -> list[str]:
    """The names of the built-in policies, and of those that other packages have added."""
    for point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        _registry.setdefault(point.name, point.value)
    return list(_registry)


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def split_settings(text: str) -> tuple[str, dict[str, Any]]:
    """Split "rq-csma:beta=1:window=8" into the name and its settings."""
    parts, settings = text.split(":"), dict[str, Any]()
    while len(parts) > 1 and "=" in parts[-1] and not os.path.exists(":".join(parts)):
        key, _, value = parts.pop().partition("=")
        settings.setdefault(key.strip(), _value(value.strip()))
    return ":".join(parts), settings


def is_named(name: str) -> bool:
    return name in _registry or name in policy_names()


def _from_text(text: str, scenario: Scenario, settings: dict[str, Any]) -> Any:
    name, written = split_settings(text)
    settings = {**written, **settings}
    if is_named(name):
        factory, arguments = _registry[name], list[Any]([scenario])
    elif name and os.path.exists(name):
        factory, arguments = _SAVED_AGENT, [scenario, Path(name)]
    else:
        raise checks.unknown("policy", name, policy_names(), ", or a saved agent's folder")
    build = pkgutil.resolve_name(factory) if isinstance(factory, str) else factory
    parameters = list(inspect.signature(build).parameters.values())[len(arguments) :]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        checks.keys(f"setting of {name}", settings, [parameter.name for parameter in parameters])
    return build(*arguments, **settings)


def make_policy(
    policy: Any, scenario: Scenario, settings: dict[str, Any] | None = None, **calling: Any
) -> Policy:
    """Whatever stands for a policy, as a `Policy`. `calling` says how to call a foreign one."""
    if isinstance(policy, str | os.PathLike):
        # A Path is always a folder, even one that is named like a policy.
        text = policy if isinstance(policy, str) else os.fspath(policy)
        where = text if isinstance(policy, str) else os.path.join(os.curdir, text)
        made = make_policy(_from_text(where, scenario, settings or {}), scenario, **calling)
        made.name = text
        return made
    if settings:
        raise InputError(f"settings go with a policy's name, not an object: {', '.join(settings)}")
    if isinstance(policy, Recipe):
        return policy(scenario)
    if isinstance(policy, Policy):
        if policy.scenario.nodes != scenario.nodes:
            raise InputError(
                f"{policy.name} was made for {policy.scenario.relays} relays, "
                f"but the network has {scenario.relays}"
            )
        return policy
    if hasattr(policy, "predict") or callable(policy):
        return Foreign(policy, scenario, **calling)
    raise InputError(
        "policy must be a name, a saved agent's folder, an object with predict, or a function, "
        f"got {checks.show(policy)}"
    )
