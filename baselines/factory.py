"""Making a policy that fits an environment."""

from typing import Any

from relay_gym.checks import InputError
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import make_policy
from relay_gym.scenarios.resolve import load_scenario


def _each(env: Any, name: str) -> list[Any]:
    """An attribute of each sub-environment."""
    core = env.unwrapped
    try:
        return list(core.get_attr(name)) if hasattr(core, "get_attr") else [getattr(core, name)]
    except AttributeError:
        raise InputError(
            f"env must be one of our environments or a scenario, got {env!r}"
        ) from None


def make(name: Any, env: Any = None, seed: int | None = None, **settings: Any) -> Policy:
    """A policy with Stable-Baselines3's `predict`.

    Args:
        name: A policy's name, or a saved agent's folder.
        env: A single, vector or SB3 environment, or a scenario.
        seed: For the policy's own random stream.
        settings: The policy's settings, such as `window` (W), `beta` (β) and `f`.
    """
    is_env = hasattr(env, "unwrapped")
    scenarios = _each(env, "scenario") if is_env else [load_scenario(env)]
    policy = make_policy(name, scenarios[0], settings)
    policy.seed(seed)
    if policy.uses_rates and len(set(scenarios)) > 1:
        raise InputError(f"{policy.name} is built for one ρ and λ, but the sub-environments differ")
    if is_env:
        policy.fit(_each(env, "options")[0])
    return policy
