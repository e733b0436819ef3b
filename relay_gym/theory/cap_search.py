"""Growing the queues' caps until they no longer matter to the optimum."""

import concurrent.futures
import math
import threading

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats, Ints
from relay_gym.core.streams import network_keys
from relay_gym.evaluation.simulation import Simulation
from relay_gym.relay.description import Scenario
from relay_gym.theory.capacity import load
from relay_gym.theory.table_policy import TablePolicy
from relay_gym.theory.value_iteration import CappedProblem, drain_slots

TOLERANCE = 0.002
"""Caps grow until that moves the answer by less than this share."""
GROWTH = 1.25
MAX_STATES = 5_000_000
SWEEPS_A_DRAIN = 2
SCOUTING_UPDATES = 3e7
BURST_UPDATES = 2e7


class Search:
    """Setting `stop` cancels it, from another thread."""

    def __init__(self, scenario: Scenario, stop: threading.Event | None = None) -> None:
        self.scenario, self.stop = scenario, stop
        self.on_probs, self.rates = np.array(scenario.on_probs), np.array(scenario.arrival_rates)
        self.drain = drain_slots(self.on_probs, self.rates)
        self.values: Floats | None = None

    def _sweeps(self, caps: Ints) -> int:
        return 20 + int(SWEEPS_A_DRAIN * self.drain @ caps)

    def _iterate(self, problem: CappedProblem, sweeps: int) -> tuple[float, float]:
        if self.stop is not None and self.stop.is_set():
            raise concurrent.futures.CancelledError
        return problem.iterate(sweeps)

    def _check_size(self, caps: Ints, limit: float) -> None:
        states = math.prod((caps + 1).tolist())
        if states > MAX_STATES or states * self._sweeps(caps) > limit:
            raise InputError(
                f"no optimum: the problem is too large. At load {load(self.scenario):.4g} it needs "
                f"queues of {caps.tolist()} or more, so {states:,} states and about "
                f"{self._sweeps(caps):,} sweeps. The limits are {MAX_STATES:,} states and "
                f"{limit:.0e} for the product"
            )

    def _lengths_reached(self, values: Floats) -> Ints:
        """What each queue rarely passes under these values' policy."""
        runs, keys = 64, network_keys(0, 64)
        stride = int(np.clip(0.005 / (1 - load(self.scenario)) ** 2, 2, 200))
        policy = TablePolicy(self.scenario, values)
        simulation = Simulation(policy, [self.scenario] * runs, keys, keys, 1000 * stride)
        seen = []
        while simulation.slot < simulation.slots:
            simulation.advance(stride)
            seen.append(simulation.view.queues + simulation.view.relayed)
        return np.quantile(seen, 0.998, axis=(0, 2)).astype(np.int64) + 2

    def _scout(self, limit: float) -> Ints:
        """Find from rough solutions which queues grow long. It is quick, also to refuse."""
        caps = np.where(self.drain > 0, 4, 0)
        # The busiest queue has a tail on the scale of 1 / (1 - load), whichever it is.
        tail = int(1 / (1 - load(self.scenario)))
        self._check_size(np.where(np.arange(len(caps)) == self.drain.argmax(), tail, caps), limit)
        while True:
            self._check_size(_grown(caps), limit)
            problem = CappedProblem(self.on_probs, self.rates, caps, self.values)
            affordable = int(SCOUTING_UPDATES / problem.grid.fresh.size)
            self._iterate(problem, max(min(self._sweeps(caps), affordable), 100))
            self.values = problem.values()
            wanted = np.clip(self._lengths_reached(self.values), caps, 2 * caps)
            if (wanted == caps).all():
                return caps
            caps = wanted

    def _bounds(self, caps: Ints) -> tuple[float, float]:
        problem = CappedProblem(self.on_probs, self.rates, caps, self.values)
        burst = int(np.clip(BURST_UPDATES / problem.grid.fresh.size, 10, 1000))
        low, high = self._iterate(problem, burst)
        while high - low > TOLERANCE / 2 * low:
            low, high = self._iterate(problem, burst)
        self.values = problem.values()
        return low, high

    def solve(self, expected_limit: float, final_limit: float) -> tuple[float, float, Floats]:
        """Bounds on the optimum, and its values. The limits are on states times sweeps: as
        scouting expects them, and as the caps then grow."""
        if not self.rates.any():
            return 0, 0, np.indices((2,) * len(self.rates), float).sum(axis=0)
        caps = self._scout(expected_limit)
        answer = sum(self._bounds(caps)) / 2
        while True:
            before, caps = answer, _grown(caps)
            self._check_size(caps, final_limit)
            low, high = self._bounds(caps)
            answer = (low + high) / 2
            if (moved := abs(answer - before)) <= TOLERANCE * answer:
                assert self.values is not None
                return low - moved, high + moved, self.values


def _grown(caps: Ints) -> Ints:
    return np.ceil(caps * GROWTH).astype(np.int64)
