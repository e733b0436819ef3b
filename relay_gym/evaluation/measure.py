"""Measuring one policy on one scenario."""

import abc
import dataclasses
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from relay_gym import checks
from relay_gym.core.jit import Words
from relay_gym.core.network import Network
from relay_gym.core.streams import draw_keys, network_keys, policy_generator
from relay_gym.evaluation.result import Result, result_of
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, Totals, play
from relay_gym.policies.guard import Guarded
from relay_gym.policies.policy import Policy

MAX_SLOTS = 10**9
MAX_RUNS = 100_000


@dataclasses.dataclass(frozen=True)
class Plan:
    """How much to simulate, and on which sample paths.

    Attributes:
        slots: The slots that are measured in each run.
        runs: The number of independent runs.
        seed: It fixes the sample paths, and the policy's own random draws.
        warmup: The slots that are played before the measured ones.
        delays: Whether to follow every packet, to measure its delay.
    """

    slots: int = 100_000
    runs: int = 10
    seed: int = 0
    warmup: int = 0
    delays: bool = False

    def __post_init__(self) -> None:
        checked = {
            "slots": checks.whole("slots", self.slots, 1, MAX_SLOTS),
            "runs": checks.whole("runs", self.runs, 1, MAX_RUNS),
            "seed": checks.whole("seed", self.seed, 0),
            "warmup": checks.whole("warmup", self.warmup, 0, MAX_SLOTS),
            "delays": checks.flag("delays", self.delays),
        }
        vars(self).update(checked)  # as the class is frozen


def keys_for(seed: int, runs: int) -> tuple[Words, Words]:
    """Return the keys of the networks' random streams, and those of the policy's."""
    return network_keys(seed, runs), draw_keys(policy_generator(seed), runs)


def trace_notes(scenario: Network, plan: Plan) -> tuple[str, ...]:
    """Return a note if the runs need more slots than a trace has."""
    length = min(map(len, scenario.traces), default=0)
    each = plan.warmup + plan.slots
    if not 0 < length < each * plan.runs:
        return ()
    how = f"repeats {each / length:,.1f} times in each run" if each > length else "repeats"
    return (
        f"A trace of {length:,} slots {how}: the runs need {each * plan.runs:,} slots in all. "
        "They share their channels, so the intervals understate the doubt about the real link.",
    )


class Evaluation(NamedTuple):
    """The runs that one policy is to play."""

    policy: Policy  # with its guard, if it has one
    scenario: Network
    plan: Plan
    jobs: int | None
    progress: Progress | None

    def play_in_step(self) -> Totals:
        """Play the runs in batches, a slot at a time, and return their counts."""
        policy, scenario, plan, jobs, progress = self
        scenarios, keys = [scenario] * plan.runs, keys_for(plan.seed, plan.runs)
        return play(policy, scenarios, *keys, plan.slots, plan.warmup, jobs, progress, plan.delays)

    def separate_runs(self) -> list[Simulation]:
        """Return a new simulation for each run, for a caller that advances each at its own pace."""
        policy, scenario, plan, *_ = self
        slots, delays_from = plan.warmup + plan.slots, plan.warmup if plan.delays else None
        return [
            Simulation(policy, [scenario], network_key[None], policy_key[None], slots, delays_from)
            for network_key, policy_key in zip(*keys_for(plan.seed, plan.runs), strict=True)
        ]


class SelfPlayingPolicy(Policy):
    """A policy that takes charge of playing its runs, to prepare for them or to set their pace."""

    @abc.abstractmethod
    def play(self, evaluation: Evaluation) -> Totals:
        """Play all the runs, and return their counts."""

    def caveats(self, plan: Plan) -> Iterable[str]:
        """Return the reasons to distrust this policy's results under this plan."""
        return ()


def measure(
    policy: Policy,
    scenario: Network,
    plan: Plan,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Play a policy's runs from empty queues, and return their statistics."""
    evaluation = Evaluation(policy, scenario, plan, jobs, progress)
    notes = (*trace_notes(scenario, plan), *policy.notes)
    unguarded = policy.inner if isinstance(policy, Guarded) else policy
    if isinstance(unguarded, SelfPlayingPolicy):
        for caveat in unguarded.caveats(plan):
            warnings.warn(caveat, stacklevel=3)
            notes += (caveat,)
        totals = unguarded.play(evaluation)
    else:
        totals = evaluation.play_in_step()
    return result_of(policy, scenario, totals, plan.slots, plan.warmup, notes)
