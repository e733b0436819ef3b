"""Making a policy that fits an environment."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.policies.custom import Recipe
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy, settings_of, split_settings
from relay_gym.scenarios.kinds import kind_of
from relay_gym.scenarios.resolve import load_scenario

_BY_NODE = {
    "baselines.relay.ub": "baselines.relay.by_node:UniformBackoff",
    "baselines.relay.priority_backoff": "baselines.relay.by_node:PriorityBackoff",
    "baselines.mesh.ub": "baselines.mesh.by_node:UniformBackoff",
    "agents.relay.backoff": "agents.relay.by_node:BackoffAgent",
}
"""For a scheduler's module, the same rule from a node's observation."""


def _for_nodes(name: Any, env: Any, settings: dict[str, Any]) -> Policy:
    """`env` is a bare `parallel_env`."""
    if isinstance(name, str) and "window" in settings_of(name, env.scenario):
        settings = {"window": env.window} | split_settings(name)[1] | settings
        if settings["window"] != env.window:
            raise InputError(f"window must be the environment's, {env.window}")
    whole = make_policy(name, env.scenario, settings)
    if (rule := _BY_NODE.get(type(whole).__module__.removeprefix("relay_gym."))) is None:
        reason = (
            "it is central, or has a central guard, and a node sees only its own observation"
            if whole.central
            else "it needs more of a node than one back-off a slot, such as holding the channel "
            "or contending on several links"
        )
        raise InputError(
            f"{whole.name} cannot play parallel_env: {reason}. ub can, and on a relay network so "
            "can priority-backoff and learned-backoff"
        )
    is_log = env.observation_space(env.possible_agents[0]).dtype == "float32"
    return pkgutil.resolve_name(f"relay_gym.{rule}")(
        whole, env.window, "log" if is_log else "counts"
    )


def _each(env: Any, name: str) -> list[Any]:
    """An attribute of each sub-environment."""
    core = env.unwrapped
    try:
        return list(core.get_attr(name)) if hasattr(core, "get_attr") else [getattr(core, name)]
    except AttributeError:
        raise InputError(
            f"env must be one of our environments or a scenario, got {env!r}"
        ) from None


def _must_be_greedy(name: Any, scenario: Network, options: Mapping[str, Any]) -> bool:
    """Whether the policy leaves `resolve` open, and only the environment's can be played."""
    if options.get("resolve") != "greedy" or not isinstance(name, str | Recipe):
        return False
    is_written = isinstance(name, str) and "resolve" in split_settings(name)[1]
    if is_written or "resolve" not in settings_of(name, scenario):
        return False
    try:
        kind_of(scenario).interface(scenario, resolve="exact").new_action_buffers(1)
    except InputError:
        return True
    return False


def make(name: Any, env: Any = None, seed: int | None = None, **settings: Any) -> Policy:
    """A policy with Stable-Baselines3's `predict`.

    Args:
        name: A policy's name, a saved agent's folder, or a compiled scheduler.
        env: A single, vector or SB3 environment, or a scenario. For a `parallel_env`, `predict`
            takes and gives dictionaries by agent.
        seed: For the policy's own random stream.
        settings: The policy's settings, such as `window` (W), `beta` (β) and `f`. On a mesh
            that is too large for exact schedules, `resolve` is by default the environment's.
    """
    if hasattr(env, "possible_agents"):
        _each(env, "scenario")  # refuses another package's
        policy = _for_nodes(name, env.unwrapped, settings)
        policy.seed(seed)
        return policy
    is_env = hasattr(env, "unwrapped")
    scenarios = _each(env, "scenario") if is_env else [load_scenario(env)]
    options = _each(env, "options")[0] if is_env else {}
    if _must_be_greedy(name, scenarios[0], options):
        settings.setdefault("resolve", "greedy")
    policy = make_policy(name, scenarios[0], settings)
    policy.seed(seed)
    if policy.uses_rates and len(set(scenarios)) > 1:
        raise InputError(f"{policy.name} is built for one ρ and λ, but the sub-environments differ")
    if is_env:
        policy.fit(options)
    return policy
