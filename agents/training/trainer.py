"""One training run: the learning loop, its checkpoints and its logs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from relay_gym.agents.saved import FILES, MODEL, remove_training
from relay_gym.agents.training import checkpoints
from relay_gym.agents.training.models import export, new_model
from relay_gym.agents.training.settings import TrainSettings
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.workers import Progress
from relay_gym.files import atomic, write_csv
from relay_gym.policies.registry import make_policy
from relay_gym.reports.curves import learning_curve
from relay_gym.reports.style import save_figure
from relay_gym.theory.dynamic_programming import optimum_at_hand

EVALUATION_RUNS = 16


@contextlib.contextmanager
def _lean_torch() -> Iterator[None]:
    """For networks this small, more threads and torch's checks of each distribution only cost
    time. One thread also makes the result the same on any number of cores."""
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
    """`state` is that of the checkpoint to go on from, if any."""

    def __init__(
        self,
        scenario: Any,
        settings: TrainSettings,
        folder: Path,
        state: dict[str, Any] | None,
        progress: Progress | None,
    ) -> None:
        super().__init__()
        self.scenario, self.settings, self.folder = scenario, settings, folder
        self.resumed, self.progress = state is not None, progress
        self.curve: list[dict[str, Any]] = state["curve"] if state else []
        self.saved_steps: int = state["steps"] if state else 0
        slots = settings.evaluation_slots
        self.plan = Plan(slots, EVALUATION_RUNS, settings.seed_for(2), warmup=slots // 10)

    def _judge(self, policy: Any, guard: int | None = None) -> Result:
        made = make_policy(policy, self.scenario, {"guard": guard})
        return measure(made, self.scenario, self.plan)

    def run(self) -> None:
        names = ["mws", "tuned", *(["optimal"] if optimum_at_hand(self.scenario) else [])]
        self.references = {name: self._judge(name).mean_backlog.mean for name in names}
        with _lean_torch():
            self.model = new_model(self.scenario, self.settings, self.saved_steps)
            if self.resumed:
                checkpoints.restore(self.folder, self.model)
                self.model.num_timesteps = self.saved_steps
            else:
                remove_training(self.folder, *FILES)
                self._write_checkpoint()
            self.model.set_logger(configure(str(self.folder / "tensorboard"), ["tensorboard"]))
            try:
                if (left := self.settings.steps - self.saved_steps) > 0:
                    # DQN would log at every fourth episode, and all end in the same slot.
                    every = self.settings.n_envs if self.settings.algorithm == "dqn" else 1
                    self.model.learn(left, self, log_interval=every, reset_num_timesteps=False)
                    self._checkpoint()
            finally:
                self.logger.close()
                if self.curve:
                    figure = learning_curve(self.curve, self.references)
                    save_figure(figure, self.folder / "learning-curve")

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps
        share = max(0.02, min(1, 2 * (1 - done / self.settings.steps)))
        rate = self.settings.learning_rate * share
        self.model.lr_schedule = lambda _: rate
        if done - self.saved_steps >= self.settings.checkpoint_steps * 0.98:
            self._checkpoint()

    def _on_step(self) -> bool:
        if self.progress is not None and self.n_calls % 32 == 0:
            self.progress(min(1, self.num_timesteps / self.settings.steps))
        return True

    def _checkpoint(self) -> None:
        agent = export(self.model, self.scenario, self.settings.decentralised)
        policy = agent.policy(self.scenario)
        backlog = self._judge(policy, policy.default_guard).mean_backlog
        self.saved_steps = self.model.num_timesteps
        point = {"steps": self.saved_steps, "mean_backlog": backlog.mean}
        if all(backlog.mean < earlier["mean_backlog"] for earlier in self.curve):
            selection = {**vars(self.plan), "mean_backlog": backlog.mean, **self.references}
            agent.facts.update(settings=vars(self.settings), selection=selection)
            with atomic(self.folder / MODEL) as scratch:
                self.model.save(scratch)
            agent.write(self.folder)
        self.curve.append({**point, "low": backlog.low, "high": backlog.high})
        self._write_checkpoint()
        write_csv(self.folder / "learning-curve.csv", self.curve)
        self.logger.record("eval/mean_backlog", backlog.mean)
        for name, value in self.references.items():
            self.logger.record(f"eval/{name}_backlog", value)
        self.logger.dump(self.saved_steps)

    def _write_checkpoint(self) -> None:
        state = {
            "scenario": self.scenario.to_dict(),
            "settings": vars(self.settings),
            "steps": self.saved_steps,
            "curve": self.curve,
        }
        checkpoints.write(self.folder, self.model, state)
