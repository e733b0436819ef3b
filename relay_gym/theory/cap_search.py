"""The search for caps on the queues that are large enough not to matter to the optimum.

Rough solutions first show which queues grow long. Then the problem is solved closely, and again
with larger caps, until the answer stops moving. Each solution starts from the last one's values.
"""

import concurrent.futures
import math
import threading

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats, Ints
from relay_gym.core.streams import network_keys
from relay_gym.evaluation.simulation import Simulation
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View
from relay_gym.theory.capacity import load
from relay_gym.theory.table_policy import TablePolicy
from relay_gym.theory.value_iteration import CappedProblem, drain_slots

TOLERANCE = 0.002
"""Caps grow until that moves the answer by less than this share."""
CAP_GROWTH = 1.25
FIRST_CAP = 4
MAX_STATES = 5_000_000
SWEEPS_PER_DRAIN_SLOT = 2
"""The sweeps that convergence is expected to take, for each slot that full queues take to drain."""
ROUGH_UPDATES = 3e7
"""The work of a rough solution, in states times sweeps."""
UPDATES_PER_CHECK = 2e7
"""The work between two looks at the bounds."""
TRIAL_RUNS, TRIAL_SAMPLES, TRIAL_QUANTILE = 64, 1000, 0.998
"""A rough policy is simulated, and this quantile of its sampled queues suggests the next caps."""


class Search:
    """The search for one network. Setting `stop` from another thread raises `CancelledError`."""

    def __init__(self, scenario: Scenario, stop: threading.Event | None = None) -> None:
        self.scenario, self.stop = scenario, stop
        self.on_probs, self.rates = np.array(scenario.on_probs), np.array(scenario.arrival_rates)
        self.drain_slots = drain_slots(self.on_probs, self.rates)
        self.values: Floats | None = None

    def _expected_sweeps(self, caps: Ints) -> int:
        return 20 + int(SWEEPS_PER_DRAIN_SLOT * self.drain_slots @ caps)

    def _iterate(self, problem: CappedProblem, sweeps: int) -> tuple[float, float]:
        if self.stop is not None and self.stop.is_set():
            raise concurrent.futures.CancelledError
        return problem.iterate(sweeps)

    def _check_size(self, caps: Ints, limit: float) -> None:
        states = math.prod((caps + 1).tolist())
        if states > MAX_STATES or states * self._expected_sweeps(caps) > limit:
            raise InputError(
                f"no optimum: the problem is too large. At load {load(self.scenario):.4g} it needs "
                f"queues of {caps.tolist()} or more, so {states:,} states and about "
                f"{self._expected_sweeps(caps):,} sweeps. The limits are {MAX_STATES:,} states and "
                f"{limit:.0e} for the product"
            )

    def _lengths_reached(self, values: Floats) -> Ints:
        """Return the length that each queue rarely passes under the policy of these values."""
        keys = network_keys(0, TRIAL_RUNS)
        # Queues change more slowly near load 1, so the samples are then further apart.
        stride = int(np.clip(0.005 / (1 - load(self.scenario)) ** 2, 2, 200))
        policy, networks = TablePolicy(self.scenario, values), [self.scenario] * TRIAL_RUNS
        simulation = Simulation(policy, networks, keys, keys, TRIAL_SAMPLES * stride)
        view, samples = simulation.view, []
        assert isinstance(view, View)
        while simulation.slot < simulation.slots:
            simulation.advance(stride)
            samples.append(view.queues + view.relayed)
        return np.quantile(samples, TRIAL_QUANTILE, axis=(0, 2)).astype(np.int64) + 2

    def _first_caps(self, limit: float) -> Ints:
        """Return caps that a rough solution's queues stay under. It is quick, also to refuse."""
        caps = np.where(self.drain_slots > 0, FIRST_CAP, 0)
        # The busiest queue has a tail on the scale of 1 / (1 - load), whichever it is.
        tail = int(1 / (1 - load(self.scenario)))
        is_busiest = np.arange(len(caps)) == self.drain_slots.argmax()
        self._check_size(np.where(is_busiest, tail, caps), limit)
        while True:
            self._check_size(_grown(caps), limit)
            problem = CappedProblem(self.on_probs, self.rates, caps, self.values)
            affordable = int(ROUGH_UPDATES / problem.state_count)
            self._iterate(problem, max(min(self._expected_sweeps(caps), affordable), 100))
            self.values = problem.values()
            wanted = np.clip(self._lengths_reached(self.values), caps, 2 * caps)
            if (wanted == caps).all():
                return caps
            caps = wanted

    def _converge(self, caps: Ints) -> tuple[float, float]:
        """Solve for these caps, keep the values, and return the bounds on the optimum."""
        problem = CappedProblem(self.on_probs, self.rates, caps, self.values)
        sweeps = int(np.clip(UPDATES_PER_CHECK / problem.state_count, 10, 1000))
        low, high = self._iterate(problem, sweeps)
        while high - low > TOLERANCE / 2 * low:
            low, high = self._iterate(problem, sweeps)
        self.values = problem.values()
        return low, high

    def solve(self, expected_limit: float, final_limit: float) -> tuple[float, float, Floats]:
        """Return a lower and an upper bound on the optimum, and the relative values.

        Args:
            expected_limit: The most states times sweeps that the first caps may call for.
            final_limit: The same for the caps as they then grow.

        Raises:
            InputError: If the problem passes a limit.
        """
        if not self.rates.any():
            return 0, 0, np.indices((2,) * len(self.rates), float).sum(axis=0)
        caps = self._first_caps(expected_limit)
        answer = sum(self._converge(caps)) / 2
        while True:
            before, caps = answer, _grown(caps)
            self._check_size(caps, final_limit)
            low, high = self._converge(caps)
            answer = (low + high) / 2
            if (moved := abs(answer - before)) <= TOLERANCE * answer:
                assert self.values is not None
                return low - moved, high + moved, self.values


def _grown(caps: Ints) -> Ints:
    return np.ceil(caps * CAP_GROWTH).astype(np.int64)
