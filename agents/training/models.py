"""Building Stable-Baselines3 models."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from relay_gym.agents.training.environments import make_vec_env
from relay_gym.agents.training.node_vec_env import NodeVecEnv
from relay_gym.agents.training.settings import TrainSettings
from relay_gym.agents.training.vec_env import OnTopOfVecEnv
from relay_gym.registry import fitting
from relay_gym.relay.local import local_size
from relay_gym.scenarios.kinds import kind_of


class Centred(BaseFeaturesExtractor):
    """Centres the observation inside the model, so that there is no wrapper to leave behind."""

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: spaces.Box) -> None:
        super().__init__(space, space.shape[0])
        is_flag = torch.as_tensor(space.high == 1)
        self.register_buffer("centre", torch.where(is_flag, 0.5, 1.0))
        self.register_buffer("scale", torch.where(is_flag, 2.0, 1.0))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.centre) * self.scale


def _environments(scenario: Any, settings: TrainSettings) -> VecEnv:
    if settings.decentralised:
        return NodeVecEnv(
            scenario, settings.n_envs, settings.levels, settings.reward, settings.episode_steps
        )
    # Beneath `OnTopOf` the rule has made the schedule, so any `resolve` will do.
    options: Any = {"resolve": "greedy"} if "resolve" in kind_of(scenario).interface.OPTIONS else {}
    return make_vec_env(
        scenario,
        settings.n_envs,
        reward=settings.reward,
        choose_relay=settings.choose_relay,
        max_episode_steps=settings.episode_steps,
        **options,
    )


def new_model(scenario: Any, settings: TrainSettings, steps_done: int) -> Any:
    envs, beneath = _environments(scenario, settings), {}
    if isinstance(envs.action_space, spaces.Box):  # scores are too many to learn from nothing
        rule = "tuned" if fitting(["mws"], scenario, {}) else "tuned:resolve=greedy"
        envs = on_top = OnTopOfVecEnv(envs, rule)
        beneath = {"on_top_of": on_top.shifter.rule.frozen(), "scale": on_top.shifter.scale}
    shape = {"features_extractor_class": Centred, "net_arch": list(settings.hidden)}
    common: dict[str, Any] = {
        "learning_rate": settings.learning_rate,
        "gamma": settings.gamma,
        "batch_size": settings.batch_size,
        "seed": settings.seed_for(0, steps_done) % 2**32,
        "device": "cpu",
    }
    model: Any
    if settings.algorithm == "dqn":
        model = DQN(
            "MlpPolicy",
            envs,
            buffer_size=100_000,
            learning_starts=min(10_000, settings.steps // 10),
            train_freq=1,
            target_update_interval=25 * settings.n_envs,
            policy_kwargs=shape,
            **common,
        )
    else:
        model = (PPO if settings.algorithm == "ppo" else MaskablePPO)(
            "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=settings.gamma),
            n_steps=settings.rollout_steps,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.entropy,
            policy_kwargs={**shape, "share_features_extractor": not settings.decentralised},
            **common,
        )
    if beneath:
        model.policy.log_std.data.fill_(-1.5)
        model.beneath = beneath  # it is saved in the zip, so that `evaluate` asks for the wrapper
    if settings.decentralised:  # the actor is blind to the state that follows a node's own view
        model.policy.pi_features_extractor.scale[local_size(scenario.nodes) :] = 0
    envs.seed(settings.seed_for(1, steps_done))
    return model
