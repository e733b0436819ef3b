"""Above a backlog threshold `mws` takes over from another policy.

The pair is then `mws` in all but finitely many states, so it is stable wherever `mws` is.
"""

from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mws import SCRATCH_ROWS, max_weight
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.core.state import View
from relay_gym.policies.compiled import Scheduler
from relay_gym.policies.policy import Decider, Policy
from relay_gym.scenarios.scenario import Scenario

THRESHOLD = 300
LIMIT, EXCESS, PROPOSAL, TAKEN = range(SCRATCH_ROWS, SCRATCH_ROWS + 4)


@entry
def overrule(view: View, memory: Ints, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    excess, proposal = memory[EXCESS], memory[PROPOSAL]
    for run in range(runs):
        excess[run] = -memory[LIMIT, run]
    for node in range(nodes):
        for run in range(runs):
            excess[run] += view.queues[node, run] + view.relayed[node, run]
    max_weight(view, memory, random, proposal)
    for run in range(runs):
        actions[run] = proposal[run] if excess[run] > 0 else actions[run]
        memory[TAKEN, run] += excess[run] > 0


class _Overruler(Scheduler):
    rule = staticmethod(overrule)

    def __init__(self, scenario: Scenario, threshold: int) -> None:
        super().__init__(scenario)
        self.threshold = threshold

    def new_memory(self, scenario: Scenario, runs: int) -> Ints:
        memory = np.zeros((TAKEN + 1, runs), np.int64)
        memory[LIMIT] = self.threshold
        return memory

    def counters(self, memory: Ints) -> dict[str, Ints]:
        return {"guarded": memory[TAKEN]}


class Guarded(Policy):
    central = True

    def __init__(self, inner: Policy, threshold: int) -> None:
        super().__init__(inner.scenario)
        self.inner, self.threshold = inner, threshold
        self.name, self.notes, self.observation = inner.name, inner.notes, inner.observation
        self.compiled, self.window = inner.compiled, inner.window
        self.choose_relay, self.uses_rates = inner.choose_relay, inner.uses_rates

    def deciders(self, scenario: Scenario, runs: int) -> list[Decider]:
        stages = (self.inner, _Overruler(scenario, self.threshold))
        return [decider for stage in stages for decider in stage.deciders(scenario, runs)]

    def settings(self) -> dict[str, Any]:
        return {**self.inner.settings(), "guard": self.threshold}

    def keep_to_basic_actions(self) -> None:
        self.inner.keep_to_basic_actions()
        self.choose_relay = False


def with_guard(policy: Policy, guard: int | bool) -> Policy:
    """The policy with this threshold in place of any that it had: True for the default."""
    inner = policy.inner if isinstance(policy, Guarded) else policy
    if isinstance(guard, bool):
        return Guarded(inner, THRESHOLD) if guard else inner
    return Guarded(inner, checks.whole("guard (or true or false)", guard, 0, 2**60))
