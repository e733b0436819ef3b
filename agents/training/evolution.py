"""Training the generalist on random networks, by evolution strategies (Salimans et al., 2017).

Each trial plays a change of the weights and its opposite on one network and one sample path. The
logarithm of their backlogs' ratio weighs every network alike, whatever its size and load.
"""

import concurrent.futures
import dataclasses
import math

import numpy as np

from relay_gym import checks
from relay_gym.agents.relay.generalist import DELIVER, FORWARD, MAX_RELAYS, SHAPES, Generalist
from relay_gym.agents.saved import MODEL, SavedAgent, claim_folder, remove_training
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


def _first_weights(generator: np.random.Generator) -> Floats:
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
    return np.concatenate([part.ravel() for part in weights.values()])


def _named(vector: Floats) -> dict[str, Singles]:
    ends = np.cumsum([math.prod(shape) for shape in SHAPES.values()])
    parts = np.split(vector.astype(np.float32), ends[:-1])
    return {name: part.reshape(SHAPES[name]) for name, part in zip(SHAPES, parts, strict=True)}


def _log_backlog(vector: Floats, scenario: Scenario, keys: Words, slots: int) -> float:
    policy = with_guard(Generalist(scenario, _named(vector)), True)
    simulation = Simulation(policy, [scenario] * len(keys), keys, keys, slots // len(keys))
    simulation.advance(simulation.slots)
    return math.log1p(simulation.tally.backlog.sum())


def train_generalist(
    out: PathLike,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    **changes: float,
) -> SavedAgent:
    """Train and save a generalist. `changes` are fields of `EvolutionSettings`."""
    checks.keys("setting", changes, vars(EvolutionSettings()))
    settings = EvolutionSettings(**changes)  # type: ignore[arg-type]
    for name in ("generations", "trials", "slots", "networks"):
        checks.whole(name, getattr(settings, name), 2)
    folder = claim_folder(out, overwrite)
    seed = checks.whole("seed", settings.seed, 0)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(4,)))
    networks = [_training_network(generator) for _ in range(settings.networks)]
    vector = _first_weights(generator)
    momentum, power = np.zeros((2, len(vector)))

    def trial(change: Floats, index: int, keys: Words) -> float:
        plus, minus = (
            _log_backlog(vector + side * change, networks[index], keys, settings.slots)
            for side in (settings.noise, -settings.noise)
        )
        return float(np.clip(plus - minus, -settings.clip, settings.clip))

    with concurrent.futures.ThreadPoolExecutor(job_count(jobs)) as pool:
        for age in range(1, settings.generations + 1):
            noise = generator.normal(size=(settings.trials, len(vector)))
            picks = generator.integers(len(networks), size=settings.trials)
            keys = [draw_keys(generator, 2) for _ in picks]
            losses = np.array(list(pool.map(trial, noise, picks, keys)))
            gradient = (losses[:, None] * noise).mean(axis=0)
            momentum += 0.1 * (gradient - momentum)
            power += 0.01 * (gradient**2 - power)
            step = momentum / (1 - 0.9**age) / (np.sqrt(power / (1 - 0.99**age)) + 1e-12)
            vector -= settings.learning_rate * (1 - age / settings.generations) * step
            if progress is not None:
                progress(age / settings.generations)
    facts = {"kind": "generalist", "settings": vars(settings), "versions": versions()}
    agent = SavedAgent(facts, _named(vector))
    agent.write(folder)
    if overwrite:
        remove_training(folder, MODEL)
    return agent
