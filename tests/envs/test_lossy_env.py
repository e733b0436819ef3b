"""Every front of a lossy mesh."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from plain_mesh import random_lossy_settings
from support import MESH_ENV, make_mesh

import relay_gym
from relay_gym import InputError, Mesh, Trace, agents, baselines, evaluate, load_scenario
from relay_gym.agents.training.settings import with_defaults
from relay_gym.wrappers import GraphObservation, NumpyInfo, OnTopOf, RandomScenario

MIXED = Mesh(**random_lossy_settings(1, "node"))
LINKS = [{"sender": 0, "receiver": 1, "capacity": 3}, {"sender": 1, "receiver": 2}]
LINE = Mesh(LINKS, [{"source": 0, "destination": 2, "rate": 0}])
ACTIONS = np.random.default_rng(0).uniform(-0.4, 1, (40, 27)).astype(np.float32)
TRACE = Trace(np.random.default_rng(0).random((500, 2)) < 0.6)
SENSING = [{}, {"sensing": "ack", "sensing_delay": 1}, {"traces": [TRACE]}]
PLAN = {"slots": 60, "runs": 2, "seed": 3}


def future(env):
    return [env.step(action) for action in ACTIONS]


def loss_in(env, choose):
    """The share lost in the first run of `PLAN`."""
    seen, lost, arrived = env.reset(seed=PLAN["seed"])[0], 0, 0
    for _ in range(PLAN["slots"]):
        seen, *_, info = env.step(choose(seen))
        lost, arrived = lost + info["lost"], arrived + info["arrived"]
    assert lost
    return lost / arrived


def test_it_passes_gymnasiums_checks():
    env = make_mesh(MIXED).unwrapped
    check_env(env, skip_render_check=True)
    assert env.observation_space.shape == (15 + 9 + 15,)


def test_first_packets_have_a_whole_deadline_and_the_least_urgent_are_dropped():
    mesh = LINE.changed({"buffer": [4, 2, None], "deadline": 3})
    env = make_mesh(mesh, observation="counts", render_mode="ansi").unwrapped
    seen, info = env.reset(seed=0, options={"queues": [[4], [1], [0]]})
    assert seen.tolist() == [4, 1, 0, 3, 1, 3, 3, 0] and info["lost"] == 0
    seen, reward, *_ = env.step([1, 0])
    assert (seen.tolist(), reward) == ([1, 2, 0, 3, 1, 2, 2, 0], -2)
    assert env.transmissions() == [(0, 1, 0, 0, 1, "forwarded"), (0, 1, 0, 0, 2, "dropped")]
    for words in ("3 moved, 2 lost", "Lost so far: 2", "1/4 (2)", "2 lost at a full queue"):
        assert words in env.render()
    infos = [env.step([0, 1])[4], env.step([0, 0])[4]]
    assert [(info["delivered"], info["lost"]) for info in infos] == [(1, 1), (0, 1)]
    with pytest.raises(InputError, match="from 0 to 2, got 3"):
        env.reset(options={"queues": [[0], [3], [0]]})


@pytest.mark.parametrize(("reward", "expected"), [("drift", 0), ("progress", 3), ("loss", -2)])
def test_dropping_a_packet_earns_no_more_than_keeping_it(reward, expected):
    env = make_mesh(LINE, buffer=[4, 1, None], reward=reward)
    env.reset(seed=0, options={"queues": [[3], [0], [0]]})
    assert env.step(np.array([1, 0]))[1] == expected


def test_the_default_reward_and_the_info_follow_the_scenario():
    for chosen, rewards in ((None, (0, -2, 0)), ("drift", (0, 0, 0))):
        env = make_mesh(LINE, reward=chosen)
        for buffer, expected in zip(("none", [4, 1, 1], "none"), rewards, strict=True):
            info = env.reset(options={"buffer": buffer, "queues": [[3], [0], [0]]})[1]
            _, reward, _, _, later = env.step(np.array([1, 0]))
            assert reward == expected and ("lost" in info) == ("lost" in later) == (
                buffer != "none"
            )


def test_a_reward_that_does_not_suit_the_mesh_warns():
    with pytest.warns(UserWarning, match="always 0"):
        make_mesh("line", reward="loss")
    with pytest.warns(UserWarning, match="rewards dropping"):
        make_mesh("line-buffer", reward="backlog")
    with pytest.warns(UserWarning, match="rewards dropping"):
        make_mesh("line", reward="backlog").reset(options={"buffer": 2})


def test_deadlines_can_change_but_not_come_or_go():
    env = RandomScenario(make_mesh("grid-3-deadline"), [load_scenario("grid-3", deadline=30)])
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.unwrapped.scenario.flows[0].deadline == 30
    with pytest.raises(InputError, match="only one of the two has deadlines"):
        env.reset(options={"scenario": "grid-3"})


def test_snapshots_copies_and_pickles_keep_the_packets_ages():
    env = make_mesh(MIXED, observation="counts").unwrapped
    env.reset(seed=0)
    seen = future(env)[-1][0]
    state, copies = env.get_state(), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    real, other = future(env), make_mesh(MIXED, observation="counts").unwrapped
    env.reset(options={"buffer": 7, "deadline": 30})
    for each in (env, other):
        assert each.set_state(state).tolist() == seen.tolist() and seen[-15:].any()
    assert all(data_equivalence(future(each), real) for each in (env, other, *copies))
    assert env.set_state(state, seed=1).tolist() == other.set_state(state, seed=1).tolist()
    assert env.set_state(state, seed=1).tolist() == seen.tolist()
    drawn = future(env)
    assert data_equivalence(drawn, future(other)) and not data_equivalence(drawn, real)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_equals_single_ones_through_partial_resets(mode):
    arguments = {"scenario": MIXED, "observation": "counts", "max_episode_steps": 13}
    ours = gym.make_vec(MESH_ENV, 3, autoreset_mode=mode, **arguments)
    vector_kwargs = {"autoreset_mode": mode}
    theirs = gym.make_vec(MESH_ENV, 3, "sync", vector_kwargs=vector_kwargs, **arguments)
    paths, first = [], np.minimum(MIXED.graph.hops, 1).clip(0)
    for envs in (ours, theirs):
        paths.append([envs.reset(seed=0)])
        for slot, action in enumerate(ACTIONS):
            if slot == 8:
                options = {"arrival_rates": [0.9, 0.2, 0.5], "queues": first}
                paths[-1].append(envs.reset(options=options | {"reset_mask": np.arange(3) == 1}))
            paths[-1].append(envs.step(np.tile(action, (3, 1))))
    assert data_equivalence(*paths, exact=True)
    assert any(step[-1]["lost"].any() for step in paths[0])


def test_sub_environments_share_their_limits():
    with pytest.raises(InputError, match="but not in buffer"):
        gym.make_vec(MESH_ENV, 2, scenario=["line", "line-buffer"])
    envs = gym.make_vec(MESH_ENV, 2, scenario="line")
    assert "lost" not in envs.reset(seed=0)[1]
    envs.set_attr("scenario", "line-buffer")
    assert envs.reset()[1]["lost"].tolist() == [0, 0]


@pytest.mark.parametrize("sensing", SENSING)
def test_every_form_of_observation_ends_in_the_same_slots_left(sensing):
    mesh, endings = load_scenario("two-source-deadline", **sensing), []
    for observation in ("counts", "log"):
        for channels in ("beliefs", "seen"):
            env = make_mesh(mesh, observation=observation, channels=channels)
            env.reset(seed=0)
            seen = [env.step(np.resize(row, env.action_space.shape))[0] for row in ACTIONS]
            assert all(each in env.observation_space for each in seen)
            last = np.array(seen)[:, -mesh.queue_count :]
            endings.append(np.expm1(last) if observation == "log" else last)
    assert set(endings[0].ravel()) == set(range(7))
    assert all(np.allclose(each, endings[0]) for each in endings)


@pytest.mark.parametrize("observation", ["counts", "log"])
@pytest.mark.parametrize("sensing", SENSING)
def test_predict_equals_the_compiled_play(sensing, observation):
    mesh = load_scenario("two-source-deadline", **sensing)
    env = make_mesh(mesh, observation=observation)
    policy = baselines.make("edf", env)
    compiled = evaluate("edf", mesh, **PLAN).loss.per_run
    assert loss_in(env, lambda seen: policy.predict(seen)[0]) == compiled[0]
    foreign = evaluate(lambda seen: policy.predict(seen)[0], mesh, observation=observation, **PLAN)
    assert foreign.loss.per_run == compiled


def test_on_top_of_a_rule_zeros_play_that_rule():
    expected = evaluate("sp-bp", MIXED, **PLAN).loss.per_run
    assert loss_in(OnTopOf(make_mesh(MIXED), "sp-bp"), lambda _: np.zeros(27)) == expected[0]
    wrapped = evaluate(lambda _: np.zeros(27), MIXED, wrap=lambda e: OnTopOf(e, "sp-bp"), **PLAN)
    assert wrapped.loss.per_run == expected


def test_a_users_scheduler_sees_the_limits_and_the_slots_left():
    @relay_gym.scheduler(resolve="greedy")
    def urgent(view, memory, random, actions):
        for link, flow, run in np.ndindex(actions.shape):
            sender, receiver = view.graph.senders[link], view.graph.receivers[link]
            has_room = view.queues[receiver, flow, run] < view.buffers[receiver]
            age = view.deadlines[flow] - view.slots_left[sender, flow, run]
            actions[link, flow, run] = has_room * (1 + age)

    def choose(seen):
        queues, left, graph = seen[:15].reshape(5, 3), seen[-15:].reshape(5, 3), MIXED.graph
        has_room = queues < np.array([[size or np.inf] for size in MIXED.buffers])
        ages = [flow.deadline or 0 for flow in MIXED.flows] - left
        return (has_room[graph.receivers] * (1 + ages[graph.senders])).ravel()

    env = make_mesh(MIXED, observation="counts", resolve="greedy")
    assert evaluate(urgent, MIXED, **PLAN).loss.per_run[0] == loss_in(env, choose)


@pytest.mark.parametrize("channels", ["beliefs", "seen"])
def test_a_graphs_nodes_end_in_their_slots_left(channels):
    flat = make_mesh(MIXED, channels=channels)
    env = NumpyInfo(GraphObservation(make_mesh(MIXED, channels=channels)))
    flat.reset(seed=0), env.reset(seed=0)
    seen, (graph, *_, info) = future(flat)[-1][0], future(env)[-1]
    assert graph in env.observation_space and graph["x"].shape == (5, 3 * 5)
    assert graph["x"][:, -3:].ravel().tolist() == seen[-15:].tolist() and seen[-15:].any()
    assert graph["edge_attr"][:, :-1].T.ravel().tolist() == seen[15:-15].tolist()
    assert info["lost"].dtype == np.float64


@pytest.mark.parametrize("observation", ["counts", "log"])
def test_a_node_sees_the_slots_left_of_its_own_queues(observation):
    pytest.importorskip("pettingzoo")
    env = relay_gym.parallel_env(MIXED, observation=observation)
    policy, (seen, _), lost = baselines.make("ub", env), env.reset(seed=0), 0
    for _ in range(40):
        seen, rewards, _, _, infos = env.step(policy.predict(seen)[0])
        assert all(seen[agent] in env.observation_space(agent) for agent in seen)
        assert np.allclose(np.hstack([each[-3:] for each in seen.values()]), env.state()[-15:])
        assert rewards["node_0"] == -infos["node_4"]["lost"]
        lost += infos["node_0"]["lost"]
    assert lost and env.state()[-15:].any()


def test_a_picture_shows_buffers_slots_left_and_losses():
    from relay_gym.mesh.picture import Frame, picture

    mesh, queues = LINE.changed({"buffer": 2, "deadline": 9}), np.array([[2], [1], [0]])
    frame = Frame(mesh, 1, queues, np.ones(2, int), [], queues * 3)
    others = [{"slots_left": queues * 2}, {"lost": 1}, {"lost_so_far": 1}]
    others.append({"mesh": mesh.changed({"buffer": 3})})
    first = picture(frame)
    assert not any(np.array_equal(picture(frame._replace(**each)), first) for each in others)
    assert first.shape[0] % 2 == first.shape[1] % 2 == 0


def test_the_sb3_vector_environment_equals_a_single_one():
    pytest.importorskip("stable_baselines3")
    envs, env = agents.make_vec_env(MIXED, 2, seed=0), make_mesh(MIXED)
    envs.reset(), env.reset(seed=1)
    for action, (seen, reward, *_, info) in zip(ACTIONS, future(env), strict=True):
        rows, rewards, _, infos = envs.step(np.tile(action, (2, 1)))
        assert (rows[1].tolist(), rewards[1], infos[1]) == (seen.tolist(), reward, info)


def test_an_sb3_model_is_evaluated_and_saved():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", make_mesh(MIXED), n_steps=32, batch_size=32, n_epochs=1, seed=0)
    model.learn(32)
    played = loss_in(make_mesh(MIXED), lambda seen: model.predict(seen, deterministic=True)[0])
    folder = agents.save(model, "agent", MIXED)
    assert [evaluate(each, MIXED, **PLAN).loss.per_run[0] for each in (model, folder)] == [
        played
    ] * 2
    for policy in (model, folder):
        with pytest.raises(InputError, match=r"another network|with deadlines"):
            evaluate(policy, MIXED.changed({"deadline": None}), **PLAN)


def test_ppo_trains_for_loss_unless_told_otherwise():
    ppo = {"algorithm": "ppo"}
    assert [with_defaults(ppo, "mesh", x).reward for x in (False, True)] == ["progress", "loss"]
    assert with_defaults(ppo | {"reward": "drift"}, "mesh", True).reward == "drift"
