"""Fitting the scorer to one mesh by evolution strategies, which `strategy` explains.

Beside the scorer's weights it learns offsets of the shift and the factor for each pair of link and
flow, and a potential for each queue, which acts like extra packets in it. Each generation has a
seed of its own, so resuming changes no draw.
"""

import concurrent.futures
import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from relay_gym.agents.kinds import facts_for, saved_basis
from relay_gym.agents.mesh.basis import Basis, refined_basis, tuned_basis
from relay_gym.agents.mesh.features import mesh_features
from relay_gym.agents.mesh.scorer import OPTIONAL_SHAPES, OUTPUTS, SHAPES, SHIFT, Scorer
from relay_gym.agents.saved import FILES, SavedAgent, remove_training, training_cost
from relay_gym.agents.shipped import folder_of, read_shipped
from relay_gym.agents.training import checkpoints
from relay_gym.agents.training.journal import TrainingRecord
from relay_gym.agents.training.settings import EPISODE_SEEDS, MODEL_SEEDS
from relay_gym.agents.training.strategy import EvolutionStrategy, unflatten
from relay_gym.agents.training.trials import PAIRS, initial_weights, play_pairs
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import versions
from relay_gym.mesh.description import Mesh

TRIALS = 2
"""The trials in a generation. It is fixed, so the result is the same on any number of cores."""
OFFSET_SCALE = 2.5
"""An offset acts alone, where a weight acts in a sum, so offsets take greater steps."""
LogScalar = Callable[[str, float, int], None]


@contextlib.contextmanager
def _tensorboard(folder: Path) -> Iterator[LogScalar]:
    """Yield a function that logs a name, a value and a step, if TensorBoard is installed."""
    if importlib.util.find_spec("tensorboard") is None:
        yield lambda *_: None
        return
    writer = importlib.import_module("tensorboard.summary").Writer(str(folder / "tensorboard"))
    with contextlib.closing(writer):
        yield writer.add_scalar


def _starting_agent(mesh: Mesh, start: str, is_released: bool) -> SavedAgent | None:
    """Return the shipped agent whose weights the training begins with, if there is one."""
    if start == "tuned":
        return None
    if start == "generalist":
        return read_shipped("mesh-generalist", *([1] if is_released else []))
    if mesh.is_lossy:
        raise InputError('start="learned" is for the meshes of the default suite')
    return read_shipped(folder_of(mesh), 1)


class EvolutionTrainer:
    """One training run by evolution strategies, on the journal's mesh and with its settings."""

    def __init__(self, journal: TrainingRecord, progress: Progress | None) -> None:
        self.journal, self.settings, self.progress = journal, journal.settings, progress
        assert isinstance(journal.scenario, Mesh)
        self.mesh = journal.scenario
        start = _starting_agent(self.mesh, self.settings.start, journal.is_released_scorer)
        self.basis = self._basis(start)
        self.features = mesh_features(self.mesh, self.basis)
        self.start_facts = {"start": training_cost(start.facts)} if start else {}
        optional = [] if journal.is_released_scorer else ["routes"]
        optional += ["losses"] if self.mesh.is_lossy else []
        self.shapes = SHAPES | {name: OPTIONAL_SHAPES[name] for name in optional}
        self.shapes["offsets"] = (len(self.features.fixed), OUTPUTS)
        self.shapes["potentials"] = self.mesh.graph.hops.shape  # (node, flow)
        weights: dict[str, Floats | Singles] = {n: np.zeros(x) for n, x in self.shapes.items()}
        if start is None:
            generator = np.random.default_rng(self.settings.seed_for(MODEL_SEEDS))
            weights |= initial_weights(generator, optional)
        else:
            weights |= {name: start.arrays[name] for name in weights if name in start.arrays}
            weights["offsets"] = weights["offsets"] / OFFSET_SCALE
        self.strategy = EvolutionStrategy(weights)

    def _basis(self, start: SavedAgent | None) -> Basis:
        """Return the rule to correct: that of an agent for this mesh, or else `tuned-plus`."""
        if self.journal.is_released_scorer:
            return tuned_basis(self.mesh, self.journal.resolve)
        if start is not None and start.facts["kind"] == "scorer":
            return saved_basis(start.facts, start.arrays)
        return refined_basis(self.mesh)

    def _arrays(self, vectors: Floats) -> dict[str, Singles]:
        """Return the scorer's arrays for flat weights, with potentials folded into the offsets."""
        arrays, graph = unflatten(vectors, self.shapes), self.mesh.graph
        offsets, potentials = arrays.pop("offsets"), arrays.pop("potentials")
        differences = potentials[..., graph.senders, :] - potentials[..., graph.receivers, :]
        offsets[..., SHIFT] += differences.reshape(offsets.shape[:-1])
        return arrays | {"offsets": OFFSET_SCALE * offsets}

    def _trial(self, noise: Floats, keys: Words) -> Floats:
        arrays = self._arrays(self.strategy.antithetic(self.settings.noise * noise))
        scorer = Scorer(self.mesh, arrays, self.journal.resolve, self.basis, self.features)
        return play_pairs(scorer, keys, self.settings.episode_steps)

    def _checkpoint(self, steps: int, log: LogScalar) -> None:
        facts = facts_for("scorer", self.mesh) | {"steps": steps, **self.start_facts}
        facts["resolve"] = self.journal.resolve
        if self.basis.rule:
            facts["rule"] = self.basis.rule
        arrays = self._arrays(self.strategy.weights)
        arrays |= {"prices": self.basis.prices, "drops": self.basis.drops}
        agent = SavedAgent(facts | {"versions": versions()}, arrays)
        metrics = self.journal.record(agent, steps)
        checkpoints.write(self.journal.folder, self.strategy, self.journal.state())
        for name, value in metrics.items():
            log(name, value, steps)

    def run(self) -> None:
        """Train up to the settings' number of steps, writing checkpoints into the folder."""
        journal, settings, strategy = self.journal, self.settings, self.strategy
        if journal.resumed:
            checkpoints.restore(journal.folder, strategy)
        else:
            remove_training(journal.folder, *FILES)
        steps = journal.steps
        with contextlib.ExitStack() as stack:
            stack.callback(journal.plot_curve)
            log = stack.enter_context(_tensorboard(journal.folder))
            pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(job_count(None)))
            if not journal.resumed:
                self._checkpoint(0, log)
            while steps < settings.steps:
                generator = np.random.default_rng(settings.seed_for(EPISODE_SEEDS, steps))
                noise = generator.normal(size=(TRIALS, PAIRS, len(strategy.weights)))
                keys = [draw_keys(generator, PAIRS) for _ in noise]
                differences = np.concatenate(list(pool.map(self._trial, noise, keys)))
                strategy.update(np.vstack(list(noise)), differences, settings.rate_at(steps))
                steps += TRIALS * 2 * PAIRS * settings.episode_steps
                if journal.checkpoint_is_due(steps) or steps >= settings.steps:
                    self._checkpoint(steps, log)
                if self.progress is not None:
                    self.progress(min(1, steps / settings.steps))
