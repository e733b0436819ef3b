import pytest

from relay_gym import evaluate, load_scenario, theory

MISHEARD = load_scenario(theory.scale_to_load("three-relay", 0.8), mishear_prob=0.01)


def test_recovery_is_off_by_default_and_mends_mishearing():
    usual, off, on = (
        evaluate(f"rq-csma-bp{setting}", MISHEARD, warmup=20_000)
        for setting in ("", ":recovery=false", ":recovery=true")
    )
    assert usual.mean_backlog.mean == off.mean_backlog.mean
    assert (usual.stability, on.stability) == ("unstable", "stable")
    assert on.data_collision_share.high < usual.data_collision_share.low


@pytest.mark.parametrize("name", ["rq-csma", "rq-csma-bp", "q-csma"])
def test_recovery_changes_nothing_without_collisions(name):
    off, on = (evaluate(name + setting, slots=2000) for setting in ("", ":recovery=true"))
    assert off.mean_backlog.mean == on.mean_backlog.mean
