"""The paper's claims, each with a verdict that is computed from what was measured."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import paired_difference
from relay_gym.files import Document
from relay_gym.relay.description import Scenario
from relay_gym.reports.text import format_number, interval
from relay_gym.studies.paper import experiments
from relay_gym.theory.capacity import boundary, load

MIN_SLOTS_FOR_STABILITY = 1_000_000
ROUNDING = 1e-9
"""The error that floating-point arithmetic may leave in an exact claim."""
SIGNIFICANCE = 0.001
"""The chance that the test of the product form fails although the theorem holds."""

ClaimVerdict = Literal["holds", "fails", "unclear"]


class Claim(NamedTuple):
    """A statement, and what the experiments make of it.

    Attributes:
        claim: The statement.
        measured: The evidence, in words.
        verdict: Whether the evidence bears it out.
        source: "paper", or "ours" for a claim about `rq-csma-bp`, which is not in the paper.
    """

    claim: str
    measured: str
    verdict: ClaimVerdict
    source: str = "paper"


def _verdict(*, holds: bool, fails: bool) -> ClaimVerdict:
    if fails:
        return "fails"
    return "holds" if holds else "unclear"


def _exact(claim: str, measured: str, error: float) -> Claim:
    return Claim(claim, measured, _verdict(holds=error <= ROUNDING, fails=error > ROUNDING))


def _lemma_one(source: float, relay: float) -> Claim:
    """Compare Lemma 1's formula with the computed region, for these ON probabilities."""
    rate, greatest = boundary(Scenario((source, relay), (0, 0)), 1, 0)[:-1].T
    lemma = source + relay * (1 - source) - rate
    if relay >= 0.5:
        lemma = np.where(rate < (1 - source) * (2 * relay - 1), (1 + source - rate) / 2, lemma)
    error = max(np.abs(lemma - greatest).max(), abs(rate[-1] - relay))
    claim = f"Lemma 1 gives the region at ρ = ({source}, {relay})"
    return _exact(claim, f"the edges differ by at most {error:.9f}", error)


def of_region() -> list[Claim]:
    """Test Lemma 1 and the corners against the computed capacity region, with no simulation."""
    claims = [_lemma_one(*on_probs) for on_probs in experiments.LEMMA_ONE_CASES]
    for name, rates in {**experiments.CORNERS, "B as printed": experiments.PRINTED_B}.items():
        its_load = load(Scenario(experiments.ON_PROBS, rates))
        claim = f"{name}, {rates}, is on the boundary"
        claims.append(_exact(claim, f"load {its_load:.4f}", abs(its_load - 1)))
    return claims


def of_product_form(rows: Sequence[Document]) -> Claim:
    """Test Theorem 1 by a two-sided z test of every share, with Bonferroni's correction."""
    errors = np.array([abs(row["measured"] - row["product_form"]) for row in rows])
    worst = (errors / [row["standard_error"] + ROUNDING for row in rows]).max()
    fails = worst > ndtri(1 - SIGNIFICANCE / 2 / len(rows))
    measured = f"{len(rows)} shares, within {errors.max():.3f} and {worst:.1f} standard errors"
    claim = "Theorem 1: the holder has the product form"
    return Claim(claim, measured, "fails" if fails else "holds")


def of_stability(results: Mapping[tuple[str, str], Result], slots: int) -> list[Claim]:
    """Test each claim of stability, and throughput optimality, on runs of `slots` slots.

    `results` is keyed by policy and point, as `EXPECTED` is.
    """
    claims, unstable_points = [], []
    for (policy, point), expected in experiments.EXPECTED.items():
        result = results[policy, point]
        stability = result.stability if slots >= MIN_SLOTS_FOR_STABILITY else "unclear"
        growth = interval(result.growth, sign="+")
        final = format_number(result.curve.mean[-1], 3)
        measured = f"{stability}: backlog {final}, {growth} a slot"
        fails = stability not in (expected, "unclear")
        verdict = _verdict(holds=stability == expected, fails=fails)
        source = "ours" if policy == "rq-csma-bp" else "paper"
        claims.append(Claim(f"{policy} is {expected} at {point}", measured, verdict, source))
        if policy == "rq-csma" and stability == "unstable" and load(experiments.POINTS[point]) < 1:
            unstable_points.append(point)
    # One unstable point inside the region refutes it, and no number of stable ones proves it.
    where = " and at ".join(unstable_points)
    measured = f"unstable at {where}" if unstable_points else "no unstable point found"
    verdict = "fails" if unstable_points else "unclear"
    return [Claim("rq-csma is throughput optimal", measured, verdict), *claims]


def of_ranking(results: Mapping[str, Sequence[Result]]) -> list[Claim]:
    """Test that RQ-CSMA has less backlog than its rivals, by a paired t interval at each γ."""
    claims = []
    for rival in ("q-csma", "ub"):
        pairs = zip(results["rq-csma"], results[rival], strict=True)
        gaps = [paired_difference(ours.mean_backlog, theirs.mean_backlog) for ours, theirs in pairs]
        lower = sum(gap.high < 0 for gap in gaps)
        higher = [
            f"{gamma:g}" for gamma, gap in zip(experiments.GAMMAS, gaps, strict=True) if gap.low > 0
        ]
        measured = f"lower at {lower} of {len(gaps)}"
        if higher:
            measured += f", higher at γ = {', '.join(higher)}"
        verdict = _verdict(holds=lower == len(gaps), fails=bool(higher))
        claims.append(Claim(f"rq-csma has less backlog than {rival} at every γ", measured, verdict))
    return claims
