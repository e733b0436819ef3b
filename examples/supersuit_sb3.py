"""SuperSuit and Stable-Baselines3: all nodes share one PPO model, and contend for each slot.

`PPO(seed=)` fails on SuperSuit's vector environment, so seed that with `envs.venv.reset(seed=)`.
Unseeded copies differ if they are made before the first reset. A step is one node's decision, so a
slot counts once for each node. Score the model with `deterministic=False`.
"""

import argparse
import os

# Keep the libraries' own files in sight.
os.environ["TORCHINDUCTOR_CACHE_DIR"] = "runs/cache"
os.environ["MPLCONFIGDIR"] = "runs/cache"

import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

import relay_gym

# A short window leaves few actions to explore, and collisions then rule out a load near 1.
SCENARIO = relay_gym.theory.scale_to_load("three-relay", 0.7)
WINDOW, COPIES = 8, 8

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=400_000, help="nodes' decisions to train on")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
args = parser.parse_args()
torch.set_num_threads(1)

nodes = supersuit.pettingzoo_env_to_vec_env_v1(relay_gym.parallel_env(SCENARIO, window=WINDOW))
envs = supersuit.concat_vec_envs_v1(nodes, COPIES, base_class="stable_baselines3")
# PPO(seed=) calls a method that SuperSuit's environment lacks, so seed the two apart.
envs.venv.reset(seed=1)
set_random_seed(0)

model = PPO("MlpPolicy", envs, 1e-3, n_steps=64, batch_size=512, n_epochs=4, gae_lambda=0.8)
model.set_logger(Logger(None, []))  # the default one leaves a temporary folder behind
model.learn(args.steps)

# Sampling, as in training, is what keeps nodes in like states from colliding again and again.
for name, policy in {"PPO at each node": model, "tuned, which is central": "tuned"}.items():
    backlog = relay_gym.evaluate(
        policy, SCENARIO, slots=args.slots, deterministic=False
    ).mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
