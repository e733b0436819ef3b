import pkgutil

import pytest

from relay_gym import evaluate, load_scenario
from relay_gym.evaluation import unrolling
from relay_gym.registry import make_policy
from relay_gym.relay.kind import RELAY


@pytest.mark.parametrize(
    ("policy", "scenario", "delays"),
    [
        ("mws", "three-relay", False),
        ("rq-csma:guard=50", "three-relay", False),
        ("mws", load_scenario("one-relay-a", on_burst_lengths=5, arrivals="poisson"), True),
    ],
)
def test_kernels_for_one_shape_give_the_same_result_to_the_bit(
    monkeypatch, policy, scenario, delays
):
    def result(worth):
        monkeypatch.setattr(unrolling, "WORTH_UNROLLING", worth)
        return evaluate(policy, scenario, slots=500, warmup=30, runs=130, delays=delays)

    unrolled = result(0)
    assert unrolled == result(10**9) and unrolled.mean_backlog.mean > 0


def test_the_names_to_unroll_are_those_of_the_relay_step_and_of_max_weight():
    network = load_scenario("three-relay")
    policy = make_policy("mws", network)
    assert list(map(pkgutil.resolve_name, unrolling.UNROLLABLE)) == [RELAY.step, policy.rule]
    assert unrolling.is_worth_unrolling(policy, network, runs=128, slots=10**6)
    assert not unrolling.is_worth_unrolling(policy, load_scenario("grid-3"), runs=128, slots=10**6)
