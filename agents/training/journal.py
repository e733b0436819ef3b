"""What every training run keeps: its judged checkpoints, its best agent and its learning curve."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relay_gym.agents.saved import FILES, SavedAgent, remove_training
from relay_gym.agents.training.settings import TrainSettings
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.statistics import Estimate
from relay_gym.files import write_csv
from relay_gym.registry import fitting, make_policy
from relay_gym.reports.curves import learning_curve
from relay_gym.reports.style import save_figure
from relay_gym.theory.dynamic_programming import optimum_at_hand

EVALUATION_RUNS = 16


class Journal:
    """`state` is that of the checkpoint to go on from, if any."""

    def __init__(
        self, scenario: Network, settings: TrainSettings, folder: Path, state: dict[str, Any] | None
    ) -> None:
        self.scenario, self.settings, self.folder = scenario, settings, folder
        self.resumed, state = state is not None, state or {}
        self.curve: list[dict[str, Any]] = state.get("curve", [])
        self.steps: int = state.get("steps", 0)
        slots = settings.evaluation_slots
        self.plan = Plan(slots, EVALUATION_RUNS, settings.seed_for(2), warmup=slots // 10)
        names = ["mws", "tuned", *(["optimal"] if optimum_at_hand(scenario) else [])]
        rivals = fitting(names, scenario, {}) or fitting(["tuned:resolve=greedy"], scenario, {})
        self.references = {name: self._judge(rival).mean for name, rival in rivals.items()}
        self._began = time.perf_counter() - state.get("seconds", 0)

    def _judge(self, policy: Any, guard: int | None = None) -> Estimate:
        made = make_policy(policy, self.scenario, {"guard": guard})
        return measure(made, self.scenario, self.plan).mean_backlog

    def clear_folder(self) -> None:
        remove_training(self.folder, *FILES)

    def is_due(self, steps: int) -> bool:
        return steps - self.steps >= self.settings.checkpoint_steps * 0.98

    def record(
        self, agent: SavedAgent, steps: int, keep_model: Callable[[], None] = lambda: None
    ) -> dict[str, float]:
        """Judge the agent, and save it if it is the best so far. Returns the figures to log."""
        policy = agent.policy(self.scenario)
        backlog, self.steps = self._judge(policy, policy.default_guard), steps
        if all(backlog.mean < earlier["mean_backlog"] for earlier in self.curve):
            selection = {**vars(self.plan), "mean_backlog": backlog.mean, **self.references}
            agent.facts.update(settings=vars(self.settings), selection=selection)
            agent.facts["seconds"] = self.state()["seconds"]
            keep_model()
            agent.write(self.folder)
        point = {"steps": steps, "mean_backlog": backlog.mean}
        self.curve.append({**point, "low": backlog.low, "high": backlog.high})
        write_csv(self.folder / "learning-curve.csv", self.curve)
        figures = {"mean": backlog.mean, **self.references}
        return {f"eval/{name}_backlog": value for name, value in figures.items()}

    def state(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.to_dict(),
            "settings": vars(self.settings),
            "steps": self.steps,
            "seconds": round(time.perf_counter() - self._began, 1),
            "curve": self.curve,
        }

    def draw(self) -> None:
        if self.curve:
            save_figure(learning_curve(self.curve, self.references), self.folder / "learning-curve")
