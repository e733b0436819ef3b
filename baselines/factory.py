"""Making a policy that fits an environment."""

from typing import Any

from relay_gym.checks import InputError
from relay_gym.core.dynamics import action_count
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import make_policy
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.scenario import Scenario


def _scenarios(env: Any) -> list[Scenario]:
    core = env.unwrapped
    try:
        if hasattr(core, "get_attr"):
            return list(core.get_attr("scenario"))
        return [core.scenario]
    except AttributeError:
        raise InputError(f"env must be a relay network or a scenario, got {env!r}") from None


def make(name: Any, env: Any = None, seed: int | None = None, **settings: Any) -> Policy:
    """A policy with Stable-Baselines3's `predict`.

    Args:
        name: A policy's name, or a saved agent's folder.
        env: A single, vector or SB3 environment, or a scenario.
        seed: For the policy's own random stream.
        settings: The policy's settings, such as `window` (W), `beta` (β) and `f`.
    """
    is_env = hasattr(env, "unwrapped")
    scenarios = _scenarios(env) if is_env else [load_scenario(env)]
    policy = make_policy(name, scenarios[0], settings)
    policy.seed(seed)
    if policy.uses_rates and len(set(scenarios)) > 1:
        raise InputError(f"{policy.name} is built for one ρ and λ, but the sub-environments differ")
    if is_env:
        core = env.unwrapped
        observations = getattr(core, "single_observation_space", core.observation_space)
        policy.observation = "counts" if observations.dtype.kind == "i" else "log"
        actions = getattr(core, "single_action_space", core.action_space)
        if actions.n != action_count(scenarios[0].nodes, choose_relay=True):
            policy.keep_to_basic_actions()
    return policy
