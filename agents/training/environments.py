"""Environments for training with Stable-Baselines3."""

from typing import TYPE_CHECKING, Any

from relay_gym import checks
from relay_gym.envs.batch import Batch
from relay_gym.envs.episodes import scenarios_for, split_options

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def make_vec_env(
    scenario: Any = None,
    n_envs: int | None = None,
    seed: int | None = None,
    *,
    num_envs: int | None = None,
    observation: str = "log",
    reward: str = "drift",
    choose_relay: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    action_mask_in_info: bool = False,
    disable_env_checker: bool | None = None,  # as in `gymnasium.make`, but there is no checker
    **settings: Any,
) -> "VecEnv":
    """A Stable-Baselines3 `VecEnv` on the batch kernel, with the arguments of `gym.make_vec`.

    The count is `n_envs` as in SB3, or `num_envs` as in Gymnasium, and 1 by default.
    Sub-environment i gets the seed `seed + i`, so keep seeds further apart than the count.
    An episode's last `info` has `episode`, as from SB3's `Monitor`.
    """
    checks.extra("train", "stable_baselines3")
    from relay_gym.agents.training.vec_env import RelayVecEnv

    counts = {count for count in (n_envs, num_envs) if count is not None} or {1}
    if len(counts) > 1:
        raise checks.InputError("give n_envs or num_envs, not both")
    options = split_options(settings) | ({"choose_relay": choose_relay} if choose_relay else {})
    scenarios = scenarios_for(counts.pop(), scenario, settings)
    batch = Batch(
        scenarios, reward, render_mode, action_mask_in_info, observation=observation, **options
    )
    envs = RelayVecEnv(batch, max_episode_steps)
    if seed is not None:
        envs.seed(seed)
    return envs
