"""Training a generalist on random networks, by evolution strategies, which `strategy` explains.

This module has the relay network's recipe, and `mesh_generalist` that of meshes. Here a trial plays
one antithetic pair on one network. The loss is the logarithm of the backlog, which weighs every
network alike, whatever its size and load.
"""

import concurrent.futures
import dataclasses
import math
import time
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.agents.relay.generalist import DELIVER, FORWARD, MAX_RELAYS, SHAPES, Generalist
from relay_gym.agents.saved import MODEL, SavedAgent, claim_folder, remove_training
from relay_gym.agents.training.mesh_generalist import MeshEvolutionSettings, evolve_mesh_generalist
from relay_gym.agents.training.strategy import EvolutionStrategy, unflatten
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import PathLike, versions
from relay_gym.policies.guard import with_guard
from relay_gym.relay.description import Scenario
from relay_gym.theory.capacity import scale_to_load

RUNS = 2
"""A trial's slots are shared between this many runs."""
SEED_STREAM = 4
"""Keeps these random draws apart from all others that use the same seed."""


@dataclasses.dataclass(frozen=True)
class EvolutionSettings:
    """The settings for training the relay network's generalist."""

    generations: int = 400
    trials: int = 96  # in a generation
    slots: int = 20_000  # for each side of a trial's antithetic pair
    networks: int = 4000  # random networks, from which each trial picks one
    noise: float = 0.06  # σ, the standard deviation of a perturbation
    learning_rate: float = 0.015  # Adam's; it falls to 0
    clip: float = 0.05  # on a pair's difference in loss, so that no one trial dominates
    seed: int = 0

    @property
    def total_slots(self) -> int:
        """The slots that the whole training simulates."""
        return self.generations * self.trials * 2 * self.slots


def random_network(
    generator: np.random.Generator, relays: int | None = None, load: float | None = None
) -> Scenario:
    """Return a random relay network, with this many relays and this load if they are given.

    Otherwise it has 1 to 16 relays and a load of 0.5 to 0.97. The source's ρ is 0.05 to 0.6, a
    relay's is 0.1 to 0.95, and 2% to 98% of the traffic arrives at the source.
    """
    relays = relays or int(generator.integers(1, MAX_RELAYS + 1))
    on_probs = [generator.uniform(0.05, 0.6), *generator.uniform(0.1, 0.95, relays)]
    source = generator.uniform(0.02, 0.98)
    shares = generator.dirichlet(np.full(relays, generator.choice([0.3, 1, 10])))
    direction = Scenario(on_probs, [source, *(1 - source) * shares])
    return scale_to_load(direction, load or generator.uniform(0.5, 0.97))


def _training_network(generator: np.random.Generator) -> Scenario:
    """Return a random network, most often with few relays and a high load, where choices matter."""
    relays = int(generator.integers(1, generator.choice([2, 4, MAX_RELAYS]) + 1))
    return random_network(generator, relays, 1 - 0.5 * 0.04 ** generator.uniform())


def _initial_weights(generator: np.random.Generator) -> dict[str, Floats]:
    """Return small random weights that hold a plain rule to start from.

    The rule delivers from long queues with poor channels, and forwards from a long source queue to
    a relay with a short queue and a good channel.
    """
    weights = {name: generator.normal(0, 0.25, shape) for name, shape in SHAPES.items()}
    weights["scores"] *= 0.2
    for name in ("fixed", "shared", "own"):
        weights[name][:, [DELIVER, FORWARD]] = 0
    log_on, constant, log_queue = 2, 6, 0  # the rows of these inputs of the generalist
    weights["own"][log_queue, [DELIVER, FORWARD]] = 0.5, -1.5
    weights["fixed"][log_on, [DELIVER, FORWARD]] = -2, 2
    weights["fixed"][constant, FORWARD] = -0.5
    weights["shared"][log_queue, FORWARD] = 1
    return weights


