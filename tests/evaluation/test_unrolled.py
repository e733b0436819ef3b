import pytest

from relay_gym import evaluate, load_scenario
from relay_gym.evaluation import workers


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
        monkeypatch.setattr(workers, "WORTH_UNROLLING", worth)
        return evaluate(policy, scenario, slots=500, warmup=30, runs=130, delays=delays)

    unrolled = result(0)
    assert unrolled == result(10**9) and unrolled.mean_backlog.mean > 0
