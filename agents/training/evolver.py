"""One training run by evolution strategies: the scorer, fitted to one mesh.

Beside the scorer's weights it learns a shift and a factor for each pair of link and flow, and
a height for each queue. Each generation has a seed of its own, so resuming changes no draw.
"""

import concurrent.futures
import contextlib
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from relay_gym.agents.kinds import facts_for
from relay_gym.agents.mesh.canonical import footing
from relay_gym.agents.mesh.features import mesh_features
from relay_gym.agents.mesh.scorer import SHAPES
from relay_gym.agents.saved import SavedAgent, read
from relay_gym.agents.shipped import FOLDER
from relay_gym.agents.training import checkpoints
from relay_gym.agents.training.journal import Journal
from relay_gym.agents.training.strategy import Strategy, named
from relay_gym.agents.training.trials import PAIRS, both_ways, first_weights, losses
from relay_gym.core.jit import Floats, Singles, Words
from relay_gym.core.streams import draw_keys
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.files import versions
from relay_gym.mesh.description import Mesh

BATCHES = 2
"""In a generation. It is fixed, so that the result is the same on any number of cores."""
OWN_SCALE = 2.5
"""The mesh's own numbers act alone, not in sums, so they take greater steps."""


@contextlib.contextmanager
def _tensorboard(folder: Path) -> Iterator[Callable[..., None]]:
    """A function that logs a name, a value and a step. The logs need the extra `train`."""
    if importlib.util.find_spec("tensorboard") is None:
        yield lambda *_: None
        return
    writer = importlib.import_module("tensorboard.summary").Writer(str(folder / "tensorboard"))
    with contextlib.closing(writer):
        yield writer.add_scalar


class Evolver:
    def __init__(self, journal: Journal, progress: Progress | None) -> None:
        self.journal, self.settings, self.progress = journal, journal.settings, progress
        self.mesh = cast(Mesh, journal.scenario)
        self.footing = footing(self.mesh)
        self.features = mesh_features(self.mesh, self.footing)
        self.start: dict[str, Any] = {}
        weights: Any = first_weights(np.random.default_rng(self.settings.seed_for(0)))
        if self.settings.start == "generalist":
            generalist = read(FOLDER / "mesh-generalist")
            weights = {name: generalist.arrays[name] for name in SHAPES}
            self.start = {"start": {key: generalist.facts[key] for key in ("steps", "seconds")}}
        own = {"pairs": (len(self.features.inputs), 2), "heights": self.mesh.graph.hops.shape}
        self.shapes = SHAPES | own
        self.strategy = Strategy.at(weights | {name: np.zeros(own[name]) for name in own})

    def _arrays(self, vectors: Floats) -> dict[str, Singles]:
        arrays, graph = named(vectors, self.shapes), self.mesh.graph
        offsets, heights = arrays.pop("pairs"), arrays.pop("heights")
        slopes = heights[..., graph.senders, :] - heights[..., graph.receivers, :]
        offsets[..., 0] += slopes.reshape(offsets.shape[:-1])
        return arrays | {"offsets": OWN_SCALE * offsets} | self.footing

    def _trial(self, noise: Floats, keys: Words) -> Floats:
        arrays = self._arrays(both_ways(self.strategy.vector, self.settings.noise * noise))
        return losses(self.mesh, self.features, arrays, keys, self.settings.episode_steps)

    def _checkpoint(self, steps: int, log: Callable[..., None]) -> None:
        facts = facts_for("scorer", self.mesh) | {"steps": steps, **self.start}
        agent = SavedAgent(facts | {"versions": versions()}, self._arrays(self.strategy.vector))
        figures = self.journal.record(agent, steps)
        checkpoints.write(self.journal.folder, self.strategy, self.journal.state())
        for name, value in figures.items():
            log(name, value, steps)

    def run(self) -> None:
        journal, settings, strategy = self.journal, self.settings, self.strategy
        if journal.resumed:
            checkpoints.restore(journal.folder, strategy)
        else:
            journal.clear_folder()
        steps = journal.steps
        with contextlib.ExitStack() as stack:
            stack.callback(journal.draw)
            log = stack.enter_context(_tensorboard(journal.folder))
            pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(job_count(None)))
            if not journal.resumed:
                self._checkpoint(0, log)
            while steps < settings.steps:
                generator = np.random.default_rng(settings.seed_for(1, steps))
                noise = generator.normal(size=(BATCHES, PAIRS, len(strategy.vector)))
                found = pool.map(self._trial, noise, [draw_keys(generator, PAIRS) for _ in noise])
                rate = settings.rate_at(steps)
                strategy.update(np.vstack(list(noise)), np.concatenate(list(found)), rate)
                steps += BATCHES * 2 * PAIRS * settings.episode_steps
                if journal.is_due(steps) or steps >= settings.steps:
                    self._checkpoint(steps, log)
                if self.progress is not None:
                    self.progress(min(1, steps / settings.steps))
