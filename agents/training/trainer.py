"""One training run with Stable-Baselines3. `models` describes the recipe."""

import contextlib
from collections.abc import Iterator

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from relay_gym.agents.saved import FILES, MODEL, remove_training
from relay_gym.agents.training import checkpoints
from relay_gym.agents.training.journal import TrainingRecord
from relay_gym.agents.training.models import new_model
from relay_gym.agents.training.sb3_export import export
from relay_gym.evaluation.workers import Progress
from relay_gym.files import atomic

PROGRESS_CALLS = 32
"""The steps of the vector environment between reports of progress."""


@contextlib.contextmanager
def _fast_torch_settings() -> Iterator[None]:
    """Run torch on one thread and without its checks of each distribution, inside this block.

    For networks this small both only cost time. One thread also makes the result the same on any
    number of cores.
    """
    distribution = torch.distributions.Distribution
    threads, validates = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validates)


class Trainer(BaseCallback):
    """A training run, which is also the callback that sets the learning rate and checkpoints."""

    def __init__(self, journal: TrainingRecord, progress: Progress | None) -> None:
        super().__init__()
        self.journal, self.settings, self.progress = journal, journal.settings, progress

    def run(self) -> None:
        """Train up to the settings' number of steps, writing checkpoints into the folder."""
        journal, folder = self.journal, self.journal.folder
        with _fast_torch_settings():
            self.model = new_model(journal.scenario, self.settings, journal.steps)
            if journal.resumed:
                checkpoints.restore(folder, self.model)
                self.model.num_timesteps = journal.steps
            else:
                remove_training(journal.folder, *FILES)
                checkpoints.write(folder, self.model, journal.state())
            self.model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
            try:
                if (left := self.settings.steps - journal.steps) > 0:
                    # DQN would log at every fourth episode, and all end in the same slot.
                    every = self.settings.n_envs if self.settings.algorithm == "dqn" else 1
                    self.model.learn(left, self, log_interval=every, reset_num_timesteps=False)
                    self._checkpoint()
            finally:
                self.logger.close()
                journal.plot_curve()

    def _on_rollout_start(self) -> None:
        rate = self.settings.rate_at(self.model.num_timesteps)
        self.model.lr_schedule = lambda _: rate
        if self.journal.checkpoint_is_due(self.model.num_timesteps):
            self._checkpoint()

    def _on_step(self) -> bool:
        if self.progress is not None and self.n_calls % PROGRESS_CALLS == 0:
            self.progress(min(1, self.num_timesteps / self.settings.steps))
        return True

    def _save_model(self) -> None:
        with atomic(self.journal.folder / MODEL) as scratch:
            self.model.save(scratch)

    def _checkpoint(self) -> None:
        journal = self.journal
        agent = export(self.model, journal.scenario, self.settings.decentralised)
        metrics = journal.record(agent, self.model.num_timesteps, self._save_model)
        checkpoints.write(journal.folder, self.model, journal.state())
        for name, value in metrics.items():
            self.logger.record(name, value)
        self.logger.dump(journal.steps)
