"""What a scheduler is told under partial sensing, on both kinds of network."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ENV, MESH_ENV, assert_agrees

from relay_gym import (
    InputError,
    Mesh,
    Scenario,
    Trace,
    baselines,
    evaluate,
    load_scenario,
    parallel_env,
)

pytestmark = pytest.mark.slow

RELAY = Scenario((0.4, 0.7, 0.8), (0.4, 0.1, 0.1), on_burst_lengths=10)
MESH = Mesh(
    [
        {"sender": 0, "receiver": 2, "on_prob": 0.4},
        {"sender": 0, "receiver": 1, "on_prob": 0.7, "capacity": 2},
        {"sender": 1, "receiver": 2, "on_prob": 0.8},
    ],
    [{"source": 0, "destination": 2, "rate": 0.4}],
    on_burst_lengths=10,
)
SENSINGS = {
    "delay": {"sensing_delay": 3},
    "error": {"sensing_error": 0.2},
    "ack": {"sensing": "ack"},
    "all": {"sensing": "ack", "sensing_delay": 2, "sensing_error": 0.1},
}
each_kind = pytest.mark.parametrize("network", [RELAY, MESH], ids=["relay", "mesh"])
each_sensing = pytest.mark.parametrize("sensing", SENSINGS.values(), ids=SENSINGS)


def id_of(network):
    return MESH_ENV if isinstance(network, Mesh) else ENV


def env_of(network, **arguments):
    env = gym.make(id_of(network), scenario=network, **arguments).unwrapped
    env.action_space.seed(0)
    return env


def sizes(network):
    return np.array([1, 2, 1] if isinstance(network, Mesh) else [1, 1, 1])


def truth(env):
    return env._batch.state.channels[:, 0].copy()


def use(network, channel):
    """The action that tries this channel, or with None idles."""
    if isinstance(network, Mesh):
        return np.float32([link == channel for link in range(3)])
    return 3 if channel is None else channel


def full_queues(network):
    return {"queues": [[5000], [5000], [0]] if isinstance(network, Mesh) else [5000] * 3}


def assert_same(one, other):
    np.testing.assert_equal(one, other)


def in_view(batch):
    return batch.view.queues, batch.view.channels, batch.view.seen


# Each case has the sensing, and the slots for which channel 2 stays unseen. Reports that are wrong
# half the time tell nothing, though they do differ, so only the beliefs are compared there.
UNSEEN = {
    "delay": ({"sensing_delay": 5}, 4),
    "error": ({"sensing_error": 0.5}, 40),
    "ack": ({"sensing": "ack"}, 40),
    "all": (SENSINGS["all"], 40),
}
each_unseen = pytest.mark.parametrize(("sensing", "slots"), UNSEEN.values(), ids=UNSEEN)


@each_kind
@each_unseen
@pytest.mark.parametrize("channels", ["beliefs", "seen"])
def test_an_unseen_channel_changes_nothing_that_is_given(network, sensing, slots, channels):
    is_noise = sensing == {"sensing_error": 0.5}

    def given(state):
        env = env_of(network, channels="beliefs" if is_noise else channels, **sensing)
        told = [env.reset(seed=1, options=full_queues(network) | {"channels": [1, 1, state]})]
        for slot in range(slots):
            env._batch.state.channels[2] = state
            told += [env.action_masks(), env.step(use(network, slot % 2))]
            told.append(copy.deepcopy(in_view(env._batch)[: 3 - is_noise]))
        return told

    assert_same(given(0), given(1))


@each_kind
@pytest.mark.parametrize("channels", ["beliefs", "seen"])
def test_a_wrong_report_looks_like_a_right_one(network, channels):
    by_report = {}
    env = env_of(network, channels=channels, sensing_error=0.3)
    for seed in range(60):
        told = env.reset(seed=seed, options=full_queues(network))
        cases = by_report.setdefault(tuple(env._batch.view.seen[0, :, 0]), {})
        cases[tuple(truth(env))] = copy.deepcopy([told, env.action_masks(), in_view(env._batch)])
    assert max(map(len, by_report.values())) > 2
    for first, *others in (cases.values() for cases in by_report.values()):
        assert_same(others, [first] * len(others))


@each_kind
@each_unseen
def test_no_node_learns_of_an_unseen_channel(network, sensing, slots):
    def given(state):
        env = parallel_env(network, window=2, **sensing)
        told = [env.reset(seed=1, options=full_queues(network) | {"channels": [1, 1, state]})]
        actions = {agent: env.action_space(agent).n - 1 for agent in env.agents} | {"node_0": 0}
        for _ in range(slots):
            env._network.batch.state.channels[2] = state
            told += [env.step(actions), env.state()]
            assert all(env.observation_space(a).contains(told[-2][0][a]) for a in env.agents)
        return told

    assert_same(given(0), given(1))


def filtered(moves, share, reports, error):
    """The forward algorithm: the chance of ON in the last slot. A report is 0, 1 or None."""
    chances = np.array([1 - share, share])
    for report in reports:
        chances = chances @ moves
        if report is not None:
            chances = chances * [1 - error if state == report else error for state in (0, 1)]
            chances /= chances.sum()
    return chances[1]


@each_kind
@each_sensing
@pytest.mark.parametrize("is_traced", [False, True])
def test_beliefs_are_those_of_a_plain_filter(network, sensing, is_traced):
    network = load_scenario(network, **sensing)
    falls = [0.1] * 3
    if is_traced:  # 5 of 12 slots are ON, and 2 of those are followed by OFF
        trace = Trace([1, 1, 1, 0, 0, 1, 1, 0, 0, 0, 0, 0])
        network, falls[0] = load_scenario(network, traces=trace), 2 / 5
        assert network.on_probs[0] == pytest.approx(5 / 12)
    env, by_ack = env_of(network, observation="counts"), network.sensing == "ack"
    lag, reports = network.sensing_delay + by_ack, np.full((41, 3), None)
    seen, _ = env.reset(seed=2, options=full_queues(network))
    tries, truths = np.random.default_rng(0).integers(3, size=41), []
    for slot in range(41):
        truths.append(truth(env) > 0)
        last, ages = env._batch.view.seen[..., 0]
        for channel, (share, fall) in enumerate(zip(network.on_probs, falls, strict=True)):
            is_due = slot >= lag and (not by_ack or tries[slot - lag] == channel)
            assert (ages[channel] == lag) == is_due
            if is_due:
                reports[slot - lag, channel] = report = last[channel] > 0
                assert network.sensing_error or report == truths[slot - lag][channel]
            rise = fall * share / (1 - share)
            moves = np.array([[1 - rise, rise], [fall, 1 - fall]])
            chance = filtered(moves, share, reports[: slot + 1, channel], network.sensing_error)
            assert seen[channel - 3] == pytest.approx(chance * sizes(network)[channel], rel=1e-6)
        seen = env.step(use(network, tries[slot]))[0]


@each_kind
@each_sensing
def test_beliefs_are_calibrated(network, sensing):
    envs = gym.make_vec(id_of(network), 200, scenario=network, observation="counts", **sensing)
    envs.action_space.seed(0)
    seen, _ = envs.reset(seed=0, options=full_queues(network))
    beliefs, states = [], []
    for _ in range(200):
        beliefs.append(seen[:, -3:] / sizes(network))
        states.append(envs.unwrapped._batch.state.channels.T > 0)
        seen = envs.step(envs.action_space.sample())[0]
    beliefs, states = np.array(beliefs), np.array(states)
    assert beliefs.min() < 0.3 and beliefs.max() > 0.8
    for third in range(3):
        within = np.floor(3 * beliefs) == third
        assert_agrees(((states - beliefs) * within).mean(axis=(0, 2)), 0)


@each_kind
@each_sensing
def test_sensing_changes_no_sample_path(network, sensing):
    def path(**sensing):
        env = env_of(network, **sensing)
        env.reset(seed=3)
        return [(env.step(use(network, slot % 3))[1:], truth(env)) for slot in range(200)]

    assert_same(path(**sensing), path())


@each_kind
@each_sensing
@pytest.mark.parametrize("channels", ["beliefs", "seen"])
def test_the_vector_environment_equals_single_ones(network, sensing, channels):
    def played(mode):
        arguments = {"scenario": network, "channels": channels, "max_episode_steps": 15, **sensing}
        envs = gym.make_vec(id_of(network), 3, mode, **arguments)
        envs.action_space.seed(0)
        first = envs.reset(seed=4)[0]
        return [first, *(envs.step(envs.action_space.sample())[:4] for _ in range(50))]

    assert_same(played("vector_entry_point"), played("sync"))


@each_kind
@pytest.mark.parametrize("sensing", [{}, *SENSINGS.values()], ids=["full", *SENSINGS])
@pytest.mark.parametrize("observation", ["log", "counts"])
@pytest.mark.parametrize("channels", ["beliefs", "seen"])
def test_checker_bounds_and_copies(network, sensing, observation, channels):
    env = env_of(network, observation=observation, channels=channels, **sensing)
    check_env(env, skip_render_check=True)
    assert env.reset(seed=0)[0] in env.observation_space
    actions = [env.action_space.sample() for _ in range(30)]
    assert all(env.step(action)[0] in env.observation_space for action in actions)
    twins = env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    first, *others = ([twin.step(action) for action in actions] for twin in twins)
    assert_same(others, [first] * 2)


@each_kind
@pytest.mark.parametrize("sensing", [*SENSINGS.values(), {"sensing_delay": 100}])
@pytest.mark.parametrize("observation", ["log", "counts"])
@pytest.mark.parametrize("name", ["mws", "sp-bp"])
def test_stepping_with_predict_equals_evaluate(network, sensing, observation, name):
    network = load_scenario(network, **sensing)
    env = env_of(network, observation=observation)
    policy, (seen, _), total = baselines.make(name, env), env.reset(seed=5), 0
    for _ in range(400):
        seen, *_, info = env.step(policy.predict(seen)[0])
        total += info["backlog"]
    result = evaluate(policy, network, slots=400, runs=1, seed=5)
    assert result.mean_backlog.mean == pytest.approx(total / 400)


@each_kind
@pytest.mark.parametrize(
    "wrong", [{"sensing": "none"}, {"sensing_delay": 1001}, {"sensing_error": 1.5}]
)
def test_wrong_settings_are_named(network, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        load_scenario(network, **wrong)
