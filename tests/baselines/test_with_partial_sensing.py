"""Which policies work from beliefs, how well, and what is said of the load."""

import math

import pytest
from stable_baselines3 import PPO
from support import assert_agrees, make, write_agent

from relay_gym import InputError, Mesh, baselines, benchmark, evaluate, load_scenario, theory
from relay_gym.scenarios.kinds import least_load
from relay_gym.theory.capacity import load_note

FROM_EMPTY = {  # an independent simulation's gms, and greedy sp-bp
    "two-source-ack": ((30.9, 0.6), (24.6, 0.5)),
    "grid-3-delayed": ((168, 2), (105, 2)),
    "grid-3-ack": ((96.0, 1.2), (45.5, 0.7)),
}


@pytest.mark.parametrize("name", FROM_EMPTY)
def test_reference_values_on_meshes(name):
    policies = ("gms", "sp-bp:bias=2:metric=hops:resolve=greedy")
    for policy, expected in zip(policies, FROM_EMPTY[name], strict=True):
        assert_agrees(evaluate(policy, name, slots=5000, runs=100).mean_backlog, *expected)


@pytest.mark.parametrize(
    ("sensing", "expected"),
    [
        ({"sensing": "full"}, (10.6, 0.1)),
        ({"sensing": "full", "sensing_error": 0.1}, (13.1, 0.1)),
        ({}, (24.5, 0.3)),
        ({"sensing": "full", "sensing_delay": 3}, (30.8, 0.3)),
    ],
)
def test_reference_values_on_the_relay_network(sensing, expected):
    network = load_scenario("three-relay-ack", **sensing)
    result = evaluate("mws", network, slots=50_000, warmup=5000, runs=32)
    assert_agrees(result.mean_backlog, *expected)


@pytest.mark.parametrize("network", ["three-relay-ack", "two-source-ack"])
@pytest.mark.parametrize("name", ["mws", "gms", "sp-bp", "tuned", "mws:guard=5"])
def test_central_rules_carry_the_traffic_from_beliefs(network, name):
    result = evaluate(name, network, slots=20_000, warmup=2000)
    assert_agrees(result.throughput, sum(load_scenario(network).arrival_rates))


@pytest.mark.parametrize(
    "name", ["optimal", "ppo", "generalist", "learned-backoff", "rq-csma", "rq-csma-bp", "saved"]
)
def test_what_needs_the_channels_says_so(name):
    network = load_scenario("one-relay-a", sensing_delay=1)
    with pytest.raises(InputError, match=r"(full|partial) sensing"):
        evaluate(write_agent("agent") if name == "saved" else name, network, slots=10)


def test_a_live_model_needs_the_sensing_that_it_had():
    sighted, blind = (
        PPO("MlpPolicy", make(scenario=s)) for s in ("three-relay", "three-relay-ack")
    )
    for how in ({}, {"guard": 10}, {"wrap": lambda env: env}):
        with pytest.raises(InputError, match="trained with full sensing"):
            evaluate(sighted, "three-relay-ack", slots=10, **how)
    assert evaluate(blind, "three-relay-ack", slots=20, runs=2).mean_backlog.mean > 0


def test_other_refusals():
    with pytest.raises(InputError, match="channel vector"):
        evaluate("rq-csma-bp", "two-source-ack")
    with pytest.raises(InputError, match="works from beliefs"):
        baselines.make("mws", make(scenario="three-relay-ack", channels="seen"))


def two_links(rate, **settings):
    """One packet a slot at most. Each link is ON half the time, with a memory of 0.8."""
    links = [{"sender": node, "receiver": 2, "on_prob": 0.5} for node in (0, 1)]
    flows = [{"source": node, "destination": 2, "rate": rate / 2} for node in (0, 1)]
    return Mesh(links, flows, "all", **{"on_burst_lengths": 10} | settings)


@pytest.mark.parametrize(
    ("sensing", "trust"),
    [
        ({}, 1),
        ({"sensing_delay": 3}, 0.8**3),
        ({"sensing": "ack"}, 0.8),
        ({"sensing_error": 0.1, "on_burst_lengths": None}, 0.8),
    ],
)
def test_the_load_by_hand(sensing, trust):
    # Three times in four a link was reported ON, and is so with the chance (1 + trust) / 2.
    value, low, high = theory.load_bounds(two_links(0.5, **sensing))
    assert value == low == pytest.approx(0.5 / (0.5 + trust / 4), rel=1e-4)
    assert high == (math.inf if "sensing" in sensing else low)


def test_a_dead_link_changes_no_load(recwarn):
    links = [
        {"sender": 0, "receiver": 1, "on_prob": 0.5},
        {"sender": 1, "receiver": 0, "on_prob": 0},
    ]
    flows = [{"source": 0, "destination": 1, "rate": 0.1}]
    mesh = Mesh(links, flows, on_burst_lengths=5, sensing_error=0.1)
    assert theory.load(mesh) == pytest.approx(0.2, rel=0.01) and not recwarn


@pytest.mark.parametrize("name", ["three-relay-ack", "two-source-ack"])
def test_a_lower_bound_is_marked(cli, name):
    for text in str(benchmark(["mws"], name, slots=100)), cli(f"capacity --scenario {name}").out:
        assert "at least 0." in text and "lower bound" in text
        assert "traffic can be carried" not in text
    assert cli(f"capacity --json --scenario {name}").json["load_bounds"][1] is None


@pytest.mark.parametrize("sensing", ["full", "ack"])
def test_no_verdict_rests_on_the_load_of_late_reports(sensing):
    mesh = two_links(0.6, sensing=sensing, sensing_delay=20)
    assert theory.load(mesh) > 1 > least_load(mesh)
    assert load_note(mesh).startswith("No scheduler that goes by the reports can")
    assert load_note(two_links(0.8, sensing=sensing, sensing_delay=20)).startswith(
        "No scheduler can"
    )
