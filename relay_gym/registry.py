"""Finding a policy by its name, its folder, or the object itself."""

import contextlib
import importlib.metadata
import inspect
import os
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.adapters import InferenceOptions, adapt, is_foreign
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.solvers import is_slow
from relay_gym.policies.catalogue import BUILT_IN, SAVED_AGENT
from relay_gym.policies.custom import Recipe
from relay_gym.policies.guard import with_guard
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

PolicyFactory = Callable[..., object]
"""`factory(scenario, **settings)`, which returns a `Policy` or a foreign agent."""
Setting = bool | int | float | str
"""The value of a setting that was written after a policy's name."""

ENTRY_POINT_GROUP = "relay_gym.policies"
LARGE_LINKS = 256
"""A mesh with more links than this is *large*."""
_BUILT_IN = list(dict.fromkeys(name for names in BUILT_IN.values() for name in names))
_registry: dict[str, str | PolicyFactory] = {}


def register_policy(name: str, factory: str | PolicyFactory) -> None:
    """Give a policy a name, by which `evaluate`, `benchmark`, `sweep` and `suite` find it.

    Args:
        name: The new name. Registering it again replaces the factory.
        factory: A function `factory(scenario, **settings)` that returns the policy, or its import
            string, "module:name". A compiled scheduler is such a function.

    Raises:
        InputError: If the name is empty, is a built-in policy's, or holds a colon, comma or slash.

    Example:
        >>> import relay_gym
        >>> relay_gym.register_policy("source-only", lambda scenario: lambda observation: 0)
        >>> relay_gym.evaluate("source-only", "three-relay", slots=10, runs=2).policy
        'source-only'
    """
    if name in _BUILT_IN or not name or set(name) & set(":,/\\"):
        raise InputError(f"name must not be a built-in policy's or hold : , / or \\, got {name!r}")
    _registry[name] = factory


def policy_names() -> list[str]:
    """Return the names of the built-in policies, and of those that others have added."""
    for point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        _registry.setdefault(point.name, point.value)
    return list(dict.fromkeys([*_BUILT_IN, *_registry]))


