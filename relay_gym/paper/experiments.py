"""The paper's experiments, declared as data, and the runs that they need."""

import dataclasses

import numpy as np

from relay_gym.core.jit import Floats, Ints
from relay_gym.evaluation.evaluate import Plan, keys_for, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, play
from relay_gym.policies.registry import CLASSICAL, make_policy
from relay_gym.scenarios.scenario import NAMED, Scenario

ON_PROBS = (0.4, 0.7)
SHAPES = (0.4, 0.3), ON_PROBS
"""ρ for Lemma 1's two cases: ρ_1 below a half, and above."""
CORNERS = {"A": (0.6, 0.2), "B": (0.4, 0.42), "C": (0.12, 0.7)}
PRINTED_B = (0.4, 0.4)
EPSILON = 0.01
HIGHEST_RATE = 0.8
SLOTS, RUNS = 10_000, 10
GAMMAS = tuple(round(0.02 * step, 2) for step in range(11))
SAMPLES = 500

NEAR_CORNERS = {
    f"{name} {sign} ε": Scenario(ON_PROBS, [round(rate + step, 10) for rate in rates])
    for sign, step in (("−", -EPSILON), ("+", EPSILON))
    for name, rates in CORNERS.items()
}
FAR, THREE_RELAYS = "0.8 × A", "three relays, γ = 0.2"
"""The paper gives no point for "far from the boundary". Ours has a load of 0.8."""
POINTS = {**NEAR_CORNERS, FAR: Scenario(ON_PROBS, (0.48, 0.16)), THREE_RELAYS: NAMED["three-relay"]}

QUEUE_PLOTS = {
    "rq-csma": [("rq-csma", point) for point in NEAR_CORNERS],
    "rq-csma-bp": [("rq-csma-bp", point) for point in NEAR_CORNERS],
    "q-csma-ub": [("q-csma", "A − ε"), ("ub", "A − ε")],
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
    """`grid` is the points along each side of a contour plot."""

    seed: int = 0
    jobs: int | None = None
    grid: int = 41
    long_slots: int = 2_000_000

    @property
    def rates(self) -> Floats:
        return np.linspace(0, HIGHEST_RATE, self.grid).round(10)

    def contour(self, policy: str, progress: Progress | None) -> Floats:
        """Each run's mean backlog, shaped (λ_0, λ_1, run). All points share their sample paths."""
        points = [
            Scenario(ON_PROBS, (source, relay)) for source in self.rates for relay in self.rates
        ]
        ours, its = (np.tile(part, (len(points), 1)) for part in keys_for(self.seed, RUNS))
        scenarios = [point for point in points for _ in range(RUNS)]
        made = make_policy(policy, points[0])
        totals = play(made, scenarios, ours, its, SLOTS, 0, self.jobs, progress)
        return totals.whole["backlog"].sum(axis=0).reshape(self.grid, self.grid, RUNS) / SLOTS

    def queues(self, policy: str, point: str, slots: int) -> Ints:
        """One run, as rows of (slot, Q_0, Q_1, R_1)."""
        scenario = POINTS[point]
        made = make_policy(policy, scenario)
        simulation = Simulation(made, [scenario], *keys_for(self.seed, 1), slots)
        rows = [[0, 0, 0, 0]]
        while simulation.slot < slots:
            simulation.advance(slots // SAMPLES)
            rows.append(
                [simulation.slot, *simulation.view.queues[:, 0], simulation.view.relayed[1, 0]]
            )
        return np.array(rows)

    def result(self, policy: str, scenario: Scenario, slots: int) -> Result:
        return measure(
            make_policy(policy, scenario), scenario, Plan(slots, RUNS, self.seed), self.jobs
        )

    def against_gamma(self) -> dict[str, list[Result]]:
        base = POINTS[THREE_RELAYS]
        rates = [(round(0.4 + gamma, 10), *base.arrival_rates[1:]) for gamma in GAMMAS]
        scenarios = [Scenario(base.on_probs, each) for each in rates]
        return {name: [self.result(name, s, SLOTS) for s in scenarios] for name in CLASSICAL}
