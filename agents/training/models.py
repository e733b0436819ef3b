"""The Stable-Baselines3 models that `train` builds.

The default is proximal policy optimisation (PPO; Schulman et al., 2017) with invalid actions
masked, which is sb3-contrib's `MaskablePPO`. Its recipe, with the numbers in `TrainSettings`:

- The reward is the drift, the fall in backlog during a slot. It has the same best policy as minus
  the backlog, but stays small, and shows what this slot's action did.
- Rewards are divided by a running estimate of the returns' standard deviation.
- Observations are logarithms of queues, which the model itself centres.
- On a mesh the scores are too many to learn from nothing. So PPO learns a residual policy, whose
  actions are added to the pressures of `tuned`. It has no masks, and its reward is "progress",
  or on a lossy mesh "loss".
- In decentralised training all nodes share one actor, which sees a node's own view. The critic
  sees the whole state too.

DQN (Mnih et al., 2015) gets the same observations, and rewards that are not scaled.
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from relay_gym.agents.training.environments import make_vec_env
from relay_gym.agents.training.journal import rule_beneath
from relay_gym.agents.training.node_vec_env import NodeVecEnv
from relay_gym.agents.training.settings import EPISODE_SEEDS, MODEL_SEEDS, TrainSettings
from relay_gym.agents.training.vec_env import OnTopOfVecEnv, RelayVecEnv
from relay_gym.core.network import Network
from relay_gym.files import Document
from relay_gym.relay.description import Scenario
from relay_gym.relay.local import local_size
from relay_gym.scenarios.kinds import kind_of

RESIDUAL_LOG_STD = -1.5
"""A residual policy starts with little noise, so it explores near the rule that it corrects."""


class Centred(BaseFeaturesExtractor):
    """A features extractor that centres observations, so there is no wrapper to leave behind.

    An entry between 0 and 1 is mapped to between −1 and 1, and any other has 1 subtracted.
    """

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: spaces.Box) -> None:
        super().__init__(space, space.shape[0])
        is_flag = torch.as_tensor(space.high == 1)
        self.register_buffer("centre", torch.where(is_flag, 0.5, 1.0))
        self.register_buffer("scale", torch.where(is_flag, 2.0, 1.0))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the centred observations."""
        return (observations - self.centre) * self.scale


def _environments(scenario: Network, settings: TrainSettings) -> VecEnv:
    if settings.decentralised:
        assert isinstance(scenario, Scenario)
        return NodeVecEnv(
            scenario, settings.n_envs, settings.levels, settings.reward, settings.episode_steps
        )
    # Beneath `OnTopOf` the rule has made the schedule, so any `resolve` will do.
    has_solver = "resolve" in kind_of(scenario).interface.OPTIONS
    options: Document = {"resolve": "greedy"} if has_solver else {}
    return make_vec_env(
        scenario,
        settings.n_envs,
        reward=settings.reward,
        choose_relay=settings.choose_relay,
        max_episode_steps=settings.episode_steps,
        **options,
    )


def new_model(scenario: Network, settings: TrainSettings, steps_done: int) -> BaseAlgorithm:
    """Return an untrained model and its environments, seeded for a run that is this far on."""
    envs, base_rule = _environments(scenario, settings), {}
    if isinstance(envs, RelayVecEnv) and isinstance(envs.action_space, spaces.Box):
        envs = on_top = OnTopOfVecEnv(envs, rule_beneath(scenario))
        base_rule = {"on_top_of": on_top.shifter.rule.frozen(), "scale": on_top.shifter.scale}
    architecture = {"features_extractor_class": Centred, "net_arch": list(settings.hidden)}
    common: Document = {
        "learning_rate": settings.learning_rate,
        "gamma": settings.gamma,
        "batch_size": settings.batch_size,
        "seed": settings.seed_for(MODEL_SEEDS, steps_done) % 2**32,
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
            policy_kwargs=architecture,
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
            policy_kwargs={**architecture, "share_features_extractor": not settings.decentralised},
            **common,
        )
    if base_rule:
        model.policy.log_std.data.fill_(RESIDUAL_LOG_STD)
        model.beneath = base_rule  # it is saved in the zip, so that `evaluate` asks for the wrapper
    if isinstance(envs, NodeVecEnv):  # hide the state that follows a node's own view from the actor
        model.policy.pi_features_extractor.scale[local_size(envs.nodes) :] = 0
    envs.seed(settings.seed_for(EPISODE_SEEDS, steps_done))
    return model
