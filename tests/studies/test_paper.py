from pathlib import Path

import numpy as np
import pytest
from support import SIGMAS, read_csv

from relay_gym import Scenario, evaluate
from relay_gym.studies.paper import claims
from relay_gym.studies.paper.experiments import EXPECTED, POINTS, Study
from relay_gym.studies.paper.product_form import holder_shares
from relay_gym.studies.paper.reproduce import reproduce


def test_theorem_one():
    rows = holder_shares(seed=0)
    # With all ON the pressures are 20, 8 and 15, so the odds are 2 : 0.8 : 1.5 : 1.
    assert np.allclose([row["product_form"] for row in rows[-4:]], np.array([2, 0.8, 1.5, 1]) / 5.3)
    for row in rows:
        assert abs(row["measured"] - row["product_form"]) <= SIGMAS * row["standard_error"]
    rows[-1]["measured"] += 0.05
    assert claims.of_product_form(rows).verdict == "fails"


def test_batched_points_are_what_evaluate_gives():
    points = [POINTS["A − ε"], POINTS["C + ε"]]
    for point, result in zip(points, Study(seed=3).results("rq-csma", points, 500), strict=True):
        assert result.mean_backlog == evaluate("rq-csma", point, slots=500, seed=3).mean_backlog


def test_verdicts_follow_from_what_was_measured():
    def verdicts(rate, slots):
        result = evaluate("mws", Scenario([0.4, 0.7], [rate, rate]), slots=20_000)
        found = claims.of_stability(dict.fromkeys(EXPECTED, result), slots)
        return [claim.verdict for claim in found[:2]], found[1].claim

    assert verdicts(0.1, 10**6) == (["unclear", "holds"], "rq-csma is stable at A − ε")
    assert verdicts(0.9, 10**6)[0] == ["fails", "fails"]
    assert verdicts(0.9, 10**5)[0] == ["unclear", "unclear"]


@pytest.mark.slow
def test_reproduce_writes_each_figure_with_its_data(cli):
    found = cli("reproduce --quick --json --seed 2 --out paper").json
    verdicts = {claim["claim"]: claim["verdict"] for claim in found["claims"]}
    assert verdicts["B, (0.4, 0.42), is on the boundary"] == "holds"
    assert verdicts["B as printed, (0.4, 0.4), is on the boundary"] == "fails"
    assert verdicts["rq-csma has less backlog than ub at every γ"] == "fails"
    pictures = [path for path in Path("paper").glob("*.png") if path.stem != "contours"]
    assert len(pictures) == 15
    assert all(p.with_suffix(".pdf").exists() and read_csv(p.with_suffix(".csv")) for p in pictures)
    row = read_csv("paper/contour-ub.csv")[7]
    assert (row["lambda_0"], row["lambda_1"]) == ("0.2", "0.4")
    expected = evaluate("ub", Scenario([0.4, 0.7], [0.2, 0.4]), slots=10_000, seed=2)
    assert float(row["mean_backlog"]) == expected.mean_backlog.mean


def test_a_stopped_run_leaves_an_earlier_one_as_it_was(tmp_path):
    def stop(share):
        raise KeyboardInterrupt

    (tmp_path / "regions.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, quick=True, progress=stop)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "regions.csv": "earlier"
    }
