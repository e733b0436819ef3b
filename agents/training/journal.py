"""What every training run keeps: its best agent, and its learning curve."""

import time
from collections.abc import Callable
from pathlib import Path

from relay_gym import checks
from relay_gym.agents.saved import SavedAgent
from relay_gym.agents.training.settings import EVALUATION_SEEDS, TrainSettings
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.files import Document, write_csv
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.solvers import has_quick_general_method
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy, playable_policies
from relay_gym.reports.curves import learning_curve
from relay_gym.reports.style import save_figure
from relay_gym.theory.dynamic_programming import optimum_at_hand

EVALUATION_RUNS = 16
DUE_SHARE = 0.98
"""Steps come in whole rollouts, so a checkpoint may be slightly early and not a rollout late."""


def rule_beneath(scenario: Network) -> str:
    """Return the name of the tuned rule whose schedules are as exact as a learner's are here."""
    is_greedy = isinstance(scenario, Mesh) and not has_quick_general_method(scenario)
    return "tuned:resolve=greedy" if is_greedy else "tuned"


def _hides_loss(result: Result) -> bool:
    return result.loss is not None and not result.is_comparable


def _rank(point: Document) -> tuple[float, float]:
    """Return what checkpoints are ordered by: any loss, and then the backlog."""
    return point.get("loss", 0), point["mean_backlog"]


class TrainingRecord:
    """The record of a training run, which evaluates each checkpoint and saves the best.

    All checkpoints, and the classical schedulers in `references`, play the same sample paths.

    Args:
        scenario: The network to train on.
        settings: The settings of the run.
        folder: Where the agent and its learning curve go.
        state: What `state` returned at the checkpoint to resume from, or None for a new run.
    """

    def __init__(
        self, scenario: Network, settings: TrainSettings, folder: Path, state: Document | None
    ) -> None:
        self.scenario, self.settings, self.folder = scenario, settings, folder
        self.resumed, state = state is not None, state or {}
        self.curve: list[Document] = state.get("curve", [])
        self.steps: int = state.get("steps", 0)
        slots, seed = settings.evaluation_slots, settings.seed_for(EVALUATION_SEEDS)
        self.plan = Plan(slots, EVALUATION_RUNS, seed, warmup=slots // 10)
        is_new_scorer = settings.algorithm == "es" and not self.resumed
        # A run that began before scorers corrected `tuned-plus` goes on as it began.
        self.is_released_scorer = self.resumed and state.get("corrects") is None
        self.measure = "loss" if scenario.is_lossy else "mean_backlog"
        self.resolve: str | None = "auto" if is_new_scorer else state.get("resolve")  # a scorer's
        tuned = "tuned" if self.resolve else rule_beneath(scenario)
        names = ["mws", tuned, *(["optimal"] if optimum_at_hand(scenario) else [])]
        if settings.algorithm == "es" and not self.is_released_scorer:
            names.append("tuned-plus")
        rules = playable_policies(names, scenario, {})
        results = {name: self._play(rule) for name, rule in rules.items()}
        self.references = {n: r.cost.mean for n, r in results.items() if not _hides_loss(r)}
        self._began = time.perf_counter() - state.get("seconds", 0)

    def _play(self, policy: Policy, guard: int | None = None) -> Result:
        guarded = make_policy(policy, self.scenario, {"guard": guard})
        return measure(guarded, self.scenario, self.plan)

    def checkpoint_is_due(self, steps: int) -> bool:
        """Return whether enough steps have passed since the last checkpoint."""
        return steps - self.steps >= self.settings.checkpoint_steps * DUE_SHARE

    def record(
        self, agent: SavedAgent, steps: int, save_model: Callable[[], None] = lambda: None
    ) -> dict[str, float]:
        """Evaluate the agent, add it to the learning curve, and return the metrics to log.

        If it is the best so far, its facts are completed, it is saved, and `save_model` is called.
        One that hoards packets has the loss 1 on the curve, so any other is preferred.
        """
        policy = agent.policy(self.scenario)
        result, self.steps = self._play(policy, policy.default_guard), steps
        cost = result.cost
        point = {"steps": steps, self.measure: cost.mean, "low": cost.low, "high": cost.high}
        if result.loss is not None:
            hoarded = dict.fromkeys(("loss", "low", "high"), 1.0) if _hides_loss(result) else {}
            point |= hoarded | {"mean_backlog": result.mean_backlog.mean}
        if all(_rank(point) < _rank(earlier) for earlier in self.curve):
            selection = {**vars(self.plan), self.measure: point[self.measure], **self.references}
            agent.facts.update(settings=vars(self.settings), selection=selection)
            agent.facts["seconds"] = self.state()["seconds"]
            save_model()
            agent.write(self.folder)
        self.curve.append(point)
        write_csv(self.folder / "learning-curve.csv", self.curve)
        costs, unit = {"mean": cost.mean, **self.references}, self.measure.removeprefix("mean_")
        return {f"eval/{name}_{unit}": value for name, value in costs.items()}

    def state(self) -> Document:
        """Return what a checkpoint must store for a later journal to go on from here."""
        return {
            "scenario": self.scenario.to_dict(),
            "settings": vars(self.settings),
            "steps": self.steps,
            "seconds": round(time.perf_counter() - self._began, 1),
            "curve": self.curve,
            "resolve": self.resolve,
            "corrects": None if self.is_released_scorer else "tuned-plus",
        }

    def plot_curve(self) -> None:
        """Save the learning curve as pictures, if it has a point, and warn if none is sound."""
        if self.curve and all(point.get("loss") == 1 for point in self.curve):
            checks.warn(
                "every checkpoint hoarded or lost all packets, so the saved agent is no use"
            )
        if self.curve:
            save_figure(learning_curve(self.curve, self.references), self.folder / "learning-curve")
