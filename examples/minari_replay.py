"""Minari: record `tuned` as a data set, recover its environment, and replay every episode.

Minari writes to `~/.minari` unless `MINARI_DATASETS_PATH` is set, and recording needs JAX. To
replay an episode exactly, reset with the seed in its metadata. `env.spec` has the network that the
environment was made with. It is JSON even with NumPy rates, a `Scenario`, a `Mesh` or a `Trace`,
whose states it holds.
"""

import argparse
import os
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np

import relay_gym

DATASET = "relay/tuned-v0"
NETWORK = {"on_probs": np.array([0.4, 0.7]), "arrival_rates": np.array([0.5, 0.2])}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=20_000, help="slots to record")
parser.add_argument("--slots", type=int, default=5000, help="slots in each run of the evaluation")
parser.add_argument("--out", type=Path, default="runs/minari", help="the data set's folder")
args = parser.parse_args()
if (args.out / DATASET).exists():
    parser.error(f"{args.out / DATASET} exists: remove it, or give another --out")
# Minari would otherwise write to a hidden folder in your home.
os.environ["MINARI_DATASETS_PATH"] = str(args.out.resolve())
# It asks for an author and a link, which a data set needs only if it is published.
warnings.filterwarnings("ignore", "`(author|author_email|code_permalink|eval_env)` is set to None")

env = minari.DataCollector(gym.make("RelayNetwork-v0", choose_relay=True, **NETWORK))
tuned = relay_gym.baselines.make("tuned", env)
truncated = True
for step in range(args.steps):
    if truncated:
        observation, _ = env.reset(seed=step + 1)
        tuned.reset()
    observation, _, _, truncated, _ = env.step(tuned.predict(observation)[0])
env.create_dataset(DATASET, algorithm_name="tuned", description="tuned on a one-relay network")
env.close()

dataset = minari.load_dataset(DATASET, download=False)
recovered = dataset.recover_environment()
notes = dataset.storage.get_episode_metadata(dataset.episode_indices)
for episode, note in zip(dataset, notes, strict=True):
    first, _ = recovered.reset(seed=int(note["seed"]))
    observations, rewards, *_ = zip(*map(recovered.step, episode.actions), strict=True)
    np.testing.assert_array_equal([first, *observations], episode.observations)
    np.testing.assert_array_equal(rewards, episode.rewards)
print(f"{dataset.total_steps} slots in {args.out / DATASET} replay exactly")

# The simplest offline learner: do what was done in the nearest recorded state.
states = np.concatenate([episode.observations[:-1] for episode in dataset])
actions = np.concatenate([episode.actions for episode in dataset])
states, firsts = np.unique(states, axis=0, return_index=True)


def imitate(observation: np.ndarray) -> int:
    return actions[firsts[np.square(states - observation).sum(axis=1).argmin()]]


for name, policy in {"imitation": imitate, "tuned": "tuned"}.items():
    scenario = recovered.unwrapped.scenario
    backlog = relay_gym.evaluate(policy, scenario, slots=args.slots, choose_relay=True).mean_backlog
    print(f"{name}: mean backlog {backlog.mean:.1f} ({backlog.low:.1f} to {backlog.high:.1f})")
