import numpy as np
import pytest
from support import NAMED, assert_agrees

from relay_gym import InputError, Scenario, baselines, evaluate, load_scenario

DISTRIBUTED = ["rq-csma", "rq-csma-bp", "q-csma", "ub"]
SATURATED = {"on_probs": [1] * 3, "arrival_rates": [1] * 3}


def tie_chance(contenders, window):
    later = np.arange(window) / window
    return 1 - contenders * np.mean(later ** (contenders - 1))


@pytest.mark.parametrize("window", [2, 8, 48])
@pytest.mark.parametrize("settings", [{}, {"mishear_prob": 0.1}])
def test_collision_rates_match_the_closed_form(window, settings):
    def measure(name, **rates):
        network = Scenario(**rates, **settings)
        return evaluate(f"{name}:window={window}", network, slots=5000, warmup=100, runs=30)

    for name in ("q-csma", "ub"):
        assert_agrees(measure(name, **SATURATED).collision_share, tie_chance(3, window))
    assert_agrees(measure("ub", **SATURATED).idle_share, tie_chance(3, window))
    # The source and the ON relays contend: one, two or three nodes.
    found = measure("rq-csma", on_probs=[0.5] * 3, arrival_rates=[0.1] * 3)
    assert_agrees(found.collision_share, tie_chance(2, window) / 2 + tie_chance(3, window) / 4)


@pytest.mark.parametrize("name", [*DISTRIBUTED, "priority-backoff", "learned-backoff"])
def test_hidden_pairs_cause_data_collisions_unless_there_is_a_handshake(name):
    def collisions(**settings):
        network = load_scenario("three-relay", **settings)
        return evaluate(name, network, slots=5000).data_collision_share

    assert collisions(hidden_pairs=[(1, 2), (2, 3)]).low > 0
    assert collisions(hidden_pairs=[(1, 2), (2, 3)], handshake=True).mean == 0
    assert collisions().mean == 0


def test_two_hidden_saturated_relays_always_collide_and_keep_their_packets():
    network = Scenario([1, 1, 1], [0, 1, 1], hidden_pairs=[(1, 2)])
    result = evaluate("ub", network, slots=100, warmup=1, runs=2)
    assert (result.data_collision_share.mean, result.throughput.mean) == (1, 0)
    assert result.curve.mean[-1] == 202


@pytest.mark.parametrize("name", DISTRIBUTED)
def test_nodes_with_their_own_memory_act_as_one_when_they_hear_alike(name):
    def backlogs(**settings):
        network = load_scenario("three-relay", **settings)
        return evaluate(name, network, slots=3000, runs=4).mean_backlog.per_run

    assert backlogs(handshake=True, minislot_share=0.001) == backlogs()
    apart = load_scenario("three-relay", mishear_prob=1e-9)  # never, but each has its own table
    reference = evaluate(name, slots=1000, runs=600, seed=1).mean_backlog
    error = np.std(reference.per_run) / np.sqrt(600)
    assert_agrees(evaluate(name, apart, slots=1000, runs=600).mean_backlog, reference.mean, error)


def test_misheard_probes_make_holders_collide():
    network = load_scenario("three-relay", mishear_prob=0.05)
    assert evaluate("rq-csma", network, slots=5000).data_collision_share.low > 0.01
    assert evaluate("ub", network, slots=5000).data_collision_share.mean == 0


def test_the_source_acts_on_the_last_acknowledgement():
    network = Scenario([0.5] * 3, [0.1] * 3, ack_period=3)
    policy = baselines.make("priority-backoff", network)
    first, later = np.array([5, 0, 0, 0, 1, 0, 0, 0]), np.array([5, 0, 0, 9, 1, 0, 0, 0])
    # Actions 4 and 5 forward to relays 1 and 2.
    assert [policy.predict(seen)[0] for seen in (first, later, later, later)] == [4, 4, 4, 5]


def test_net_throughput_and_what_central_policies_ignore():
    network = load_scenario("three-relay", minislot_share=0.002, handshake=True)
    ub, mws = (evaluate(name, network, slots=500) for name in ("ub", "mws"))
    assert ub.net_throughput.mean == pytest.approx(ub.throughput.mean * (1 - 0.002 * (4 + 96)))
    assert (ub.access, ub.ignored_settings) == ("distributed", ())
    assert (mws.access, mws.ignored_settings) == ("central", ("handshake", "minislot_share"))
    with pytest.raises(InputError, match="no time for data"):
        evaluate("ub", load_scenario(minislot_share=0.02))


def test_priority_backoff_picks_the_greatest_group_and_then_the_lowest_index():
    policy = baselines.make("priority-backoff")
    for queues, winner in (
        ([8, 11, 0, 0], 0),
        ([7, 8, 11, 0], 1),
        ([90, 0, 0, 900], 0),
        ([0] * 4, 4),
    ):
        assert policy.predict(np.array([*queues, 0, 0, 0, 1, 1, 1, 1]))[0] == winner


@pytest.mark.parametrize("scenario", NAMED)
def test_priority_backoff_is_level_with_mws(scenario):
    ours, mws = (evaluate(p, scenario, slots=200_000, runs=32) for p in ("priority-backoff", "mws"))
    assert ours.collision_share.mean == 0
    assert ours.mean_backlog.mean == pytest.approx(mws.mean_backlog.mean, rel=0.1)


@pytest.mark.parametrize(
    "bad",
    [
        {"hidden_pairs": [(0, 1)]},
        {"hidden_pairs": [(2, 2)]},
        {"mishear_prob": 2},
        {"ack_period": 0},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        load_scenario(**bad)
