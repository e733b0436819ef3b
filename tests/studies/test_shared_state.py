"""A registered factory that loads each policy's weights into the same model."""

import pytest

import relay_gym

PLAN = {"scenario": "one-relay-b", "slots": 300, "runs": 2}


class Model:
    node = 0

    def predict(self, observation, deterministic=True):
        return self.node + 0 * observation[..., 0].astype(int), None


@pytest.fixture
def apart():
    """Each node's throughput when it alone is scheduled."""
    model = Model()

    def load(scenario, node=0):
        model.node = node
        return model

    relay_gym.register_policy("one-model", load)
    found = [relay_gym.evaluate(lambda _, n=n: n, **PLAN).throughput.mean for n in (0, 1)]
    assert found[0] != found[1]
    return found


def test_a_benchmark_plays_each_with_its_own_weights(apart):
    compared = relay_gym.benchmark(["one-model:node=0", "one-model:node=1"], **PLAN)
    assert [result.throughput.mean for result in compared.results] == apart


def test_a_sweep_plays_each_with_its_own_weights(apart):
    swept = relay_gym.sweep({"node": [0, 1]}, "out", ["one-model"], **PLAN)
    assert [row["throughput"] for row in swept.rows] == pytest.approx(apart)
