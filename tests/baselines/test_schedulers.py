import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_model import Network, csma_backlog
from support import assert_agrees, assert_share, make, standard_error

from relay_gym import InputError, Scenario, baselines, evaluate
from relay_gym.baselines.relay import holders

# Mean backlog and its standard error over 10,000 slots, from an independent simulation made for
# this project's specification. Columns: mws, rq-csma, q-csma, ub.
THREE = (0.4, 0.7, 0.8, 0.7)
REFERENCE = [
    ("one-relay-a", (35.6, 0.5), (646, 3), (1287, 2), (1208, 2)),
    ("one-relay-b", (21.1, 0.4), (440, 2), (1163, 2), (1142, 3)),
    ("one-relay-c", (31.7, 0.6), (341, 1), (813, 2), (685, 2)),
    (Scenario(THREE, (0.4, 0.05, 0.05, 0.05)), (2.22, 0.01), (71.4, 0.3), (182, 1), (10.6, 0.2)),
    (Scenario(THREE, (0.5, 0.05, 0.05, 0.05)), (4.16, 0.01), (212, 2), (591, 2), (397, 2)),
    ("three-relay", (16.8, 0.2), (644, 4), (1112, 2), (895, 2)),
]


@pytest.mark.parametrize("row", REFERENCE)
def test_the_four_schedulers_agree_with_the_reference(row):
    for name, reference in zip(("mws", "rq-csma", "q-csma", "ub"), row[1:], strict=True):
        assert_agrees(evaluate(name, row[0], slots=10_000, runs=400).mean_backlog, *reference)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("rq-csma-bp", {}), ("rq-csma", {"window": 2, "beta": 1.5}), ("q-csma", {"beta": 2})],
)
def test_the_csma_family_agrees_with_the_plain_model(name, settings):
    rates = (0.3, 0.6, 0.8), (0.45, 0.1, 0.15)
    plain = [csma_backlog(name, *rates, 400, seed, **settings) for seed in range(250)]
    ours = evaluate(baselines.make(name, Scenario(*rates), **settings), slots=400, runs=4000)
    assert_agrees(ours.mean_backlog, np.mean(plain), standard_error(plain))


@given(
    st.lists(st.integers(0, 3), min_size=7, max_size=7),
    st.lists(st.booleans(), min_size=4, max_size=4),
)
def test_mws_is_the_plain_rule(queues, channels):
    expected = Network(queues[:4], queues[4:]).max_weight(channels)
    policy = baselines.make("mws")
    assert policy.predict(np.array([*queues, *channels]))[0] == expected
    assert policy.predict(np.float32([*np.log1p(queues), *channels]))[0] == expected


def test_f_may_be_any_function():
    def run(name, **settings):
        policy = baselines.make(name, "one-relay-a", **settings)
        return evaluate(policy, slots=5000, runs=4).mean_backlog.per_run

    assert (
        run("rq-csma", f=lambda x: math.log(0.3 * x)) == run("rq-csma", beta=0.3) != run("rq-csma")
    )
    assert run("rq-csma-bp", f="log1p") == run("rq-csma-bp") != run("rq-csma-bp", f="sqrt")


def test_memory_lasts_until_the_episode_starts_again():
    policy = baselines.make("rq-csma", "one-relay-a", seed=0)
    long_queue, empty = (np.tile([queue, 0, 0, 1, 1], (4000, 1)) for queue in (10**9, 0))
    for _ in range(40):
        policy.predict(long_queue)
    # An empty source keeps the channel unless it wins the contention, and then it lets go.
    starts = np.arange(4000) < 1000
    holds = policy.predict(empty, episode_start=starts)[0] == 0
    assert not holds[starts].any()
    assert_share(holds[~starts], 1 - 47 / 96)
    policy.reset()
    assert (policy.predict(empty)[0] == 2).all()


find, store, holder_at = map(numba.njit, (holders.find, holders.store, holders.holder_at))


@given(
    st.lists(st.tuples(st.integers(-12, 12), st.integers(0, 1), st.integers(-1, 1)), max_size=150)
)
def test_the_table_of_holders_is_a_dictionary(changes):
    table, expected = holders.new_holders(1), {}
    for key, source_on, holder in changes:
        table = holders.with_room(table, 1, 2**65)
        store(table, 0, find(table, 0, key, source_on), key, source_on, holder)
        expected[key, source_on] = holder
    assert {v: holder_at(table, 0, find(table, 0, *v)) for v in expected} == expected
    assert table.counts[0] == sum(holder >= 0 for holder in expected.values())


@pytest.mark.parametrize(
    "name", ["mws", "rq-csma", "rq-csma-bp", "q-csma", "ub", "priority-backoff"]
)
def test_64_relays_work(name):
    result = evaluate(name, Scenario([0.5] * 65, [0.005] * 65), slots=3000, runs=2)
    assert 0 < result.throughput.mean < 0.4


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("msw", {}, "Did you mean 'mws'.*rq-csma"),
        ("rq-csma", {"window": 0}, "window"),
        ("rq-csma", {"beta": -1}, "beta"),
        ("rq-csma:betta=1", {}, "Did you mean 'beta'"),
        ("rq-csma", {"beta": 1, "f": "sqrt"}, "not both"),
        ("optimal", {}, "choose_relay=True"),
    ],
)
def test_bad_settings_are_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        baselines.make(name, make(on_probs=[0.5] * 3, arrival_rates=[0.1] * 3), **settings)
