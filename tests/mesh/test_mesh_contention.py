"""Distributed rules on a mesh, and its multi-agent environment."""

import itertools

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import assert_agrees, make_mesh

from relay_gym import InputError, Mesh, baselines, evaluate, load_scenario, parallel_env

DISTRIBUTED = ["q-csma", "rq-csma-bp", "ub", "priority-backoff"]


def chain(links, **settings):
    hops = [{"sender": node, "receiver": node + 1, "on_prob": 0.5} for node in range(links)]
    return Mesh(hops, [{"source": 0, "destination": links, "rate": 0.1}], **settings)


@pytest.mark.parametrize("name", ["q-csma", "rq-csma-bp"])
def test_fixed_queues_give_the_product_form(name):
    queues, odds = [5, 1, 2, 0], np.array([6 / 2, 2 / 3, 3 / 1])
    policy = baselines.make(name, make_mesh(chain(3), observation="counts"), seed=0, window=4)
    vectors, runs, held = np.array([[1, 1, 1], [1, 1, 0]]), 200, [[], []]
    for slot in range(500):  # the vectors take turns, and rq-csma-bp keeps them apart
        scores, _ = policy.predict(np.tile([*queues, *vectors[slot % 2]], (runs, 1)))
        held[slot % 2].append(scores > 0)
    free = [s for s in itertools.product((0, 1), repeat=3) if not (s[1] and (s[0] or s[2]))]
    for vector, schedules in zip(vectors, held, strict=True):
        usable = odds * (vector if name == "rq-csma-bp" else 1)
        weights = np.array([np.prod(usable**each) for each in free])
        for schedule, share in zip(free, weights / weights.sum(), strict=True):
            assert_agrees((np.array(schedules[100:]) == schedule).all(axis=-1).mean(axis=0), share)


def test_rq_csma_is_limited_to_sixteen_varying_links():
    assert evaluate("rq-csma-bp", chain(16), slots=100, runs=2).mean_backlog.mean > 0
    with pytest.raises(InputError, match=r"limited to 16 links.* has 17"):
        evaluate("rq-csma-bp", chain(17))


@pytest.mark.parametrize("name", DISTRIBUTED)
@pytest.mark.parametrize(
    ("interference", "gap"), [("none", 1), ("node", 2), ("two-hop", 3), ("all", 7)]
)
def test_schedules_never_conflict(name, interference, gap):
    env = make_mesh(chain(7, interference=interference), observation="counts")
    policy, generator, gaps = baselines.make(name, env, seed=0), np.random.default_rng(0), {7}
    for _ in range(50):
        queues, channels = generator.integers(9, size=(20, 8)), generator.random((20, 7)) < 0.9
        scores, _ = policy.predict(np.hstack([queues, channels]))
        assert scores.any()
        gaps.update(*(np.diff(np.flatnonzero(row)) for row in scores))
    assert min(gaps) == gap


def test_priority_backoff_approaches_gms():
    # Queues are long, so that weights seldom tie: the two break ties differently.
    env, generator = make_mesh(chain(7), observation="counts"), np.random.default_rng(0)
    seen = np.hstack([generator.integers(5000, size=(500, 8)), generator.random((500, 7)) < 0.9])
    ladders = ("groups=1", "groups=14:factor=2", "groups=1000:factor=1.01")
    gms, *others = (
        baselines.make(name, env).predict(seen)[0] > 0
        for name in ("gms", *(f"priority-backoff:{ladder}" for ladder in ladders))
    )
    none, coarse, fine = ((other == gms).all(axis=1).mean() for other in others)
    assert none < coarse < fine and fine > 0.98


@pytest.mark.parametrize("name", ["line", "two-source-ack", "three-relay-ack"])
def test_pettingzoo_accepts_it(name):
    parallel_api_test(parallel_env(name, window=4, max_episode_steps=30), num_cycles=40)
    parallel_seed_test(lambda: parallel_env(name, window=4), num_cycles=20)


def test_a_node_sees_its_own_queues_and_links_and_its_neighbours_queues():
    env, mesh = parallel_env("line", observation="counts"), load_scenario("line")
    graph = mesh.graph
    usual = {"queues": np.int64(graph.hops > 0), "channels": np.ones(len(mesh.links), int)}

    def those_who_notice(key, index):
        changed = usual[key].copy()
        changed[index] *= 7 if key == "queues" else 0
        (before, masks), (after, others) = (
            env.reset(seed=0, options=usual | each) for each in ({}, {key: changed})
        )
        return {
            node
            for node, agent in enumerate(env.agents)
            if (before[agent] != after[agent]).any()
            or (masks[agent]["action_mask"] != others[agent]["action_mask"]).any()
        }

    for node in range(mesh.nodes):
        assert those_who_notice("queues", node) == {node, *graph.senders[graph.receivers == node]}
    for link, sender in enumerate(graph.senders):
        assert those_who_notice("channels", link) == {sender}


@pytest.mark.parametrize(
    ("slots", "queues", "fates"),
    [
        ((0, 1, 2), [4, 6, 4], [1, 2, 1]),  # the ends win
        ((1, 0, 1), [5, 4, 6], [2, 1, 2]),
        ((0, 0, 1), [5, 5, 5], [3, 3, 2]),  # even an INTENT that collides is heard
        ((3, 3, 0), [5, 5, 4], [0, 0, 1]),  # 3 is silence
    ],
)
def test_a_slot_by_hand(slots, queues, fates):
    env = parallel_env(chain(3), window=3, observation="counts", arrival_rates=0)
    env.reset(seed=0, options={"queues": [[5], [5], [5], [0]], "channels": [1, 1, 1]})
    seen, *_ = env.step(dict(zip(env.agents, (*slots, 3), strict=True)))
    rows = np.array(list(seen.values()))[:3]
    assert rows[:, 0].tolist() == queues and rows[:, -4:].argmax(axis=1).tolist() == fates
