"""Measuring one policy on one scenario."""

import contextlib
import dataclasses
import warnings
from typing import Any

from relay_gym import checks
from relay_gym.core.jit import Words
from relay_gym.core.network import Network
from relay_gym.core.streams import draw_keys, network_keys, policy_generator
from relay_gym.evaluation.result import Result, result_of
from relay_gym.evaluation.workers import Progress, job_count, play
from relay_gym.evaluation.wrapped import Wrapped, single_runs, with_wrappers
from relay_gym.keywords import bundles
from relay_gym.policies.foreign import Foreign
from relay_gym.policies.inference import InferenceOptions, seeded
from relay_gym.policies.per_node import PerNode
from relay_gym.policies.policy import Policy
from relay_gym.policies.registry import make_policy
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario

MAX_SLOTS = 10**9
MAX_RUNS = 100_000


@dataclasses.dataclass(frozen=True)
class Plan:
    """How much to simulate, and on which sample paths."""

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
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def keys_for(seed: int, runs: int) -> tuple[Words, Words]:
    """The keys of the networks' streams, and of the policy's."""
    return network_keys(seed, runs), draw_keys(policy_generator(seed), runs)


def trace_notes(scenario: Network, plan: Plan) -> tuple[str, ...]:
    """A warning if the runs need more slots than a trace has."""
    length = min(map(len, scenario.traces), default=0)
    each = plan.warmup + plan.slots
    if not 0 < length < each * plan.runs:
        return ()
    how = f"repeats {each / length:,.1f} times in each run" if each > length else "repeats"
    return (
        f"A trace of {length:,} slots {how}: the runs need {each * plan.runs:,} slots in all. "
        "They share their channels, so the intervals understate the doubt about the real link.",
    )


def measure(
    policy: Policy,
    scenario: Network,
    plan: Plan,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Result:
    keys = keys_for(plan.seed, plan.runs)
    notes = (*trace_notes(scenario, plan), *policy.notes)
    inner = getattr(policy, "inner", policy)  # beneath any guard
    if isinstance(inner, Wrapped):
        slots = plan.warmup + plan.slots
        runs = single_runs(policy, scenario, keys, slots, plan.warmup if plan.delays else None)
        for doubt in inner.doubts(slots):
            warnings.warn(doubt, stacklevel=3)
            notes += (doubt,)
        with seeded(inner.agent, plan.seed):
            totals = inner.play(runs, plan.warmup, plan.seed, progress)
    else:
        scenarios = [scenario] * plan.runs
        with contextlib.ExitStack() as context:
            if isinstance(inner, Foreign | PerNode) and not inner.inference.deterministic:
                agents = inner.agents if isinstance(inner, PerNode) else [inner.agent]
                for index, agent in enumerate(agents):  # or all nodes would explore alike
                    context.enter_context(seeded(agent, plan.seed + (index << 64)))
            totals = play(
                policy, scenarios, *keys, plan.slots, plan.warmup, jobs, progress, plan.delays
            )
    return result_of(policy, scenario, totals, plan.slots, plan.warmup, notes)


@bundles(plan=Plan, inference=InferenceOptions)
def evaluate(
    policy: Any,
    scenario: ScenarioLike = None,
    *,
    plan: Plan,
    jobs: int | None = None,
    guard: int | bool | None = None,
    progress: Progress | None = None,
    inference: InferenceOptions,
) -> Result:
    """Run a policy from empty queues, and give its figures with 90% intervals across runs.

    Run i has the sample path of the i-th episode after `env.reset(seed=seed)`, for any policy.

    Args:
        policy: A name, with any settings as in "rq-csma:beta=1"; a saved agent's folder; an
            object with `predict`; a torch module; a function from an observation to an action;
            or a dictionary of the last three by the agents of `parallel_env`.
        scenario: A name, a file or a `Scenario`. By default the policy's own, or "three-relay".
        slots: Slots measured in each run.
        warmup: Slots played before those.
        jobs: Threads for a compiled policy; all cores by default. It changes no result.
        guard: A backlog above which `mws` takes over; False for no guard. True stands for
            300, or on a mesh 20 × nodes × flows × the greatest `batch` if that is more. By
            default saved agents have one, and other policies do not.
        delays: Follow every packet, for `packet_delays`.
        progress: Called with the share of the work done.

    The rest say how to call a function or another library's object: `policies.inference.InferenceOptions`.
    """
    jobs = job_count(jobs)
    if scenario is None and isinstance(policy, Policy):
        scenario = policy.scenario
    network = load_scenario(scenario)
    policy = with_wrappers(policy, network, inference)
    made = make_policy(policy, network, {} if guard is None else {"guard": guard}, inference)
    for note in trace_notes(network, plan):
        warnings.warn(note, stacklevel=2)
    return measure(made, network, plan, jobs, progress)
