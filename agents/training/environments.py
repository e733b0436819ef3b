"""Environments for training with Stable-Baselines3."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.envs.batch import Batch
from relay_gym.envs.episodes import scenarios_for, split_options
from relay_gym.relay.actions import relay_choice
from relay_gym.scenarios.resolve import ScenarioLike

if TYPE_CHECKING:
    from relay_gym.agents.training.vec_env import RelayVecEnv


def make_vec_env(
    scenario: ScenarioLike | Sequence[ScenarioLike] = None,
    n_envs: int | None = None,
    seed: int | None = None,
    *,
    num_envs: int | None = None,
    observation: str = "log",
    reward: str | None = None,
    choose_relay: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    action_mask_in_info: bool = False,
    disable_env_checker: bool | None = None,
    **settings: object,
) -> "RelayVecEnv":
    """Return a Stable-Baselines3 `VecEnv` that steps many networks in one compiled call.

    It takes the arguments of `gym.make_vec`, and needs the extra `train`.

    Args:
        scenario: A network, or its name, file or table of settings. A list gives one to each
            sub-environment.
        n_envs: The number of sub-environments, 1 by default.
        seed: Sub-environment i gets the seed `seed + i`, so keep seeds further apart than `n_envs`.
        num_envs: Gymnasium's name for `n_envs`.
        observation: "log" for the logarithms of the queues, or "counts" for the queues themselves.
        reward: The name of the reward. None is "loss" on a lossy mesh, which is minus the packets
            lost, and elsewhere "drift", the fall in backlog during the slot.
        choose_relay: On the relay network, whether the agent picks the relay to forward to.
        render_mode: How `render` shows a network, as in `gym.make`.
        max_episode_steps: The slots after which an episode is truncated.
        action_mask_in_info: Whether each `info` has an `action_mask`.
        disable_env_checker: Accepted as in `gym.make`, though there is no checker to disable.
        **settings: Changes to the scenario, such as `load`, and the environment's other options,
            such as `resolve`.

    Returns:
        The environments. An episode's last `info` has `episode`, as from SB3's `Monitor`.

    Raises:
        InputError: If an argument is unknown or out of range, or SB3 is not installed.

    Example:
        >>> envs = make_vec_env("three-relay", n_envs=4, seed=0)
        >>> len(envs.reset())
        4
    """
    checks.extra("train", "stable_baselines3")
    from relay_gym.agents.training.vec_env import RelayVecEnv

    counts = {count for count in (n_envs, num_envs) if count is not None} or {1}
    if len(counts) > 1:
        raise checks.InputError("give n_envs or num_envs, not both")
    options = split_options(settings) | (relay_choice(choose_relay) if choose_relay else {})
    scenarios = scenarios_for(counts.pop(), scenario, settings)
    batch = Batch(
        scenarios, reward, render_mode, action_mask_in_info, observation=observation, **options
    )
    envs = RelayVecEnv(batch, max_episode_steps)
    if seed is not None:
        envs.seed(seed)
    return envs
