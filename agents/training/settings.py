"""The settings of a training run, which are saved with its agent."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.observing import REWARDS

ALGORITHMS = ("maskable-ppo", "ppo", "dqn", "es")
MAX_ROLLOUT = 2**22
# Without masks a learner must find out that a wasted slot is bad, which a long horizon hides.
SUITED: dict[str, dict[str, dict[str, Any]]] = {
    "relay network": {
        "maskable-ppo": {},
        "ppo": {"gamma": 0.99, "n_envs": 64, "rollout_steps": 128, "batch_size": 1024},
        "dqn": {"gamma": 0.99, "batch_size": 512, "learning_rate": 5e-4},
        "decentralised": {"steps": 2_000_000, "n_envs": 64, "checkpoint_steps": 200_000},
    },
    "mesh": {
        "es": {"steps": 30_000_000, "episode_steps": 1500, "learning_rate": 0.01}
        | {"checkpoint_steps": 2_500_000, "evaluation_slots": 20_000},
        "ppo": {"gamma": 0.99, "n_envs": 64, "rollout_steps": 128, "batch_size": 1024}
        | {"reward": "progress", "learning_rate": 3e-4, "evaluation_slots": 10_000},
    },
}
"""The ways to train on each kind of network, the default first, and the defaults that suit each."""


@dataclasses.dataclass(frozen=True)
class TrainSettings:
    algorithm: str = "maskable-ppo"
    steps: int = 1_000_000  # decisions in all; PPO rounds it up to whole rollouts
    seed: int = 0
    decentralised: bool = False  # learn a back-off rule that every node runs on its own view
    choose_relay: bool = False
    reward: str = "drift"
    n_envs: int = 128  # networks that step together
    episode_steps: int = 4000
    hidden: Sequence[int] = (64, 64)  # units in each hidden layer
    learning_rate: float = 1e-3  # it falls through the second half of the steps
    gamma: float = 0.998
    batch_size: int = 2048
    rollout_steps: int = 256  # PPO: slots between updates
    epochs: int = 4  # PPO
    gae_lambda: float = 0.9  # PPO
    entropy: float = 0.0  # PPO: the entropy bonus
    levels: int = 8  # decentralised: back-off levels to choose from
    checkpoint_steps: int = 100_000
    evaluation_slots: int = 40_000  # in each of the 16 runs that judge a checkpoint
    noise: float = 0.04  # es: the size of the changes that are tried
    start: str = "tuned"  # es: or "generalist"

    def __post_init__(self) -> None:
        def settle(name: str, check: Any, *allowed: Any) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), *allowed))

        if isinstance(self.algorithm, str):
            spelt = self.algorithm.lower().replace("_", "-").replace("maskableppo", "maskable-ppo")
            object.__setattr__(self, "algorithm", spelt)
        settle("algorithm", checks.choice, ALGORITHMS)
        settle("reward", checks.choice, (*REWARDS, "progress"))
        settle("start", checks.choice, ("tuned", "generalist"))
        settle("noise", checks.positive)
        settle("seed", checks.whole, 0)
        settle("learning_rate", checks.positive)
        settle("hidden", _layer_sizes)
        settle("levels", checks.whole, 1, 1000)
        for name in ("decentralised", "choose_relay"):
            settle(name, checks.flag)
        for name in ("steps", "n_envs", "episode_steps", "epochs", "checkpoint_steps"):
            settle(name, checks.whole, 1)
        for name in ("batch_size", "rollout_steps", "evaluation_slots"):
            settle(name, checks.whole, 2, 10**8)
        for name in ("gamma", "gae_lambda", "entropy"):
            settle(name, checks.number, 0, 1)
        if self.n_envs * self.rollout_steps > MAX_ROLLOUT:
            raise InputError(f"n_envs times rollout_steps must be at most {MAX_ROLLOUT:,}")
        if self.decentralised and (self.algorithm != "maskable-ppo" or self.choose_relay):
            raise InputError("decentralised training uses maskable-ppo, and no choose_relay")

    def rate_at(self, steps: int) -> float:
        return self.learning_rate * max(0.02, min(1, 2 * (1 - steps / self.steps)))

    def seed_for(self, *purpose: int) -> int:
        """A 63-bit seed, far from other purposes' and from any that a person would type."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(2, *purpose))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 1


def _layer_sizes(name: str, sizes: Any) -> tuple[int, ...]:
    sizes = sizes if checks.is_list(sizes) else [sizes]
    return tuple(checks.whole(f"each of {name}", size, 1, 4096) for size in sizes)


def with_defaults(given: dict[str, Any], kind: str = "relay network") -> TrainSettings:
    """The settings, with the defaults that suit the network and the way of training."""
    checks.keys("training setting", given, vars(TrainSettings()))
    ways = SUITED[kind]
    given = {
        "algorithm": "maskable-ppo" if given.get("decentralised") else next(iter(ways))
    } | given
    first = TrainSettings(**given)
    if (way := "decentralised" if first.decentralised else first.algorithm) not in ways:
        raise InputError(f"{way} cannot train on a {kind}. These can: {', '.join(ways)}")
    return TrainSettings(**ways[way] | given)
