"""Changing, snapshotting and reading a live environment."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from support import ENV, MESH_ENV, assert_share, make, make_mesh

import relay_gym
from relay_gym import InputError, Mesh, Trace, load_scenario
from relay_gym.agents import make_vec_env

TRACE = Trace(np.random.default_rng(0).random((501, 2)) < 0.5)
HIDDEN = {"on_burst_lengths": 20, "sensing_delay": 3, "sensing_error": 0.1}


def chain(*ends, rate=0.3, **link):
    links = [{"sender": a, "receiver": b, "on_prob": 0.6, **link} for a, b in ends]
    return Mesh(links, [{"source": 0, "destination": 2, "rate": rate}])


LINE, OTHER = chain((0, 1), (1, 2)), chain((1, 0), (0, 2), rate=0.5)
A, B = load_scenario("one-relay-a"), load_scenario("one-relay-c")
PAIRS = [(ENV, A, B), (MESH_ENV, LINE, chain((0, 1), (1, 2), rate=0.9))]
STATEFUL = [
    (ENV, load_scenario(A, traces=[TRACE], arrivals="bursts", arrival_burst_lengths=9)),
    (ENV, load_scenario(A, **HIDDEN)),
    (MESH_ENV, load_scenario(chain((0, 1), (1, 2), capacity=3, success_prob=0.7), **HIDDEN)),
]


def play(env, slots=40):
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(slots)]


def same(one, other):
    return data_equivalence(one, other, exact=True)


@pytest.mark.parametrize(
    ("name", "old", "new"), [*PAIRS, (MESH_ENV, LINE, OTHER), (ENV, A, STATEFUL[1][1])]
)
def test_a_changed_environment_equals_a_new_one(name, old, new):
    by_option, by_attribute, fresh = (gym.make(name, scenario=s) for s in (old, old, new))
    for env in (by_option, by_attribute):
        env.reset(seed=1)
        play(env, 2)
    by_attribute.set_wrapper_attr("scenario", new)
    expected = fresh.reset(seed=2), play(fresh), fresh.reset(), play(fresh)
    for env, options in ((by_option, {"scenario": new, "nonsense": 1}), (by_attribute, None)):
        first = env.reset(seed=2, options=options)
        assert same((first, play(env), env.reset(), play(env)), expected)


def test_rates_change_and_a_refusal_changes_nothing():
    env = make(scenario=A)
    env.reset(options={"arrival_rates": np.ones(2)})
    for bad in ("three-relay", "line", "nothing"):
        with pytest.raises(InputError):
            env.reset(options={"scenario": bad})
    with pytest.raises(InputError, match="queues"):
        env.reset(options={"scenario": B, "queues": [1]})
    assert env.step(2)[4]["arrived"] == 2
    with pytest.raises(InputError, match="new one"):
        relay_gym.parallel_env(A).reset(options={"scenario": B})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("name", "old", "new"), PAIRS)
def test_the_vector_env_changes_and_masks_as_sync_vector_env_does(name, old, new, mode):
    shared = {"scenario": old, "max_episode_steps": 7, "action_mask_in_info": True}
    shared["disable_env_checker"] = True
    found = []
    for envs in (
        gym.make_vec(name, 3, autoreset_mode=mode, **shared),
        gym.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **shared),
    ):
        seen = [envs.reset(seed=0), play(envs, 3)]
        options = {"scenario": new, "reset_mask": np.array([False, True, False])}
        seen += [envs.reset(options=options), play(envs, 9)]
        envs.set_attr("scenario", [new, old, new])
        found.append([seen, play(envs, 20), envs.call("transmissions")])
        assert envs.get_attr("scenario") == (new, old, new)
    np.testing.assert_equal(*([_listed(x) for x in each] for each in found))


def _listed(value):
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    is_nested = isinstance(value, list | tuple) or getattr(value, "dtype", None) == "O"
    return [_listed(item) for item in value] if is_nested else value


def test_sub_environments_change_their_layout_only_together():
    envs = gym.make_vec(MESH_ENV, 2, scenario=LINE)
    with pytest.raises(InputError, match="not in links"):
        envs.reset(options={"scenario": [LINE, OTHER]})
    envs.reset(options={"scenario": OTHER, "arrival_rates": [[0], [1]]})
    assert play(envs, 1)[0][4]["arrived"].tolist() == [0, 1]


def test_sb3s_ways_to_change_the_network():
    envs = make_vec_env(LINE, 2, seed=0, max_episode_steps=3, action_mask_in_info=True)
    envs.set_options({"scenario": OTHER, "queues": [[2], [0], [0]], "channels": [1, 1]})
    envs.reset()
    assert envs.reset_infos[1]["action_mask"].tolist() == [0, 1]
    envs.set_attr("arrival_rates", [1], indices=1)
    envs.env_method("set_wrapper_attr", "arrival_rates", [0], indices=[0])
    infos = [envs.step(np.zeros((2, 2)))[3] for _ in range(9)][-1]
    assert [(info["episode"]["r"], info["episode"]["l"]) for info in infos] == [(0, 3), (-3, 3)]


@pytest.mark.parametrize(("name", "network"), STATEFUL)
def test_a_state_replays_anywhere_and_a_seed_gives_another_future(name, network):
    env, other = (gym.make(name, scenario=network).unwrapped for _ in range(2))
    env.reset(seed=0)
    seen, state, sent = play(env)[-1][0], env.get_state(), env.transmissions()

    def future(env):
        return play(env), env.reset(), play(env)

    real = future(env)
    for each in (env, other, env):
        assert same(each.set_state(pickle.loads(pickle.dumps(state))), seen)
        assert each.transmissions() == sent and same(future(each), real)
    drawn = []
    for each, seed in ((env, 0), (other, 0), (env, 1)):
        assert same(each.set_state(state, seed=seed), seen)
        drawn.append(future(each))
    assert same(drawn[0], drawn[1])
    assert not any(same(drawn[0][part], x[part]) for part in (0, 2) for x in (real, drawn[2]))


@pytest.mark.parametrize(("name", "network"), STATEFUL)
def test_a_reseeded_future_owes_nothing_to_what_is_hidden(name, network):
    env, futures = gym.make(name, scenario=network).unwrapped, []
    for shift in (0, 1):
        env.reset(seed=0)
        state = env._batch.state
        state.random[:] += np.uint64(shift)
        state.arrivals[:] = shift
        state.traffic.cursors[:] = shift
        if state.knowledge:
            state.channels[:], state.knowledge.random[:] = shift, shift
            state.knowledge.post[state.knowledge.post >= 0] = shift
        env.set_state(env.get_state(), seed=5)
        futures.append(play(env))
    assert same(*futures)


@pytest.mark.parametrize("sensing", [HIDDEN, {"on_burst_lengths": 20, "sensing": "ack"}])
def test_unseen_channels_are_drawn_from_the_beliefs(sensing):
    env = make(scenario=A, **sensing).unwrapped
    env.reset(seed=0)
    belief, state, delivered = play(env)[-1][0][-2], env.get_state(), []
    for seed in range(1000):
        env.set_state(state, seed=seed)
        delivered.append(env.step(0)[4]["delivered"])
    assert_share(delivered, belief)


def test_a_state_brings_back_its_network_only_where_it_was_taken():
    env = make(scenario=A).unwrapped
    env.reset(seed=0)
    state, real = env.get_state(), play(env)
    env.reset(options={"scenario": B})
    env.set_state(state)
    assert same(play(env), real)
    with pytest.raises(InputError, match="another network"):
        make(scenario=B).unwrapped.set_state(state)


@pytest.mark.parametrize(
    ("action", "first", "expected"),
    [
        (0, {"queues": [1, 0], "channels": [1, 0]}, [(0, 2, 0, 0, 1, "delivered")]),
        (0, {"queues": [1, 0], "channels": [0, 0]}, [(0, 1, 2, 0, 1, "forwarded")]),
        (1, {"relayed": [1], "channels": [0, 1]}, [(1, 2, 1, 0, 1, "delivered")]),
        (1, {"queues": [0, 1], "channels": [0, 0]}, [(1, 2, 1, 1, 0, "failed")]),
        (1, {"channels": [1, 1]}, [(1, 2, 1, 1, 0, "empty")]),
        (2, {"queues": [1, 1]}, []),
    ],
)
def test_what_happened_among_relays(action, first, expected):
    env = make(scenario=A, arrival_rates=[1, 1]).unwrapped
    env.reset(options=first)
    assert env.transmissions() == []
    env.step(action)
    assert env.transmissions() == expected


def test_what_happened_on_a_mesh():
    env = make_mesh(chain((0, 1), (1, 2), capacity=3), interference="none").unwrapped
    env.reset(options={"queues": [[5], [2], [0]], "channels": [3, 3]})
    env.step([1, 1])
    assert sorted(env.transmissions()) == [
        (0, 1, 0, 0, 3, "forwarded"),
        (1, 2, 1, 0, 2, "delivered"),
    ]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *((name, {"scenario": network}) for name, network in STATEFUL),
        (ENV, {"traces": TRACE, "arrival_rates": np.float32([0.3, 0.1])}),
        (MESH_ENV, {"scenario": load_scenario(LINE, traces=TRACE), "flows": OTHER.flows}),
    ],
)
def test_any_spec_is_json(name, arguments):
    env, envs = gym.make(name, **arguments), gym.make_vec(name, 2, **arguments)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert same((env.reset(seed=0), play(env)), (again.reset(seed=0), play(again)))
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).scenarios == envs.scenarios


@pytest.mark.parametrize("name", [ENV, MESH_ENV])
@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_both_errors(name, maker):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        maker(name, frameskip=1)
    assert isinstance(caught.value, InputError)


def test_the_mask_in_info_is_what_a_space_samples_with():
    env = make(action_mask_in_info=True)
    _, info = env.reset(seed=0, options={"queues": [0, 1, 0, 0], "channels": [1] * 4})
    assert env.action_space.sample(mask=info["action_mask"]) == 1
    assert json.loads(json.dumps(make().reset()[1])) == {"backlog": 0, "delivered": 0, "arrived": 0}


def test_unseeded_copies_of_a_parallel_env_differ():
    stored, paths = pickle.dumps(relay_gym.parallel_env()), []
    for env in (pickle.loads(stored), pickle.loads(stored)):
        paths.append([(env.reset(), env.state())[1] for _ in range(40)])
    assert not same(*paths)
