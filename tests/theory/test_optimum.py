import numpy as np
import pytest
from support import assert_agrees, make

from relay_gym import InputError, Scenario, baselines, evaluate, theory


# From relative value iteration that was run independently for this project's specification.
@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("one-relay-a", 16.3),
        ("one-relay-b", 17.4),
        ("one-relay-c", 27.7),
        ("three-relay", 7.81),
        (Scenario((0.4, 0.7, 0.8, 0.7), (0.4, 0.05, 0.05, 0.05)), 1.43),
        (Scenario((0.4, 0.7, 0.8, 0.7), (0.5, 0.05, 0.05, 0.05)), 2.25),
    ],
)
def test_the_optimum_is_the_reference_and_its_policy_attains_it(scenario, expected):
    found = theory.optimum(scenario)
    assert found.mean_backlog == pytest.approx(expected, rel=0.01)
    assert 0 < found.high - found.low < 0.01 * expected
    result = evaluate("optimal", scenario, slots=200_000, warmup=50_000, runs=64)
    assert_agrees(result.mean_backlog, found.mean_backlog)


@pytest.mark.parametrize(("on_probs", "rates"), [((0, 0.5), (0, 0.45)), ((0.5, 0), (0.45, 0))])
def test_the_bounds_hold_a_single_queues_closed_form(on_probs, rates):
    found = theory.optimum(Scenario(on_probs, rates))
    assert found.low <= 0.45 * 0.55 / 0.05 <= found.high


def test_the_policy_drains_queues_far_beyond_its_table():
    env = make(on_probs=[0.3, 0.6, 0.5], arrival_rates=[0.35, 0.05, 0.05], choose_relay=True)
    policy = baselines.make("optimal", env)
    seen, _ = env.reset(seed=0, options={"queues": [600, 300, 0], "relayed": [0, 300]})
    assert max(theory.optimum(env.unwrapped.scenario).caps) < 100
    backlogs = []
    for _ in range(8000):
        seen, *_, info = env.unwrapped.step(policy.predict(seen)[0])
        backlogs.append(info["backlog"])
    assert np.mean(backlogs[-500:]) < 10


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (Scenario([0.5] * 5, [0.1] * 5), "up to 3 relays"),
        (Scenario([0.4, 0.7], [0.6, 0.2]), "overloaded"),
        (Scenario([0.4, 0.7], [0.59999, 0.2]), "too large"),
        (Scenario([0.4, 0.7], [0.3, 0.2], on_burst_lengths=5), "independent from slot to slot"),
        (Scenario([0.4, 0.7], [0.3, 0.2], arrivals="poisson"), "Bernoulli"),
    ],
)
def test_refusals_give_their_reason(scenario, reason):
    with pytest.raises(InputError, match=reason):
        theory.optimum(scenario)
