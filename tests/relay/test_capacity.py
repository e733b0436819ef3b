import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from relay_gym import InputError, Scenario, Trace, evaluate, theory

chances = st.sampled_from([0, 1, 0.05, 0.3, 0.5, 0.62, 0.9])
networks = st.lists(st.tuples(chances, chances), min_size=2, max_size=6).map(
    lambda nodes: Scenario(*zip(*nodes, strict=True))
)


def reach(on_probs, start, direction):
    """The largest t that start + t * direction allows, by a linear program over channel states."""
    nodes, columns, shares = len(on_probs), [], []
    unit = np.eye(nodes)
    for index, state in enumerate(itertools.product((0, 1), repeat=nodes)):
        shares.append(math.prod(p if on else 1 - p for p, on in zip(on_probs, state, strict=True)))
        moves = [unit[node] for node in range(nodes) if state[node]]
        moves += [unit[0] - unit[relay] for relay in range(1, nodes) if not state[0]]
        columns += [np.append(-move, np.eye(2**nodes)[index]) for move in moves]
    matrix = np.column_stack([np.append(direction, np.zeros(2**nodes)), *columns])
    found = linprog(-np.eye(matrix.shape[1])[0], matrix, np.append(-np.array(start), shares))
    return {0: found.x[0] if found.status == 0 else None, 2: math.nan, 3: math.inf}[found.status]


@given(networks)
def test_the_load_is_the_linear_programs(network):
    load = theory.load(network)
    expected = reach(network.on_probs, np.zeros(network.nodes), network.arrival_rates)
    assert (1 / load if load else math.inf) == pytest.approx(expected, abs=1e-7)


@given(networks)
def test_greatest_rates_are_the_linear_programs(network):
    rates, unit = np.array(network.arrival_rates) / 3.7, np.eye(network.nodes)
    expected = [reach(network.on_probs, rates * (1 - row), row) for row in unit]
    found = theory.greatest_rates(Scenario(network.on_probs, rates))
    assert found == pytest.approx(expected, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize(("source", "relay"), [(0.4, 0.3), (0.1, 0.49), (0.4, 0.7), (0.2, 0.95)])
def test_lemma_one_in_both_cases(source, relay):
    for own, theirs in np.random.default_rng(0).uniform(0, 0.9, (300, 2)):
        inside = theirs < relay and own + theirs < source + relay * (1 - source)
        if relay >= 0.5 and theirs < (1 - source) * (2 * relay - 1):
            inside = 2 * own + theirs < 1 + source
        assert (theory.load(Scenario((source, relay), (own, theirs))) < 1) == inside


def test_known_values():
    assert theory.greatest_rates("three-relay")[0] == pytest.approx(0.625)
    assert theory.load(Scenario([0] + [0.01] * 64, [0] + [0.005] * 64)) == pytest.approx(
        0.32 / (1 - 0.99**64)
    )


def test_mws_is_stable_just_inside_the_region_and_not_just_outside():
    network = Scenario([0.2, 0.3, 0.6, 0.1], [0.5, 0.1, 0.3, 0.02])
    for load, verdict in ((0.97, "stable"), (1.03, "unstable")):
        scaled = theory.scale_to_load(network, load)
        assert theory.load(scaled) == pytest.approx(load)
        result = evaluate("mws", scaled, slots=300_000)
        assert (result.stability, result.curve.mean[-1] > 1000) == (verdict, load > 1)


def test_theory_gives_no_number_that_it_cannot_stand_behind():
    with pytest.raises(InputError, match="independent"):
        theory.load(Scenario(arrival_rates=[0.1, 0.1], traces=Trace([[0, 0], [1, 1]])))
    with pytest.raises(InputError, match="no arrival rate may pass 1"):
        theory.scale_to_load("three-relay", 5)
