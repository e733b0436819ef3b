"""The settings of a training run, which are saved with its agent."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.observing import REWARDS
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh

ALGORITHMS = ("maskable-ppo", "ppo", "dqn", "es")
MAX_ROLLOUT = 2**22
MAX_MESH_BYTES = 16 * 2**30
"""The most memory that training on a mesh may be expected to need."""
ES_BYTES_PER_PAIR = 30_000
"""Evolution strategies keep the scorer's hidden units for each link and flow, in 64 runs."""
MIN_RATE_SHARE = 0.02
"""The learning rate falls no lower than this share of its first value."""
SEED_STREAM = 2
"""Keeps training's random draws apart from all others that use the same seed."""
MODEL_SEEDS, EPISODE_SEEDS, EVALUATION_SEEDS = range(3)
"""The purposes that `TrainSettings.seed_for` keeps apart."""
# Without masks a learner must find out that a wasted slot is bad, which a long horizon hides.
METHOD_DEFAULTS: dict[str, dict[str, Document]] = {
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
"""The training methods for each kind of network, the default first, and the settings of each."""


@dataclasses.dataclass(frozen=True)
class TrainSettings:
    """The settings of a training run, which `train` takes as keyword arguments.

    The defaults here are those of MaskablePPO on the relay network. `train` changes some of them
    to suit another algorithm or a mesh.

    Args:
        algorithm: "maskable-ppo", "ppo", "dqn", or "es" for evolution strategies.
        steps: The decisions to train on, rounded up to whole rollouts or generations.
        seed: The seed from which all of the run's seeds are derived.
        decentralised: Whether to learn a back-off rule that every node runs on its own view.
        choose_relay: Whether the agent picks the relay to forward to.
        reward: The environment's reward. Evolution strategies use the backlog or the loss itself.
        n_envs: The networks that step together.
        episode_steps: The slots in an episode.
        hidden: The units in each hidden layer of an SB3 model.
        learning_rate: The first learning rate. It falls through the second half of the steps.
        gamma: The discount factor.
        batch_size: The transitions in a minibatch.
        rollout_steps: For PPO, the slots between updates.
        epochs: For PPO, the passes over each rollout.
        gae_lambda: For PPO, the λ of generalised advantage estimation.
        entropy: For PPO, the weight of the entropy bonus.
        levels: For decentralised training, the back-off levels to choose from.
        checkpoint_steps: The steps between checkpoints.
        evaluation_slots: The slots in each of the 16 runs that evaluate a checkpoint.
        noise: For evolution strategies, the standard deviation of a perturbation.
        start: For evolution strategies, the policy to start from: "tuned" for the mesh's
            `tuned-plus`, "generalist", or on a mesh of the default suite "learned" (version 1).

    Raises:
        InputError: If a setting is out of range, or two do not go together.

    Example:
        >>> settings = TrainSettings(algorithm="PPO", steps=1000, hidden=[32, 32])
        >>> settings.algorithm, settings.hidden, settings.rate_at(750)
        ('ppo', (32, 32), 0.0005)
    """

    algorithm: str = "maskable-ppo"
    steps: int = 1_000_000
    seed: int = 0
    decentralised: bool = False
    choose_relay: bool = False
    reward: str = "drift"
    n_envs: int = 128
    episode_steps: int = 4000
    hidden: Sequence[int] = (64, 64)
    learning_rate: float = 1e-3
    gamma: float = 0.998
    batch_size: int = 2048
    rollout_steps: int = 256
    epochs: int = 4
    gae_lambda: float = 0.9
    entropy: float = 0.0
    levels: int = 8
    checkpoint_steps: int = 100_000
    evaluation_slots: int = 40_000
    noise: float = 0.04
    start: str = "tuned"

    def __post_init__(self) -> None:
        def validate(name: str, check: Callable[..., object], *allowed: object) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), *allowed))

        if isinstance(self.algorithm, str):
            name = self.algorithm.lower().replace("_", "-")
            object.__setattr__(self, "algorithm", name.replace("maskableppo", "maskable-ppo"))
        validate("algorithm", checks.choice, ALGORITHMS)
        validate("reward", checks.choice, (*REWARDS, "progress", "loss"))
        validate("start", checks.choice, ("tuned", "generalist", "learned"))
        validate("noise", checks.positive)
        validate("seed", checks.whole, 0)
        validate("learning_rate", checks.positive)
        validate("hidden", _layer_sizes)
        validate("levels", checks.whole, 1, 1000)
        for name in ("decentralised", "choose_relay"):
            validate(name, checks.flag)
        for name in ("steps", "n_envs", "episode_steps", "epochs", "checkpoint_steps"):
            validate(name, checks.whole, 1)
        for name in ("batch_size", "rollout_steps", "evaluation_slots"):
            validate(name, checks.whole, 2, 10**8)
        for name in ("gamma", "gae_lambda", "entropy"):
            validate(name, checks.number, 0, 1)
        if self.n_envs * self.rollout_steps > MAX_ROLLOUT:
            raise InputError(f"n_envs times rollout_steps must be at most {MAX_ROLLOUT:,}")
        if self.decentralised and (self.algorithm != "maskable-ppo" or self.choose_relay):
            raise InputError("decentralised training uses maskable-ppo, and no choose_relay")

    def check_memory(self, mesh: Mesh) -> None:
        """Refuse a mesh on which this training would need too much memory."""
        pairs = len(mesh.links) * len(mesh.flows)
        needed, advice = pairs * ES_BYTES_PER_PAIR, "Use fewer flows"
        if self.algorithm != "es":  # a rollout has each step's observation and action, in float32
            width = mesh.queue_count * (1 + mesh.has_deadlines) + len(mesh.links) + pairs
            needed = 4 * width * self.n_envs * self.rollout_steps
            advice += ", or lower n_envs or rollout_steps"
        if needed > MAX_MESH_BYTES:
            raise InputError(
                f"{self.algorithm} would need about {needed / 2**30:.0f} GiB for {mesh.size}, and "
                f"training is limited to {MAX_MESH_BYTES >> 30} GiB. {advice}"
            )

    def rate_at(self, steps: int) -> float:
        """Return the learning rate after this many steps: constant, then falling linearly."""
        return self.learning_rate * max(MIN_RATE_SHARE, min(1, 2 * (1 - steps / self.steps)))

    def seed_for(self, *purpose: int) -> int:
        """Return a 63-bit seed, far from other purposes' and from any that a person would type."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(SEED_STREAM, *purpose))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 1


def _layer_sizes(name: str, sizes: object) -> tuple[int, ...]:
    listed = checks.listed(name, sizes) if checks.is_list(sizes) else [sizes]
    return tuple(checks.whole(f"each of {name}", size, 1, 4096) for size in listed)


def with_defaults(
    chosen: Document, kind: str = "relay network", is_lossy: bool = False
) -> TrainSettings:
    """Return the chosen settings, with the defaults that suit the kind of network and the method.

    On a lossy network the default reward is "loss".

    Raises:
        InputError: If a setting is unknown or out of range, or the method does not suit the kind.
    """
    checks.keys("training setting", chosen, vars(TrainSettings()))
    methods = METHOD_DEFAULTS[kind]
    algorithm = "maskable-ppo" if chosen.get("decentralised") else next(iter(methods))
    chosen = {"algorithm": algorithm, **chosen}
    checked = TrainSettings(**chosen)
    method = "decentralised" if checked.decentralised else checked.algorithm
    if method not in methods:
        raise InputError(f"{method} cannot train on a {kind}. These can: {', '.join(methods)}")
    reward: Document = {"reward": "loss"} if is_lossy else {}
    return TrainSettings(**methods[method] | reward | chosen)
