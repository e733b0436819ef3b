"""Training a generalist on random networks, by evolution strategies.

Each trial plays a change of the weights and its opposite on one network and one sample path. The
logarithm of their backlogs' ratio weighs every network alike, whatever its size and load.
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
from relay_gym.agents.training.mesh_generalist import MeshEvolutionSettings, evolve
from relay_gym.agents.training.strategy import Strategy, named
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import PathLike, versions
from relay_gym.policies.guard import with_guard
from relay_gym.relay.description import Scenario
from relay_gym.theory.capacity import scale_to_load


@dataclasses.dataclass(frozen=True)
class EvolutionSettings:
    generations: int = 400
    trials: int = 96  # in a generation
    slots: int = 20_000  # in a trial
    networks: int = 4000
    noise: float = 0.06
    learning_rate: float = 0.015  # Adam's; it falls to 0
    clip: float = 0.05  # on the logarithm of the ratio, so that no one trial dominates
    seed: int = 0

    @property
    def slots_in_all(self) -> int:
        return self.generations * self.trials * 2 * self.slots


def random_network(
    generator: np.random.Generator, relays: int | None = None, load: float | None = None
) -> Scenario:
    """1 to 16 relays, source ρ 0.05 to 0.6, relay ρ 0.1 to 0.95, load 0.5 to 0.97, and 2% to 98%
    of the traffic at the source."""
    relays = relays or int(generator.integers(1, MAX_RELAYS + 1))
    on_probs = [generator.uniform(0.05, 0.6), *generator.uniform(0.1, 0.95, relays)]
    source = generator.uniform(0.02, 0.98)
    shares = generator.dirichlet(np.full(relays, generator.choice([0.3, 1, 10])))
    direction = Scenario(on_probs, [source, *(1 - source) * shares])
    return scale_to_load(direction, load or generator.uniform(0.5, 0.97))


def _training_network(generator: np.random.Generator) -> Scenario:
    """Few relays and high loads come up more often, as decisions matter most there."""
    relays = int(generator.integers(1, generator.choice([2, 4, MAX_RELAYS]) + 1))
    return random_network(generator, relays, 1 - 0.5 * 0.04 ** generator.uniform())


def _first_weights(generator: np.random.Generator) -> dict[str, Floats]:
    """Small random weights, and a plain rule to start from: deliver from long queues with poor
    channels, and forward from a long source queue to a short relay with a good one."""
    weights = {name: generator.normal(0, 0.25, shape) for name, shape in SHAPES.items()}
    weights["scores"] *= 0.2
    for name in ("fixed", "shared", "own"):
        weights[name][:, [DELIVER, FORWARD]] = 0
    log_on, constant = 2, 6
    weights["own"][0, [DELIVER, FORWARD]] = 0.5, -1.5
    weights["fixed"][log_on, [DELIVER, FORWARD]] = -2, 2
    weights["fixed"][constant, FORWARD] = -0.5
    weights["shared"][0, FORWARD] = 1
    return weights


def _log_backlog(vector: Floats, scenario: Scenario, keys: Words, slots: int) -> float:
    policy = with_guard(Generalist(scenario, named(vector, SHAPES)), True)
    simulation = Simulation(policy, [scenario] * len(keys), keys, keys, slots // len(keys))
    simulation.advance(simulation.slots)
    return math.log1p(simulation.totals()["backlog"].sum(dtype=float))


def _evolve(
    settings: EvolutionSettings,
    generator: np.random.Generator,
    pool: concurrent.futures.Executor,
    progress: Progress | None,
) -> dict[str, Singles]:
    networks = [_training_network(generator) for _ in range(settings.networks)]
    strategy = Strategy.at(_first_weights(generator))

    def trial(change: Floats, index: int, keys: Words) -> float:
        plus, minus = (
            _log_backlog(strategy.vector + side * change, networks[index], keys, settings.slots)
            for side in (settings.noise, -settings.noise)
        )
        return float(np.clip(plus - minus, -settings.clip, settings.clip))

    for age in range(1, settings.generations + 1):
        noise = generator.normal(size=(settings.trials, len(strategy.vector)))
        picks = generator.integers(len(networks), size=settings.trials)
        keys = [draw_keys(generator, 2) for _ in picks]
        losses = np.array(list(pool.map(trial, noise, picks, keys)))
        strategy.update(noise, losses, settings.learning_rate * (1 - age / settings.generations))
        if progress is not None:
            progress(age / settings.generations)
    return named(strategy.vector, SHAPES)


RECIPES: dict[str, tuple[str, Any, Any]] = {
    "relay": ("generalist", EvolutionSettings, _evolve),
    "mesh": ("mesh-generalist", MeshEvolutionSettings, evolve),
}


def train_generalist(
    out: PathLike,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    kind: str = "relay",
    **changes: float,
) -> SavedAgent:
    """Train and save a generalist for the `kind` "relay" or "mesh". `changes` are fields of
    `EvolutionSettings` or `MeshEvolutionSettings`."""
    saved_as, defaults, train = RECIPES[checks.choice("kind", kind, RECIPES)]
    checks.keys("training setting", changes, vars(defaults()))
    settings = defaults(**changes)
    for name in ("generations", "trials", "slots", "networks"):
        checks.whole(name, getattr(settings, name), 2)
    folder, began = claim_folder(out, overwrite), time.perf_counter()
    seed = checks.whole("seed", settings.seed, 0)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(4,)))
    with concurrent.futures.ThreadPoolExecutor(job_count(jobs)) as pool:
        arrays = train(settings, generator, pool, progress)
    took = {"steps": settings.slots_in_all, "seconds": round(time.perf_counter() - began, 1)}
    facts = {"kind": saved_as, **took, "settings": vars(settings), "versions": versions()}
    agent = SavedAgent(facts, arrays)
    agent.write(folder)
    if overwrite:
        remove_training(folder, MODEL)
    return agent
