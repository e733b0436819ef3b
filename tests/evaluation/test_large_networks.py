"""Verdicts and sums where there are many queues, or many packets."""

import pytest

from relay_gym import Mesh, Scenario, evaluate
from relay_gym.evaluation import simulation, stability


def line(nodes, rate, batch=1):
    links = [{"sender": n, "receiver": n + 1, "capacity": batch} for n in range(nodes - 1)]
    flow = {"source": 0, "destination": nodes - 1, "rate": rate * batch, "batch": batch}
    return Mesh(links, [flow], interference="none")


@pytest.mark.parametrize(("nodes", "batch"), [(90, 50), (10, 10**4)])
def test_a_stable_line_that_is_still_filling_is_not_called_unstable(nodes, batch):
    result = evaluate("mws", line(nodes, 0.7, batch), slots=3000, runs=4)
    assert result.curve.mean[-1] > 1000
    assert result.stability == "unclear"


def test_many_queues_that_are_still_filling_are_not_called_unstable():
    mesh = Mesh.random(100, 20, load=0.7, seed=0, interference="none")
    assert evaluate("mws", mesh, slots=10_000, runs=3).stability == "unclear"


def test_a_large_mesh_that_is_overloaded_is_unstable():
    mesh = line(200, 0.7).changed({"on_probs": 0.5})
    assert evaluate("mws", mesh, slots=3000, runs=4).stability == "unstable"


@pytest.mark.parametrize("arrivals", ["bernoulli", "poisson"])
def test_a_small_network_of_single_packets_has_the_least_threshold(arrivals):
    assert (
        stability.max_transient_backlog(Scenario([0.4, 0.7], [0.5, 0.01], arrivals=arrivals))
        == 1000
    )


def test_a_run_too_short_for_a_verdict_does_not_wait_for_the_load(monkeypatch):
    monkeypatch.setattr(stability, "least_load", lambda network: pytest.fail("it was solved"))
    assert evaluate("gms", "line", slots=100).stability == "unclear"


def test_a_sum_of_backlogs_may_pass_an_int64(monkeypatch):
    monkeypatch.setattr(simulation, "BINS", 1)  # so that a short run's sum passes it
    monkeypatch.setattr(stability, "MIN_SLOTS", 10**9)
    slots, batch = 5_000_000, 10**6
    flow = {"source": 0, "destination": 1, "rate": batch, "batch": batch}
    result = evaluate("gms", Mesh([{"sender": 0, "receiver": 1}], [flow]), slots=slots, runs=1)
    assert result.mean_backlog.mean == pytest.approx((batch - 1) * (slots + 1) / 2 + 1, rel=1e-12)


def test_moving_the_sums_changes_no_figure(monkeypatch):
    usual = evaluate("mws", slots=3000, warmup=500, runs=3)
    monkeypatch.setattr(simulation, "MOST_TALLIED", 10**6)
    assert evaluate("mws", slots=3000, warmup=500, runs=3) == usual
