"""The slot of a lossy mesh, against theory, an independent simulation and a plain model."""

import collections
import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_mesh import INTERFERENCES, PlainLossyMesh, random_lossy_settings
from support import MESH_ENV, assert_agrees, make_mesh

from relay_gym import Mesh, baselines, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:no link leads")  # on random meshes
LOSSES = ("buffer", "deadline", "mixed")
CHANNELS = slice(15, 24)  # of a random mesh's observation
RULES = ("gms", "sp-bp:bias=2:metric=hops:resolve=greedy", "edf:resolve=greedy")
REFERENCE = {  # the loss of each rule in 5,000 slots from empty
    "line-buffer": (0.3791, 0.0712),
    "grid-3-buffer": (0.3599, 0.1883),
    "grid-4-overload": (0.3998, 0.3498),
    "two-source-deadline": (0.1902, 0.1730, 0.4219),
    "grid-3-deadline": (0.8457, 0.3509, 0.3649),
    "grid-4-deadline": (0.9822, 0.6008, 0.5996),
    "random-16-deadline": (0.9726, 0.2498, 0.2253),
}
REFERENCE_ERROR = 0.0011  # the greatest of its standard errors


def one_link(**changes):
    link, flow = {"sender": 0, "receiver": 1}, {"source": 0, "destination": 1, "rate": 0.4}
    return Mesh([link | {"on_prob": 0.5}], [flow]).changed(changes)


def test_a_link_with_a_buffer_is_a_birth_and_death_chain():
    result = evaluate("gms", one_link(buffer=5), slots=20_000, warmup=200, runs=32)
    assert_agrees(result.loss, 32 / 1087)
    assert_agrees(result.mean_backlog, 1892 / 1087)


def test_a_packet_with_one_slot_is_lost_whenever_the_link_is_off():
    result = evaluate("gms", one_link(deadline=1), slots=20_000, runs=32)
    assert_agrees(result.loss, 0.5)
    assert_agrees(result.mean_backlog, 0.4)


@pytest.mark.parametrize("name", REFERENCE)
def test_greedy_rules_lose_what_they_did_in_an_independent_simulation(name):
    for policy, loss in zip(RULES, REFERENCE[name], strict=False):
        assert_agrees(evaluate(policy, name, slots=5000, runs=48).loss, loss, REFERENCE_ERROR)


def played(env, plain, action, seen, resolve):
    """Step both on the kernel's draws, and compare all that is shown. Returns the observation."""
    lost, arrived, channels = sum(plain.lost), sum(plain.arrived), seen[CHANNELS].tolist()
    seen, reward, _, _, info = env.step(action)
    draws, scores = env.unwrapped._batch.state, action.reshape(9, 3).tolist()
    works, events = draws.works[:, 0].tolist(), draws.arrivals[:, 0].tolist()
    crossed = plain.play(scores, channels, works, events, resolve)
    assert seen.tolist() == plain.observation(seen[CHANNELS].tolist())
    assert info == {
        "backlog": plain.backlog,
        "delivered": sum(result == "delivered" for _, result in crossed),
        "arrived": sum(plain.arrived) - arrived,
        "lost": sum(plain.lost) - lost,
    }
    assert reward == -info["lost"]
    told = env.unwrapped.transmissions()
    assert [(each.link, each.result) for each in told for _ in range(each.packets)] == crossed
    return seen


@pytest.mark.parametrize("losses", LOSSES)
@pytest.mark.parametrize("interference", INTERFERENCES)
def test_the_kernel_equals_the_plain_model_slot_for_slot(interference, losses):
    for seed, resolve in enumerate(["exact", "greedy"] * 2):
        settings = random_lossy_settings(seed, interference, losses)
        env = make_mesh(Mesh(**settings), observation="counts", resolve=resolve)
        plain, draw = PlainLossyMesh(**settings), np.random.default_rng(seed)
        seen = env.reset(seed=seed)[0]
        for _ in range(80):
            scores = draw.uniform(-0.4, 1, 27)
            scores = np.round(scores * 2) / 2 if resolve == "greedy" else scores
            seen = played(env, plain, scores, seen, resolve)
        assert sum(plain.lost) > 0


def follow(name, settings, slots, seed, weigh=None):
    """Play a policy by `predict` beside the plain model, which must weigh the links as it does."""
    env = make_mesh(Mesh(**settings), observation="counts", resolve="greedy")
    plain, policy = PlainLossyMesh(**settings), baselines.make(name, env)
    seen = env.reset(seed=seed)[0]
    for _ in range(slots):
        action, channels = policy.predict(seen)[0], seen[CHANNELS].tolist()
        if weigh:
            named, weights = (
                plain.offers(action.reshape(9, 3).tolist(), channels),
                weigh(plain, channels),
            )
            offers, ours = plain.offers(weights, channels), plain.choose(named, "greedy")
            assert len(ours) == np.count_nonzero(action)
            assert all(weights[link][named[link][1]] == offers[link][0] for link in ours)
            if "greedy" in name:
                assert ours == plain.choose(offers, "greedy")
            else:
                totals = (
                    sum(offers[x][0] for x in s) for s in (ours, plain.choose(offers, "exact"))
                )
                assert float(next(totals)) == pytest.approx(float(next(totals)), rel=1e-9)
        seen = played(env, plain, action, seen, "greedy")
    return plain


