"""The paper's claims, each with a verdict that is computed from what was measured."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from relay_gym.evaluation.result import Result
from relay_gym.evaluation.statistics import paired_difference
from relay_gym.relay.description import Scenario
from relay_gym.reports.text import figure, interval
from relay_gym.studies.paper.experiments import (
    CORNERS,
    EXPECTED,
    GAMMAS,
    ON_PROBS,
    POINTS,
    PRINTED_B,
    SHAPES,
)
from relay_gym.theory.capacity import boundary, load

LEAST_SLOTS = 1_000_000
"""For a verdict on stability."""
ROUNDING = 1e-9
FALSE_ALARM = 0.001


class Claim(NamedTuple):
    claim: str
    measured: str
    verdict: str
    source: str = "paper"


def _verdict(holds: bool, fails: bool) -> str:
    return "fails" if fails else "holds" if holds else "unclear"


def _exact(claim: str, measured: str, error: float) -> Claim:
    return Claim(claim, measured, _verdict(error <= ROUNDING, error > ROUNDING))


def _lemma_one(source: float, relay: float) -> Claim:
    rate, greatest = boundary(Scenario((source, relay), (0, 0)), 1, 0)[:-1].T
    lemma = source + relay * (1 - source) - rate
    if relay >= 0.5:
        lemma = np.where(rate < (1 - source) * (2 * relay - 1), (1 + source - rate) / 2, lemma)
    error = max(np.abs(lemma - greatest).max(), abs(rate[-1] - relay))
    claim = f"Lemma 1 gives the region at ρ = ({source}, {relay})"
    return _exact(claim, f"the edges differ by at most {error:.9f}", error)


def of_region() -> list[Claim]:
    claims = [_lemma_one(*on_probs) for on_probs in SHAPES]
    for name, rates in {**CORNERS, "B as printed": PRINTED_B}.items():
        found = load(Scenario(ON_PROBS, rates))
        claims.append(
            _exact(f"{name}, {rates}, is on the boundary", f"load {found:.4f}", abs(found - 1))
        )
    return claims


def of_product_form(rows: Sequence[Mapping[str, Any]]) -> Claim:
    errors = np.array([abs(row["measured"] - row["product_form"]) for row in rows])
    worst = (errors / [row["standard_error"] + ROUNDING for row in rows]).max()
    fails = worst > ndtri(1 - FALSE_ALARM / 2 / len(rows))
    measured = f"{len(rows)} shares, within {errors.max():.3f} and {worst:.1f} standard errors"
    return Claim("Theorem 1: the holder has the product form", measured, _verdict(not fails, fails))


def of_stability(results: Mapping[tuple[str, str], Result], slots: int) -> list[Claim]:
    claims, lost = [], []
    for (policy, point), said in EXPECTED.items():
        result = results[policy, point]
        found = result.stability if slots >= LEAST_SLOTS else "unclear"
        growth = interval(result.growth, sign="+")
        measured = f"{found}: backlog {figure(result.curve.mean[-1], 3)}, {growth} a slot"
        verdict = _verdict(found == said, found not in (said, "unclear"))
        source = "ours" if policy == "rq-csma-bp" else "paper"
        claims.append(Claim(f"{policy} is {said} at {point}", measured, verdict, source))
        if policy == "rq-csma" and found == "unstable" and load(POINTS[point]) < 1:
            lost.append(point)
    # One unstable point inside the region refutes it, and no number of stable ones proves it.
    measured = f"unstable at {' and at '.join(lost)}" if lost else "no unstable point found"
    return [Claim("rq-csma is throughput optimal", measured, _verdict(False, bool(lost))), *claims]


def of_ranking(results: Mapping[str, Sequence[Result]]) -> list[Claim]:
    claims = []
    for rival in ("q-csma", "ub"):
        pairs = zip(results["rq-csma"], results[rival], strict=True)
        gaps = [paired_difference(ours.mean_backlog, theirs.mean_backlog) for ours, theirs in pairs]
        lower = sum(gap.high < 0 for gap in gaps)
        higher = [f"{gamma:g}" for gamma, gap in zip(GAMMAS, gaps, strict=True) if gap.low > 0]
        measured = f"lower at {lower} of {len(gaps)}"
        measured += f", higher at γ = {', '.join(higher)}" if higher else ""
        verdict = _verdict(lower == len(gaps), bool(higher))
        claims.append(Claim(f"rq-csma has less backlog than {rival} at every γ", measured, verdict))
    return claims
