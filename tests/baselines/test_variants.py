"""The variants of sp-bp, and the rules that tune them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from plain_mesh import PlainMesh, mean_rate, random_settings

from relay_gym import Mesh, Scenario, baselines, evaluate
from relay_gym.baselines import refining
from relay_gym.baselines.mesh.pressure import weigh_links
from relay_gym.baselines.mesh.sp_bp import lengths
from relay_gym.baselines.refining import descend
from relay_gym.evaluation.statistics import estimate, paired_ratio
from relay_gym.mesh.kind import MESH

PLAIN = {"bias": 1.5, "power": 1, "lookahead": 0, "toll": 0, "sharpness": 1, "last_hop": 0}
CHANGES = {"power": 0.6, "lookahead": 0.5, "toll": 0.7, "sharpness": 1.7, "last_hop": 3}


def plain_weights(plain, channels, bias, power, lookahead, toll, sharpness, last_hop):
    """Each link's weight by the manual's formula, with the metric "time"."""
    far, goals = plain.distances("time"), [flow["destination"] for flow in plain.flows]

    def queue(node, flow):
        alike = [other for other, goal in enumerate(goals) if goal == goals[flow]]
        return sum(plain.queues[node][other] for other in alike) ** power

    def height(node, flow):
        if node == goals[flow]:
            return 0
        onward = [v for u, v in plain.ends if u == node and far[flow][v] < math.inf]
        ahead = min(queue(v, flow) for v in onward)
        return queue(node, flow) + lookahead * ahead + bias * far[flow][node]

    def weight(link, flow):
        (u, v), facts = plain.ends[link], plain.links[link]
        pressure = height(u, flow) - height(v, flow) - toll / mean_rate(facts)
        pressure += last_hop * (v == goals[flow])
        return channels[link] * facts.get("success_prob", 1) * max(pressure, 0) ** sharpness

    return [
        max([0, *(weight(link, f) for f in range(len(goals)) if plain.ready(link, f, channels))])
        for link in range(len(plain.ends))
    ]


@pytest.mark.parametrize("changed", [(), *((name,) for name in CHANGES), tuple(CHANGES)])
@pytest.mark.parametrize("share_occupied", [0.1, 0.9])  # The kernel has a loop for each.
@pytest.mark.filterwarnings("ignore:no link leads")
def test_weights_follow_the_formula(changed, share_occupied):
    settings, runs = PLAIN | {name: CHANGES[name] for name in changed}, 12
    for seed in range(6):
        described, rng = random_settings(seed, "node"), np.random.default_rng(seed)
        mesh, plain = Mesh(**described), PlainMesh(**described)
        state = MESH.new_state([mesh] * runs)
        shape, can_wait = state.queues.shape, mesh.graph.hops[..., None] > 0
        state.queues[:] = (
            rng.integers(1, 6, shape) * (rng.random(shape) < share_occupied) * can_wait
        )
        is_alive = mesh.mean_rates()[:, None] > 0
        state.channels[:] = rng.integers(0, 3, state.channels.shape) * is_alive
        memory = baselines.make("sp-bp", mesh, metric="time", **settings).new_memory(mesh, runs)
        weigh_links(MESH.view_of(state), memory, None)
        for run in range(runs):
            plain.queues = state.queues[..., run].tolist()
            expected = plain_weights(plain, state.channels[:, run].tolist(), **settings)
            assert memory.solver.weights[:, run] == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_price_share_mixes_time_and_price():
    mesh = MESH.named["grid-3"]
    time, half, most = (lengths(mesh, "price", share) for share in (0, 0.5, 0.9))
    assert time == pytest.approx(1 / mesh.mean_rates())
    assert most - time == pytest.approx(1.8 * (half - time)) and not np.allclose(half, time)


@pytest.mark.parametrize(
    ("policy", "scenario"),
    [
        ("sp-bp:price_share=0.9", "line"),
        ("priority-backoff:power=0.5", "line"),
        ("priority-backoff:metric=time", "three-relay"),
    ],
)
def test_a_setting_without_effect_is_reported(policy, scenario):
    with pytest.warns(UserWarning, match="unused"):
        baselines.make(policy, scenario)


def test_descent_crosses_a_plateau_and_follows_a_valley():
    def backlog(setting):
        a, b = setting["a"], setting["b"]
        return 4 if a < 2 else {2: 2, 3: 1, 4: 6}[a] + 0.2 * abs(a - b)

    values = dict.fromkeys("ba", range(5))
    assert descend(backlog, {"a": 0, "b": 0}, values) == {"a": 3, "b": 3}


@pytest.mark.parametrize(
    ("policy", "rival", "most"),
    [("tuned-plus", "tuned", 0.95), ("tuned-backoff", "priority-backoff", 0.25)],
)
def test_a_refined_rule_gains_and_plays_what_it_records(policy, rival, most):
    plan = {"scenario": "random-16", "slots": 6000, "warmup": 2000, "runs": 8}
    refined, other = evaluate(policy, **plan), evaluate(rival, **plan)
    assert paired_ratio(refined.mean_backlog, other.mean_backlog).high < most
    settings = dict(refined.policy_settings)
    assert settings.pop("seen_stable")
    name = {"tuned-plus": "sp-bp", "tuned-backoff": "priority-backoff"}[policy]
    again = evaluate(baselines.make(name, "random-16", **settings), **plan)
    assert again.mean_backlog == refined.mean_backlog


@pytest.mark.parametrize(
    ("queues", "channels", "winner"),
    [
        ([1, 2, 0], [1, 1], 0),  # 1 + 4 × 2.25 against 2 + 4 × 1.25
        ([1, 20, 0], [1, 1], 1),
        ([9, 1, 0], [0, 1], 0),  # a forward has 9 − 0 + 4 × (2.25 − 1.25)
        ([1, 0, 9], [0, 1], 1),
    ],
)
def test_biased_back_off_among_relays_by_hand(queues, channels, winner):
    network = Scenario([0.4, 0.8], [0.1, 0.1])
    policy = baselines.make("priority-backoff:bias=4:metric=time", network)
    assert policy.predict(np.array([*queues, *channels]))[0] == winner


@pytest.mark.parametrize(
    ("verdict", "check_backlog", "kept"), [("stable", 1, 4), ("unclear", 1, 2), ("stable", 9, 2)]
)
def test_the_search_is_believed_only_if_other_runs_bear_it_out(
    monkeypatch, verdict, check_backlog, kept
):
    """A bias of 4 shines in the search. The start, 2, is stable with a backlog of 5."""

    played = evaluate("gms", "line", slots=10, runs=2)

    def measured(policy, scenario, plan):
        is_found = policy.bias == 4
        backlog = 5
        if is_found:
            backlog = 1 if plan.seed == refining.SEARCH_SEED else check_backlog
        stability = verdict if is_found else "stable"
        return replace(played, mean_backlog=estimate([backlog] * 2), stability=stability)

    monkeypatch.setattr(refining, "measure", measured)
    assert refining._refine("sp-bp", MESH.named["line"], {"bias": 2}, refining.FULL)["bias"] == kept
