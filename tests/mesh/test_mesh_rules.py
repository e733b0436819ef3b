import itertools

import gymnasium as gym
import numpy as np
import pytest
from plain_mesh import INTERFERENCES, PlainMesh, random_settings, relay_settings
from support import MESH_ENV, assert_agrees, assert_share, make, make_mesh

from relay_gym import Mesh, baselines

REWARDS = ("drift", "backlog", "throughput", "progress")


def played(env, plain, action, channels, resolve, scores):
    """Step both on the kernel's draws. Returns the next channels, and the plain rewards."""
    before = plain.hops_to_go
    seen, reward, _, _, info = env.step(action)
    draws = env.unwrapped._batch.state
    delivered = plain.send(scores, channels, draws.works[:, 0], resolve)
    arrived = plain.join(draws.arrivals[:, 0].tolist())
    assert seen[: -len(channels)].tolist() == list(itertools.chain(*plain.queues))
    assert info == {"backlog": plain.backlog, "delivered": delivered, "arrived": arrived}
    drift = delivered - arrived
    expected = (drift, -plain.backlog, delivered, drift + before - plain.hops_to_go)
    return seen[-len(channels) :].tolist(), reward, dict(zip(REWARDS, expected, strict=True))


@pytest.mark.parametrize("resolve", ["exact", "greedy"])
@pytest.mark.parametrize("interference", INTERFERENCES)
def test_the_kernel_equals_the_plain_model_slot_for_slot(interference, resolve):
    for seed, name in enumerate(REWARDS * 2):
        settings, draw = random_settings(seed, interference), np.random.default_rng(seed)
        env = make_mesh(Mesh(**settings), observation="counts", reward=name, resolve=resolve)
        plain, channels = PlainMesh(**settings), env.reset(seed=seed)[0][-9:].tolist()
        for _ in range(100):
            ready = [plain.ready(link, flow, channels) for link in range(9) for flow in range(3)]
            assert env.unwrapped.action_masks().tolist() == ready
            # Greedy's ties have a rule, so they are provoked. Those of exact schedules are free.
            scores = draw.uniform(-0.4, 1, (9, 3))
            scores = np.round(scores * 2) / 2 if resolve == "greedy" else scores
            channels, reward, expected = played(
                env, plain, scores.ravel(), channels, resolve, scores.tolist()
            )
            assert reward == expected[name]


@pytest.mark.parametrize("interference", INTERFERENCES)
@pytest.mark.parametrize(
    ("name", "resolve", "slope"),
    [
        ("mws", "exact", ()),
        ("gms", "greedy", ()),
        ("sp-bp", "exact", (2, "hops")),
        ("sp-bp:bias=0:resolve=greedy", "greedy", (0, "hops")),
        ("sp-bp:bias=1.5:metric=time:resolve=greedy", "greedy", (1.5, "time")),
    ],
)
def test_schedulers_follow_the_plain_rules_under_either_resolve(name, resolve, slope, interference):
    for seed, env_resolve in enumerate(["exact", "greedy"] * 2):
        settings = random_settings(seed, interference)
        env = make_mesh(Mesh(**settings), observation="counts", resolve=env_resolve)
        plain, policy = PlainMesh(**settings), baselines.make(name, env)
        channels = env.reset(seed=seed)[0][-9:].tolist()
        for _ in range(50):
            action = policy.predict(np.array([*itertools.chain(*plain.queues), *channels]))[0]
            assert action in env.action_space
            scores = action.reshape(9, 3).tolist()
            named = plain.offers(scores, channels)
            ours = sorted(named, key=lambda link: -named[link][0])
            offers = plain.offers(plain.weights(channels, *slope), channels)
            best = plain.choose(offers, resolve)
            assert plain.choose(named, "greedy") == ours and len(ours) == np.count_nonzero(action)
            assert all(named[link][1] == offers[link][1] for link in ours)
            assert sum(offers[x][0] for x in ours) == sum(offers[x][0] for x in best)
            assert resolve == "exact" or ours == best
            channels = played(env, plain, action, channels, "greedy", scores)[0]


