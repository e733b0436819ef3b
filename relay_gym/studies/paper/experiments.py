"""The paper's experiments, declared as data, and the runs that they need.

In the paper's notation ρ is the channels' ON probabilities and λ the arrival rates, source first.
A *point* is a network at one λ. Q_0 and Q_1 are the source's and the relay's own queues, and R_1
holds the packets that the relay forwards.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.evaluation.measure import keys_for
from relay_gym.evaluation.result import Result, result_of
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, Totals, play
from relay_gym.policies.catalogue import CLASSICAL
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.relay.description import NAMED, Scenario
from relay_gym.relay.state import View

ON_PROBS = (0.4, 0.7)
LEMMA_ONE_CASES = (0.4, 0.3), ON_PROBS
"""ρ for Lemma 1's two cases: ρ_1 below a half, and above."""
CORNERS = {"A": (0.6, 0.2), "B": (0.4, 0.42), "C": (0.12, 0.7)}
"""λ at the corners of the capacity region for `ON_PROBS`."""
PRINTED_B = (0.4, 0.4)
"""B as the paper prints it, which lies inside the region."""
EPSILON = 0.01
HIGHEST_RATE = 0.8
SLOTS, RUNS = 10_000, 10
GAMMAS = tuple(round(0.02 * step, 2) for step in range(11))
"""With three relays, the source's arrival rate is 0.4 + γ."""
SAMPLES_PER_PATH = 500

NEAR_CORNERS = {
    f"{name} {sign} ε": Scenario(ON_PROBS, [round(rate + step, 10) for rate in rates])
    for sign, step in (("−", -EPSILON), ("+", EPSILON))
    for name, rates in CORNERS.items()
}
FAR, THREE_RELAYS = "0.8 × A", "three relays, γ = 0.2"
"""The paper gives no point for "far from the boundary". Ours has a load of 0.8."""
POINTS = {**NEAR_CORNERS, FAR: Scenario(ON_PROBS, (0.48, 0.16)), THREE_RELAYS: NAMED["three-relay"]}

# For each figure, the points of each policy.
QUEUE_PLOTS = {
    "rq-csma": {"rq-csma": list(NEAR_CORNERS)},
    "rq-csma-bp": {"rq-csma-bp": list(NEAR_CORNERS)},
    "q-csma-ub": {"q-csma": ["A − ε"], "ub": ["A − ε"]},
}
# What is said to be so, by the paper or (for rq-csma-bp) by us.
EXPECTED = {
    **{("rq-csma", p): "stable" if "−" in p else "unstable" for p in NEAR_CORNERS},
    **{(name, p): "unstable" for name in ("q-csma", "ub") for p in ("A − ε", FAR)},
    **{(name, THREE_RELAYS): "stable" for name in ("mws", "rq-csma")},
    **{(name, THREE_RELAYS): "unstable" for name in ("q-csma", "ub")},
    **{("rq-csma-bp", p): "stable" if "−" in p else "unstable" for p in NEAR_CORNERS},
    ("rq-csma-bp", THREE_RELAYS): "stable",
}


@dataclasses.dataclass(frozen=True)
class Study:
    """The runs of the paper's experiments.

    Attributes:
        seed: The seed of every experiment.
        jobs: The threads to use, or None for all cores.
        grid: The points along each side of a contour plot.
        long_slots: The length of the runs by which stability is judged.
    """

    seed: int = 0
    jobs: int | None = None
    grid: int = 41
    long_slots: int = 2_000_000

    @property
    def rates(self) -> Floats:
        """The arrival rates along each side of a contour plot."""
        return np.linspace(0, HIGHEST_RATE, self.grid).round(10)

    def _keys(self, points: int, runs: int) -> tuple[Words, Words]:
        """Return the networks' and the policy's keys, so that all points share sample paths."""
        network_keys, policy_keys = keys_for(self.seed, runs)
        return np.tile(network_keys, (points, 1)), np.tile(policy_keys, (points, 1))

    def _play(
        self, policy: Policy, points: Sequence[Scenario], slots: int, progress: Progress | None
    ) -> Totals:
        """Play `RUNS` runs at each point, all in one batch, and return their totals."""
        keys = self._keys(len(points), RUNS)
        scenarios = [point for point in points for _ in range(RUNS)]
        return play(policy, scenarios, *keys, slots, 0, self.jobs, progress)

    def contour(self, name: str, progress: Progress | None) -> Floats:
        """Return each run's mean backlog under the policy `name`, shaped (λ_0, λ_1, run)."""
        points = [Scenario(ON_PROBS, rates) for rates in itertools.product(self.rates, repeat=2)]
        totals = self._play(make_policy(name, points[0]), points, SLOTS, progress)
        return totals.whole["backlog"].sum(axis=0).reshape(self.grid, self.grid, RUNS) / SLOTS

    def results(
        self, name: str, points: Sequence[Scenario], slots: int, progress: Progress | None = None
    ) -> list[Result]:
        """Return what `evaluate` would give for the policy `name` at each point."""
        policy = make_policy(name, points[0])
        totals = self._play(policy, points, slots, progress)
        return [
            result_of(policy, point, totals.of(slice(index * RUNS, (index + 1) * RUNS)), slots, 0)
            for index, point in enumerate(points)
        ]

    def queues(self, name: str, points: Sequence[Scenario], slots: int) -> Ints:
        """Return one run at each point, shaped (point, sample, 4): slot, Q_0, Q_1 and R_1."""
        keys = self._keys(len(points), 1)
        simulation = Simulation(make_policy(name, points[0]), points, *keys, slots)
        view, samples = simulation.view, [np.zeros((4, len(points)), np.int64)]
        assert isinstance(view, View)  # the points are relay networks with full sensing
        while simulation.slot < slots:
            simulation.advance(slots // SAMPLES_PER_PATH)
            now = np.full(len(points), simulation.slot)
            samples.append(np.vstack([now, view.queues, view.relayed[1]]))
        return np.transpose(samples, (2, 0, 1))

    def against_gamma(self) -> dict[str, list[Result]]:
        """Return each classical policy's results with three relays, one for each of `GAMMAS`."""
        base = POINTS[THREE_RELAYS]
        rates = [(round(0.4 + gamma, 10), *base.arrival_rates[1:]) for gamma in GAMMAS]
        points = [Scenario(base.on_probs, each) for each in rates]
        return {name: self.results(name, points, SLOTS) for name in CLASSICAL}
