"""Above a backlog threshold `mws` takes over from another policy.

The pair is then `mws` in all but finitely many states, so it is stable wherever `mws` is. That is
at any load below 1 under full sensing, but not under every partial sensing. On a large mesh `gms`,
which has no such guarantee, takes over from a policy whose own schedules are not exact.
"""

import pkgutil
from collections.abc import Mapping

from relay_gym import checks
from relay_gym.core.network import Network
from relay_gym.policies.catalogue import GUARDS
from relay_gym.policies.policy import Decider, Policy

MAX_THRESHOLD = 2**60


class Guarded(Policy):
    """An `inner` policy, which MaxWeight overrules while the backlog is above `threshold`.

    With no threshold, the default of the network's kind applies.
    """

    central = True

    def __init__(self, inner: Policy, threshold: int | None) -> None:
        super().__init__(inner.scenario)
        guard_class = pkgutil.resolve_name(GUARDS[self.kind.name])
        self.inner, self.overruler = inner, guard_class(inner, threshold)
        self.name, self.notes = inner.name, inner.notes + self.overruler.notes
        self.options, self.action_options = inner.options, inner.action_options
        self.needs_channels, self.uses_rates = inner.needs_channels, inner.uses_rates
        self.compiled, self.slow = inner.compiled, inner.slow
        self.training, self.window = inner.training, inner.window

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        """Return the inner policy's deciders, and after them the guard's."""
        return self.inner.deciders(scenario, runs) + self.overruler.deciders(scenario, runs)

    def settings(self) -> dict[str, object]:
        """Return the inner policy's settings, and the threshold."""
        return {**self.inner.settings(), "guard": self.overruler.threshold}

    @property
    def schedules(self) -> str | None:
        """Whether the inner policy's schedules are "exact" or "greedy"."""
        return self.inner.schedules

    def overhead(self, scenario: Network) -> float:
        """Return the share of a slot that the inner policy's contention takes."""
        return self.inner.overhead(scenario)

    def fit(self, options: Mapping[str, object]) -> None:
        """Prepare the inner policy for an environment with these arguments."""
        self.inner.fit(options)
        self.options, self.action_options = self.inner.options, self.inner.action_options


def with_guard(policy: Policy, guard: int | bool) -> Policy:
    """Return the policy with this threshold in place of any: True is the default, False none."""
    inner = policy.inner if isinstance(policy, Guarded) else policy
    if isinstance(guard, bool):
        return Guarded(inner, None) if guard else inner
    return Guarded(inner, checks.whole("guard (or true or false)", guard, 0, MAX_THRESHOLD))