@pytest.mark.parametrize("resolve", ["greedy", "exact"])
@pytest.mark.parametrize(
    ("name", "variant", "kinds"),
    [
        ("edf", {}, LOSSES),
        ("sp-bp", {}, LOSSES),
        ("sp-bp", {"bias": 0, "ingress": 1.5}, LOSSES),
        ("sp-bp", {"margin": 0.75}, LOSSES[1:]),
        ("sp-bp", {"urgency": 1}, LOSSES[1:]),
        ("sp-bp", {"bias": 1, "ingress": 0.5, "urgency": 2, "margin": 0.5}, LOSSES[1:]),
    ],
)
def test_schedulers_follow_the_plain_rules(name, variant, kinds, resolve):
    rule = PlainLossyMesh.edf_weights if name == "edf" else PlainLossyMesh.sp_bp_weights
    name += "".join(f":{key}={value}" for key, value in (variant | {"resolve": resolve}).items())
    for seed, (losses, interference) in enumerate(itertools.product(kinds, ("node", "pairs"))):
        settings = random_lossy_settings(seed, interference, losses)
        follow(name, settings, 40, seed, lambda plain, channels: rule(plain, channels, **variant))


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("losses", LOSSES)
def test_evaluate_reports_the_plain_models_losses_and_delays(name, losses):
    for seed, interference in enumerate(("node", "none")):
        settings = random_lossy_settings(seed + 10, interference, losses)
        plain = follow(name, settings, 120, seed)
        result = evaluate(name, Mesh(**settings), slots=120, runs=2, seed=seed, delays=True)
        assert result.loss.per_run[0] == pytest.approx(sum(plain.lost) / sum(plain.arrived))
        shares = [each.per_run[0] for each in result.loss_by_flow]
        assert shares == pytest.approx(np.divide(plain.lost, plain.arrived))
        means = [np.mean(delays) if delays else np.nan for delays in plain.delays]
        ours = [each.mean.per_run[0] for each in result.packet_delays]
        assert ours == pytest.approx(means, nan_ok=True)
        every_delay = list(itertools.chain(*plain.delays))
        assert result.mean_delay.per_run[0] == pytest.approx(np.mean(every_delay))


@given(st.integers(0, 10**6), st.sampled_from(INTERFERENCES), st.sampled_from(LOSSES))
def test_packets_are_conserved_and_keep_within_their_limits(seed, interference, losses):
    mesh, draw = (
        Mesh(**random_lossy_settings(seed, interference, losses)),
        np.random.default_rng(seed),
    )
    envs = gym.make_vec(MESH_ENV, 5, scenario=mesh, observation="counts", resolve="greedy")
    envs.reset(seed=seed)
    room = np.array([size or np.inf for size in mesh.buffers])[:, None]
    deadlines, totals = np.array([f.deadline or 0 for f in mesh.flows]), collections.Counter()
    for _ in range(40):
        seen, *_, info = envs.step(draw.uniform(-0.4, 1, (5, 27)))
        totals = {name: totals[name] + info[name] for name in ("arrived", "delivered", "lost")}
        queues = seen[:, :15].reshape(5, 5, 3)
        assert (totals["arrived"] == totals["delivered"] + totals["lost"] + info["backlog"]).all()
        assert (info["backlog"] == queues.sum(axis=(1, 2))).all() and (queues <= room).all()
        if mesh.has_deadlines:
            left = seen[:, -15:].reshape(5, 5, 3)
            assert ((left > 0) == (queues * deadlines > 0)).all() and (left <= deadlines).all()
            assert ((left == 0) | (left >= mesh.graph.hops)).all()


@pytest.mark.parametrize("losses", LOSSES)
def test_a_seed_has_the_same_channels_and_arrivals_as_without_loss(losses):
    lossy = Mesh(**random_lossy_settings(4, "node", losses))
    paths = []
    for mesh in (lossy, lossy.changed({"buffer": None, "deadline": None})):
        env = make_mesh(mesh, observation="counts")
        env.reset(seed=7)
        steps = [env.step(np.ones(27)) for _ in range(100)]
        paths.append([(seen[CHANNELS].tolist(), info["arrived"]) for seen, *_, info in steps])
    assert paths[0] == paths[1] and not mesh.is_lossy
