"""Tianshou: DQN that explores and chooses only among the actions that the mask allows.

Tianshou looks for the keys `obs` and `mask`, so give those to `wrappers.MaskInObservation`.
Versions 1.0 to 1.2 need Gymnasium 0.28, which is too old for relay-gym. Version 2 cannot be
installed with the `filelock` of `constraints.txt`, so the examples have pins of their own.
"""

import argparse
import os

# Keep the libraries' own files in sight.
os.environ["TORCHINDUCTOR_CACHE_DIR"] = "runs/cache"
os.environ["MPLCONFIGDIR"] = "runs/cache"

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import relay_gym
from relay_gym.wrappers import MaskInObservation

SCENARIO = "three-relay"
ENVS = 10

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=60_000, help="slots to train on")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
args = parser.parse_args()
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with the global generator)
torch.manual_seed(0)
torch.set_num_threads(1)


def make_env() -> gym.Env:
    # Under any other key Tianshou would not see the mask.
    env = gym.make("RelayNetwork-v0", scenario=SCENARIO)
    return MaskInObservation(env, observation_key="obs", mask_key="mask")


env = make_env()
values = Net(
    state_shape=env.observation_space["obs"].shape,
    action_shape=int(env.action_space.n),
    hidden_sizes=[64, 64],
)
policy = DiscreteQLearningPolicy(model=values, action_space=env.action_space, eps_training=0.1)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=5e-4), gamma=0.98, target_update_freq=50)

envs = DummyVectorEnv([make_env] * ENVS)
envs.seed(1)
collector = Collector(dqn, envs, VectorReplayBuffer(100_000, ENVS), exploration_noise=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=args.steps,
        collection_step_num_env_steps=100,
        update_step_num_gradient_steps_per_sample=0.05,
        batch_size=256,
        show_progress=False,
        verbose=False,
    )
)


@torch.no_grad()
def act(observations: np.ndarray, action_masks: np.ndarray) -> np.ndarray:
    return policy(Batch(obs=Batch(obs=observations, mask=action_masks), info=Batch())).act


for name, player in {"DQN": act, "tuned": "tuned"}.items():
    backlog = relay_gym.evaluate(player, SCENARIO, slots=args.slots, batched=True).mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
