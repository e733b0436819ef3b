"""Figures of an independent simulation, each with its standard error."""

import pytest
from support import assert_agrees

from relay_gym import evaluate, theory

FROM_EMPTY = {  # gms, and greedy sp-bp
    "two-source": ((6.81, 0.06), (6.16, 0.06)),
    "line": ((32.5, 0.4), (12.4, 0.2)),
    "grid-3": ((80.9, 1.2), (38.1, 1.0)),
    "grid-4": ((310, 3), (193, 3)),
    "random-16": ((134.9, 0.9), (12.5, 0.3)),
}
STEADY = {  # the load, and mws
    "wigmore-sh1": (0.839, (4.65, 0.01)),
    "wigmore-sh2": (0.931, (20.1, 0.1)),
    "wigmore-env2a": (0.833, (72.1, 0.1)),
    "stop-0": (0.792, (2.97, 0.01)),
    "stop-1": (0.812, (3.67, 0.01)),
    "stop-2": (0.952, (21.6, 0.4)),
}


@pytest.mark.parametrize("name", FROM_EMPTY)
def test_greedy_rules_from_empty_queues(name):
    policies = ("gms", "sp-bp:bias=2:metric=hops:resolve=greedy")
    for policy, expected in zip(policies, FROM_EMPTY[name], strict=True):
        assert_agrees(evaluate(policy, name, slots=5000, runs=100).mean_backlog, *expected)


@pytest.mark.parametrize("name", FROM_EMPTY)
def test_our_meshes_have_a_load_of_nine_tenths(name):
    _, low, high = theory.load_bounds(name)
    assert low - 0.005 <= 0.9 <= high + 0.005 and high - low < 0.02


@pytest.mark.parametrize("name", STEADY)
def test_networks_from_other_work(name):
    load, backlog = STEADY[name]
    assert theory.load(name) == pytest.approx(load, abs=0.0005)
    result = evaluate("mws", name, slots=50_000, warmup=10_000, runs=32)
    assert_agrees(result.mean_backlog, *backlog)