def parse_scalar(text: str) -> Any:
    """Return the number or flag that a text spells, or else the text."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "on": True, "false": False, "off": False}.get(text.lower(), text)


def split_settings(text: str) -> tuple[str, dict[str, Setting]]:
    """Split "rq-csma:beta=1:window=8" into the name and its settings."""
    parts, settings = text.split(":"), dict[str, Setting]()
    while len(parts) > 1 and "=" in parts[-1] and not os.path.exists(":".join(parts)):
        key, _, value = parts.pop().partition("=")
        settings.setdefault(key.strip(), parse_scalar(value.strip()))
    return ":".join(parts), settings


def is_named(name: str) -> bool:
    """Return whether this is the name of a built-in or registered policy."""
    return name in _BUILT_IN or name in _registry or name in policy_names()


def is_registered(policy: object) -> bool:
    """Return whether this names, with any settings, a factory that others have added."""
    name = split_settings(policy)[0] if isinstance(policy, str) else ""
    return bool(name) and name not in _BUILT_IN and is_named(name)


def _factory(name: str, is_name: bool, scenario: Network) -> PolicyFactory:
    """Return what makes the policy of this name, or the saved agent at this path."""
    if is_name:
        kind = kind_of(scenario).name
        if name in _BUILT_IN and name not in BUILT_IN[kind]:
            raise InputError(f"{name} is not for a {kind}, which has {', '.join(BUILT_IN[kind])}")
        factory = BUILT_IN[kind].get(name) or _registry[name]
        return pkgutil.resolve_name(factory) if isinstance(factory, str) else factory
    if name and os.path.exists(name):
        return lambda scenario: pkgutil.resolve_name(SAVED_AGENT)(scenario, Path(name))
    raise checks.unknown("policy", name, policy_names(), ", or a saved agent's folder")


def _setting_names(factory: PolicyFactory) -> list[str]:
    return [*list(inspect.signature(factory).parameters)[1:], "guard"]


def settings_of(policy: str | Recipe, scenario: Network) -> list[str]:
    """Return the names of the settings that a policy takes."""
    if isinstance(policy, Recipe):
        return _setting_names(policy)
    name, _ = split_settings(policy)
    return _setting_names(_factory(name, is_named(name), scenario))


def defaults_of(name: str, scenario: Network) -> Mapping[str, Setting]:
    """Return the default settings of a registered compiled scheduler. Other policies have none."""
    factory = _factory(name, True, scenario)
    return factory.defaults if isinstance(factory, Recipe) else {}


def _from_object(source: object, scenario: Network, inference: InferenceOptions) -> Policy:
    if isinstance(source, Recipe):
        return source(scenario)
    if isinstance(source, Policy):
        if source.scenario.size != scenario.size:
            raise InputError(
                f"{source.name} was made for {source.scenario.size}, "
                f"but the network has {scenario.size}"
            )
        return source
    if is_foreign(source):
        return adapt(source, scenario, inference)
    raise InputError(
        "policy must be a name, a saved agent's folder, an object with predict, or a function, "
        f"got {checks.show(source)}"
    )


@contextlib.contextmanager
def _hint_at_colons(settings: Mapping[str, Setting]) -> Iterator[None]:
    """Add a hint to the refusal of settings that look as if they were joined by commas."""
    try:
        yield
    except InputError as error:
        if any({",", "="} <= set(str(value)) for value in settings.values()):
            raise InputError(
                f"{error}. Settings are joined by colons, as in name:a=1:b=2"
            ) from None
        raise


def make_policy(
    source: object,
    scenario: Network,
    settings: Mapping[str, object] | None = None,
    inference: InferenceOptions | None = None,
) -> Policy:
    """Return whatever stands for a policy as a `Policy` for this network.

    Args:
        source: Anything that `relay_gym.evaluate` takes as its policy.
        scenario: The network.
        settings: They override those written after a name. `guard` suits any policy.
        inference: How to call a foreign agent.
    """
    inference = inference or InferenceOptions()
    if inference.wrap is not None and not is_foreign(source):
        raise InputError(
            "wrap= is for your own model or function. Named, saved and compiled policies see the "
            f"network itself, so give no wrap for {checks.show(getattr(source, 'name', source))}"
        )
    keywords: dict[str, Any] = dict(settings or {})
    if isinstance(source, str | os.PathLike):
        name, written = split_settings(os.fspath(source))
        keywords = written | keywords
        guard = keywords.pop("guard", None)
        # A Path is always a folder, even one that is named like a policy.
        factory = _factory(name, isinstance(source, str) and is_named(name), scenario)
        if not any(p.kind is p.VAR_KEYWORD for p in inspect.signature(factory).parameters.values()):
            checks.keys(f"setting of {name}", keywords, _setting_names(factory))
        with _hint_at_colons(written):
            policy = _from_object(factory(scenario, **keywords), scenario, inference)
        policy.name = os.fspath(source)
        guard = policy.default_guard if guard is None else guard
    else:
        guard = keywords.pop("guard", None)
        if isinstance(source, Recipe):
            source = source(scenario, **keywords)
        elif keywords:
            raise InputError(f"settings go with a name, not an object: {', '.join(keywords)}")
        policy = _from_object(source, scenario, inference)
    if policy.needs_channels and not scenario.sees_all:
        raise InputError(
            f"{policy.name} needs this slot's channels, as {policy.needs_channels}. This network "
            "has partial sensing"
        )
    return policy if guard is None else with_guard(policy, guard)


def quick_form(name: str, scenario: Network) -> str:
    """Return a built-in policy's name, with `resolve=auto` if its default would be slow here."""
    if (
        name in ("sp-bp", "edf", "tuned", "tuned-plus")
        and isinstance(scenario, Mesh)
        and is_slow(scenario, None)
    ):
        return f"{name}:resolve=auto"
    return name


def is_large(scenario: Network) -> bool:
    """Return whether this is a mesh so large that studies do less on it by default."""
    return isinstance(scenario, Mesh) and len(scenario.links) > LARGE_LINKS


def playable_policies(
    names: Iterable[str], scenario: Network, refusals: dict[str, str]
) -> dict[str, Policy]:
    """Return the named policies that can play here in good time, each under its `quick_form`.

    Why the others cannot is added to `refusals`.
    """
    policies = {}
    for name in names:
        try:
            policy = make_policy(quick_form(name, scenario), scenario)
            if name == "mws" and (policy.slow or is_large(scenario)):
                raise InputError("it is slow on this mesh, so it is played only if named")
            policies[policy.name] = policy
        except InputError as reason:
            refusals[name] = str(reason)
    return policies
