import collections
import math

import numpy as np
import pytest
from support import assert_agrees, make

from relay_gym import Scenario, baselines, evaluate


def test_a_single_queue_has_geometric_delays():
    rate, on = 0.3, 0.5
    result = evaluate("mws", Scenario([0, on], [0, rate]), slots=100_000, runs=20, delays=True)
    source, relay = result.packet_delays
    assert source.packets == 0 and math.isnan(source.median)
    assert_agrees(relay.mean, (1 - rate) / (on - rate))
    # P(delay > k) = (5/7)^k, which first falls to 0.5, 0.05 and 0.01 at these.
    assert (relay.median, relay.p95, relay.p99) == (3, 9, 14)


@pytest.mark.parametrize("name", ["mws", "generalist"])
def test_littles_law(name):
    network = Scenario([0.2, 0.7, 0.6], [0.4, 0.1, 0.1], arrivals="poisson")
    result = evaluate(name, network, slots=50_000, warmup=1000, runs=20, delays=True)
    means = np.array([delay.mean.per_run for delay in result.packet_delays])
    assert_agrees(network.arrival_rates @ means - result.mean_backlog.per_run, 0)
    assert (
        result.mean_backlog
        == evaluate(name, network, slots=50_000, warmup=1000, runs=20).mean_backlog
    )


def test_delays_are_those_of_plain_queues_with_relayed_packets_the_sources():
    slots, env = 12_000, make(scenario="one-relay-a", observation="counts").unwrapped
    policy, (seen, _) = baselines.make("ub", env, seed=0), env.reset(seed=0)
    source, own, relayed = (collections.deque() for _ in range(3))
    delays = [[], []]
    for slot in range(slots):
        action = policy.predict(seen)[0]
        if action == 0 and seen[3]:
            delays[0].append(slot - source.popleft())
        elif action == 0:
            relayed.append(source.popleft())
        elif action == 1 and seen[4]:
            is_own = len(own) >= len(relayed)
            delays[is_own].append(slot - (own if is_own else relayed).popleft())
        seen = env.step(action)[0]
        source.extend([slot] * (seen[0] - len(source)))
        own.extend([slot] * (seen[1] - len(own)))
    result = evaluate("ub", "one-relay-a", slots=slots, runs=1, delays=True)
    for found, plain in zip(result.packet_delays, delays, strict=True):
        assert (found.packets, found.mean.mean) == (len(plain), np.mean(plain))
        exact = np.percentile(plain, [50, 95, 99], method="inverted_cdf")
        assert (found.median, found.p95, found.p99) == pytest.approx(exact, rel=0.002)