def test_channels_successes_and_arrivals_have_their_chances():
    links = [
        {"sender": 0, "receiver": 1, "on_prob": 0.3, "capacity": 4},
        {"sender": 1, "receiver": 2, "capacity_probs": [0.1, 0.2, 0, 0.7]},
        {"sender": 2, "receiver": 3, "success_prob": 0.6, "capacity": 2},
    ]
    flows = [
        {"source": 0, "destination": 1, "rate": 0.6, "batch": 3},
        {"source": 2, "destination": 3, "rate": 3, "batch": 2, "arrivals": "poisson"},
    ]
    runs, first = 4000, {"queues": [[0, 0], [0, 0], [0, 9], [0, 0]]}
    envs = gym.make_vec(MESH_ENV, runs, scenario=Mesh(links, flows), observation="counts")
    start = envs.reset(seed=0, options=first)[0]
    seen, *_, info = envs.step(np.ones((runs, 6)))
    for channels in (start[:, -3:], seen[:, -3:]):
        for link, packets, chance in [
            (0, 0, 0.7),
            (0, 4, 0.3),
            (1, 1, 0.2),
            (1, 3, 0.7),
            (2, 2, 1),
        ]:
            assert_share(channels[:, link] == packets, chance)
    assert set(info["delivered"]) == {0, 2} and set(seen[:, 0]) == {0, 3}
    assert_share(info["delivered"] == 2, 0.6)
    assert_share(seen[:, 0] == 3, 0.2)
    assert_agrees(info["arrived"], 3.6)
    assert_share(info["arrived"] == 0, 0.8 * np.exp(-1.5))


def test_the_relay_network_as_a_mesh_moves_the_same_packets():
    network = {"on_probs": [0.4, 0.7, 0.8], "arrival_rates": [0, 0, 0]}
    relay = make(**network, observation="counts", choose_relay=True)
    mesh = make_mesh(Mesh(**relay_settings(**network)), observation="counts")

    def queues(own, relayed):
        return [[own[0], 0, 0], [relayed[0], own[1], 0], [relayed[1], 0, own[2]], [0, 0, 0]]

    states = itertools.product(*[(0, 2)] * 3, (0, 3), (0, 1), *[(0, 1)] * 3)
    for state, action in itertools.product(states, (1, 2, 3, 4, 5)):
        own, relayed, on = state[:3], state[3:5], state[5:]
        scores = np.zeros((5, 3))
        if action > 3:
            scores[0 if on[0] else action - 1, 0] = 1
        elif action < 3:
            scores[action, action if own[action] >= relayed[action - 1] else 0] = 1
        relay.reset(seed=0, options={"queues": own, "relayed": relayed, "channels": on})
        mesh.reset(seed=0, options={"queues": queues(own, relayed), "channels": [*on, 1, 1]})
        theirs, ours = relay.step(action), mesh.step(scores.ravel())
        assert ours[0][:12].reshape(4, 3).tolist() == queues(theirs[0][:3], theirs[0][3:5])
        assert ours[1:] == theirs[1:]


def test_a_bursty_link_with_a_capacity_keeps_its_chain_beside_one_with_levels():
    links = [
        {"sender": 0, "receiver": 1, "on_prob": 0.6, "capacity": 5},
        {"sender": 1, "receiver": 2, "capacity_probs": [0.1, 0.2, 0.3, 0.4]},
    ]
    mesh = Mesh(links, [{"source": 0, "destination": 2, "rate": 0.1}], on_burst_lengths=10)
    envs = gym.make_vec(MESH_ENV, 4000, scenario=mesh, observation="counts")
    envs.reset(seed=0)
    before, after = (envs.step(np.ones((4000, 2)))[0][:, -2:] for _ in range(2))
    assert_share(after[before[:, 0] == 5, 0] == 5, 0.9)
    assert_share(after[before[:, 0] == 0, 0] == 5, 0.15)
    for level in range(4):
        assert_share(after[before[:, 1] == level, 1] == 2, 0.3)
