import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_model import Network, sp_bp
from support import SIGMAS, make, standard_error

from relay_gym import Scenario, baselines, benchmark, evaluate, load_scenario, theory
from relay_gym.baselines import tuning

STEADY = {"slots": 200_000, "warmup": 20_000, "runs": 16}


@given(
    st.lists(st.integers(0, 4), min_size=7, max_size=7),
    st.lists(
        st.tuples(st.sampled_from([0, 0.125, 0.25, 0.5, 1]), st.booleans()), min_size=4, max_size=4
    ),
    st.sampled_from([0, 0.5, 2, 64]),
    st.sampled_from(["hops", "time"]),
)
def test_sp_bp_is_the_plain_rule(queues, links, bias, metric):
    on_probs, channels = [p for p, _ in links], [on and p > 0 for p, on in links]
    policy = baselines.make("sp-bp", Scenario(on_probs, [0] * 4), bias=bias, metric=metric)
    expected = sp_bp(Network(queues[:4], queues[4:]), channels, on_probs, bias, metric)
    assert policy.predict(np.array([*queues, *channels]))[0] == expected


@pytest.mark.parametrize(
    ("scenario", "metric", "reference", "most"),
    [
        ("one-relay-a", "time", 1.008, 1.03),
        ("one-relay-b", "hops", 1.019, 1.03),
        ("one-relay-c", "hops", 1.116, 1.13),
        ("three-relay", "time", 1.017, 1.03),
    ],
)
def test_tuned_is_near_the_optimum(scenario, metric, reference, most):
    found = benchmark(["tuned", f"sp-bp:bias=256:metric={metric}"], scenario, **STEADY)
    tuned, fixed = map(found.ratio_to_optimal, found.results)
    assert tuned.mean < most and found.tuned.stability != "unstable"
    assert found.to_dict()["tuned"]["metric"] == metric
    # The reference is as noisy as our runs, and is rounded.
    assert abs(fixed.mean - reference) < SIGMAS * 2**0.5 * standard_error(fixed.per_run) + 0.0005


def test_what_tuned_records_is_what_it_plays():
    tuned = evaluate("tuned", slots=2000)
    picked = {name: tuned.policy_settings[name] for name in ("bias", "metric")}
    again = evaluate(baselines.make("sp-bp", **picked), slots=2000)
    assert again.mean_backlog == tuned.mean_backlog and tuned.policy_settings["seen_stable"]


def test_a_setting_that_leads_but_is_not_seen_stable_never_wins(monkeypatch):
    light, heavy = (Scenario([0.4, 0.7], [rate, 0.1]) for rate in (0.1, 0.4))
    leading, level = evaluate("mws", light, slots=100), evaluate("mws", heavy, slots=20_000)
    assert (leading.stability, level.stability) == ("unclear", "stable")
    monkeypatch.setattr(tuning, "_trial", lambda _, s, slots: level if s["bias"] == 3 else leading)
    assert tuning._search(light, [{"bias": bias} for bias in range(20)]) == {"bias": 3}
    assert tuning._search(light, [{"bias": 5}]) is None


def test_an_overloaded_network_is_said_to_be_untuned():
    result = evaluate("tuned", theory.scale_to_load("three-relay", 1.1), slots=100)
    assert not result.policy_settings["seen_stable"] and "picked none" in result.notes[0]


def test_tuning_is_kept_between_processes_and_ignores_the_protocol(monkeypatch):
    picked = tuning.tune(load_scenario("three-relay"))
    tuning._tuned.cache_clear()
    monkeypatch.setattr(tuning, "_search", None)
    assert tuning.tune(load_scenario("three-relay", mishear_prob=0.1)) == picked


def test_a_rule_that_cannot_pick_the_relay_says_so():
    with pytest.warns(UserWarning, match="choose_relay=True"):
        policy = baselines.make("sp-bp:bias=0", make())
    # Relay 1 has the shortest R_i, but too many packets of its own.
    seen = np.array([[3, 9, 0, 0, 0, 1, 1, 0, 0, 0, 0], [3, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0]])
    assert policy.predict(seen)[0].tolist() == [4, 0]


def test_the_default_gap_is_paired_and_tight():
    found = benchmark(["ppo"])
    gap = found.gap_to_optimum(found.results[0])
    assert 0.005 < gap.low < gap.high < gap.low + 0.006


def test_a_label_cannot_pass_for_the_yardstick():
    found = benchmark({"tuned": "mws"}, slots=5000)
    assert found.ratio_to_tuned(found.results[0]).low > 1.5
