"""What training reaches on `three-relay`: the default for five seeds, and PPO with no tuning."""

import tempfile
import time
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO

import relay_gym
from relay_gym import agents


def backlog(policy: Any) -> float:
    plan: dict[str, Any] = {"slots": 250_000, "warmup": 25_000, "runs": 16, "seed": 1000}
    return relay_gym.evaluate(policy, guard=False, **plan).mean_backlog.mean


def report(label: str, folder: Any, started: float) -> None:
    seconds, found = time.perf_counter() - started, backlog(folder)
    print(f"{label}: {seconds:.0f} s, {found:.2f}, {found / best - 1:+.1%}", flush=True)


best = backlog("optimal")
with tempfile.TemporaryDirectory() as scratch:
    for algorithm, seed in [*(("maskable-ppo", n) for n in range(1, 6)), ("ppo", 1), ("dqn", 1)]:
        now = time.perf_counter()
        out = agents.train(out=scratch, algorithm=algorithm, seed=seed, overwrite=True)
        report(f"{algorithm}, seed {seed}", out, now)
    for reward in ("drift", "backlog"):
        now = time.perf_counter()
        model = PPO("MlpPolicy", gym.make("RelayNetwork-v0", reward=reward), seed=0).learn(200_000)
        report(f"untuned PPO, {reward}", agents.save(model, scratch, overwrite=True), now)