def _log_backlog(vector: Floats, scenario: Scenario, keys: Words, slots: int) -> float:
    """Return the loss of a vector of weights: the logarithm of its backlog, with the guard."""
    policy = with_guard(Generalist(scenario, unflatten(vector, SHAPES)), True)
    simulation = Simulation(policy, [scenario] * len(keys), keys, keys, slots // len(keys))
    simulation.advance(simulation.slots)
    return math.log1p(simulation.totals()["backlog"].sum(dtype=float))


def _evolve_relay_generalist(
    settings: EvolutionSettings,
    generator: np.random.Generator,
    pool: concurrent.futures.Executor,
    progress: Progress | None,
) -> dict[str, Singles]:
    networks = [_training_network(generator) for _ in range(settings.networks)]
    strategy = EvolutionStrategy(_initial_weights(generator))

    def trial(noise: Floats, index: int, keys: Words) -> float:
        plus, minus = (
            _log_backlog(weights, networks[index], keys, settings.slots)
            for weights in strategy.antithetic(settings.noise * noise)
        )
        return float(np.clip(plus - minus, -settings.clip, settings.clip))

    for generation in range(1, settings.generations + 1):
        noise = generator.normal(size=(settings.trials, len(strategy.weights)))
        picks = generator.integers(len(networks), size=settings.trials)
        keys = [draw_keys(generator, RUNS) for _ in picks]
        differences = np.array(list(pool.map(trial, noise, picks, keys)))
        rate = settings.learning_rate * (1 - generation / settings.generations)
        strategy.update(noise, differences, rate)
        if progress is not None:
            progress(generation / settings.generations)
    return unflatten(strategy.weights, SHAPES)


DEFAULTS: dict[str, Any] = {"relay": EvolutionSettings(), "mesh": MeshEvolutionSettings()}


def train_generalist(
    out: PathLike,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    kind: str = "relay",
    **changes: Any,
) -> SavedAgent:
    """Train one agent for all networks of a kind by evolution strategies, and save it.

    It needs no torch. It keeps no checkpoints, so it cannot be resumed.

    Args:
        out: The folder to save the agent in.
        overwrite: Whether to replace an agent that is in `out`.
        jobs: The number of threads, by default one for each core. It does not change the result.
        progress: Called after each generation with the share of the training that is done.
        kind: "relay" for relay networks, or "mesh" for meshes.
        **changes: Settings to change: `generations`, `trials` in a generation, `slots` in a trial,
            `networks` to train on, `noise`, `learning_rate`, `seed`, and for "relay" `clip`.
            `EvolutionSettings` and `MeshEvolutionSettings` have the defaults.

    Returns:
        The agent that was saved.

    Raises:
        InputError: If a setting is unknown, a count is below 2, or `out` holds an agent that may
            not be replaced.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     agent = train_generalist(folder, generations=2, trials=2, slots=100, networks=2)
        >>> agent.facts["kind"], agent.facts["steps"]
        ('generalist', 800)
    """
    defaults = DEFAULTS[checks.choice("kind", kind, DEFAULTS)]
    checks.keys("training setting", changes, vars(defaults))
    settings = dataclasses.replace(defaults, **changes)
    for name in ("generations", "trials", "slots", "networks"):
        checks.whole(name, getattr(settings, name), 2)
    folder, began = claim_folder(out, overwrite), time.perf_counter()
    seed = checks.whole("seed", settings.seed, 0)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(SEED_STREAM,)))
    with concurrent.futures.ThreadPoolExecutor(job_count(jobs)) as pool:
        if isinstance(settings, MeshEvolutionSettings):
            saved_as = "mesh-generalist"
            facts, arrays = evolve_mesh_generalist(settings, generator, pool, progress)
        else:
            saved_as, facts = "generalist", {}
            arrays = _evolve_relay_generalist(settings, generator, pool, progress)
    cost = {"steps": settings.total_slots, "seconds": round(time.perf_counter() - began, 1)}
    facts = {"kind": saved_as, **cost, **facts, "settings": vars(settings), "versions": versions()}
    agent = SavedAgent(facts, arrays)
    agent.write(folder)
    if overwrite:
        remove_training(folder, MODEL)
    return agent
