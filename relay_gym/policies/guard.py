"""Above a backlog threshold `mws` takes over from another policy.

The pair is then `mws` in all but finitely many states, so it is stable wherever `mws` is. That is
at any load below 1 under full sensing, but not under every partial sensing. On a mesh too large for
exact schedules `gms` takes over, which has no such guarantee.
"""

import pkgutil
from collections.abc import Mapping
from typing import Any

from relay_gym import checks
from relay_gym.core.network import Network
from relay_gym.policies.catalogue import GUARDS
from relay_gym.policies.policy import Decider, Policy


class Guarded(Policy):
    central = True

    def __init__(self, inner: Policy, threshold: int | None) -> None:
        super().__init__(inner.scenario)
        overruler = pkgutil.resolve_name(GUARDS[self.kind.name])
        self.inner, self.overruler = inner, overruler(inner.scenario, threshold)
        self.name, self.notes, self.options = inner.name, inner.notes, inner.options
        self.notes += self.overruler.notes
        self.needs_channels, self.slow = inner.needs_channels, inner.slow
        self.training = inner.training
        self.compiled, self.window = inner.compiled, inner.window
        self.action_options, self.uses_rates = inner.action_options, inner.uses_rates

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        return self.inner.deciders(scenario, runs) + self.overruler.deciders(scenario, runs)

    def settings(self) -> dict[str, Any]:
        return {**self.inner.settings(), "guard": self.overruler.threshold}

    def overhead(self, scenario: Network) -> float:
        return self.inner.overhead(scenario)

    def fit(self, options: Mapping[str, Any]) -> None:
        self.inner.fit(options)
        self.options, self.action_options = self.inner.options, self.inner.action_options


def with_guard(policy: Policy, guard: int | bool) -> Policy:
    """The policy with this threshold in place of any that it had: True for the default."""
    inner = policy.inner if isinstance(policy, Guarded) else policy
    if isinstance(guard, bool):
        return Guarded(inner, None) if guard else inner
    return Guarded(inner, checks.whole("guard (or true or false)", guard, 0, 2**60))
