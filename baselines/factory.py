"""Making a policy that fits an environment."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.solvers import general_method
from relay_gym.policies.custom import Recipe
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy, settings_of, split_settings
from relay_gym.scenarios.resolve import load_scenario

_NODE_RULES = {
    "baselines.relay.ub": "baselines.relay.by_node:UniformBackoff",
    "baselines.relay.priority_backoff": "baselines.relay.by_node:PriorityBackoff",
    "baselines.mesh.ub": "baselines.mesh.by_node:UniformBackoff",
    "agents.relay.backoff": "agents.relay.by_node:BackoffAgent",
}
"""For a scheduler's module, the same rule as a node plays it from its own observation."""


def _make_for_nodes(name: object, env: Any, settings: dict[str, object]) -> Policy:
    """Return the form of a distributed policy that plays an unwrapped `parallel_env`."""
    if isinstance(name, str) and "window" in settings_of(name, env.scenario):
        settings = {"window": env.window} | split_settings(name)[1] | settings
        if settings["window"] != env.window:
            raise InputError(f"window must be the environment's, {env.window}")
    policy = make_policy(name, env.scenario, settings)
    node_rule = _NODE_RULES.get(type(policy).__module__.removeprefix("relay_gym."))
    if node_rule is None:
        reason = (
            "it is central, or has a central guard, and a node sees only its own observation"
            if policy.central
            else "it needs more of a node than one back-off a slot, such as holding the channel "
            "or contending on several links"
        )
        raise InputError(
            f"{policy.name} cannot play parallel_env: {reason}. ub can, and on a relay network so "
            "can priority-backoff and learned-backoff"
        )
    is_log = env.observation_space(env.possible_agents[0]).dtype == "float32"
    rule_class = pkgutil.resolve_name(f"relay_gym.{node_rule}")
    return rule_class(policy, env.window, "log" if is_log else "counts")


def _get_attr(env: Any, name: str) -> list[Any]:
    """Return an attribute of each sub-environment, or refuse an environment that is not ours."""
    base = env.unwrapped
    try:
        return list(base.get_attr(name)) if hasattr(base, "get_attr") else [getattr(base, name)]
    except AttributeError:
        raise InputError(
            f"env must be one of our environments or a scenario, got {env!r}"
        ) from None


def _follows_greedy(name: object, scenario: Network, options: Mapping[str, object]) -> bool:
    """Return whether the policy leaves `resolve` open, in a large mesh's greedy environment."""
    if options.get("resolve") != "greedy" or not isinstance(name, str | Recipe):
        return False
    is_in_name = isinstance(name, str) and "resolve" in split_settings(name)[1]
    if is_in_name or "resolve" not in settings_of(name, scenario):
        return False
    return isinstance(scenario, Mesh) and general_method(scenario) is None


def make(name: object, env: Any = None, seed: int | None = None, **settings: object) -> Policy:
    """Make a policy that has Stable-Baselines3's `predict`, to fit an environment or a scenario.

    `predict` takes one observation or a batch, so SB3's `evaluate_policy` takes the policy. It
    keeps its own memory, which `episode_start` or `policy.reset()` clears.

    For a `parallel_env`, "ub", "priority-backoff" and "learned-backoff" work on the relay network,
    and use the environment's window. On a mesh only "ub" does. There each node draws one of its
    outgoing links that has a packet, so the figures differ from those of "ub" in `evaluate`. The
    other rules are refused: they are central, hold the channel from slot to slot, or contend on
    several of a node's links at once.

    Args:
        name: A policy's name, a saved agent's folder, or a compiled scheduler.
        env: A single, vector or SB3 environment, or a scenario. For a `parallel_env`, `predict`
            takes and gives dictionaries by agent. None stands for the default scenario.
        seed: The seed of the policy's own random stream.
        **settings: The policy's settings, such as `window` (W), `beta` (β) and `f`. On a large
            mesh, `resolve` is by default "greedy" if the environment's is.

    Returns:
        The policy.

    Raises:
        InputError: If the name or a setting is unknown, or the policy cannot play there.

    Example:
        >>> from relay_gym import baselines
        >>> baselines.make("sp-bp", "three-relay", bias=4).settings()
        {'bias': 4.0, 'metric': 'hops'}
    """
    if hasattr(env, "possible_agents"):
        _get_attr(env, "scenario")  # refuses another package's
        policy = _make_for_nodes(name, env.unwrapped, settings)
        policy.seed(seed)
        return policy
    is_env = hasattr(env, "unwrapped")
    scenarios = _get_attr(env, "scenario") if is_env else [load_scenario(env)]
    options = _get_attr(env, "options")[0] if is_env else {}
    if _follows_greedy(name, scenarios[0], options):
        settings.setdefault("resolve", "greedy")
    policy = make_policy(name, scenarios[0], settings)
    policy.seed(seed)
    if policy.uses_rates and len(set(scenarios)) > 1:
        raise InputError(f"{policy.name} is built for one ρ and λ, but the sub-environments differ")
    if is_env:
        policy.fit(options)
    return policy
