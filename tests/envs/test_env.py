import copy
import pickle
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import make

from relay_gym import InputError, Scenario


def play(env, actions=(0, 1, 2, 0, 4) * 8):
    return [env.step(action) for action in actions]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"observation": "counts", "reward": "backlog", "choose_relay": True},
        {"scenario": "one-relay-b", "reward": "throughput"},
        {"on_probs": [0.5] * 65, "arrival_rates": [0.01] * 65},
    ],
)
def test_both_checkers_pass_without_a_warning(arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**arguments).unwrapped)
        check_for_sb3(make(**arguments))


def test_spaces_and_observations():
    logs, counts = make(), make(observation="counts", choose_relay=True)
    first = {"queues": [9, 0, 1, 5000], "relayed": [2, 3, 4], "channels": [1, 0, 0, 1], "other": 1}
    expected = [9, 0, 1, 5000, 2, 3, 4, 1, 0, 0, 1]
    seen, info = counts.reset(options=first)
    assert (seen.tolist(), seen.dtype, info["backlog"]) == (expected, np.int64, 5019)
    seen, _ = logs.reset(options=first)
    assert np.array_equal(seen, np.float32([*np.log1p(expected[:7]), *expected[7:]]))
    assert (logs.action_space.n, counts.action_space.n) == (5, 8)
    assert make(on_probs=[1] * 4, arrival_rates=[1] * 4).observation_space == logs.observation_space


@pytest.mark.parametrize("reward", ["drift", "backlog", "throughput"])
def test_rewards(reward):
    env = make(reward=reward)
    env.reset(seed=1)
    for _, found, _, _, info in play(env):
        drift = info["delivered"] - info["arrived"]
        assert found == {"drift": drift, "backlog": -info["backlog"]}.get(reward, info["delivered"])


def test_an_episode_is_truncated_and_never_terminates():
    env = make()
    env.reset(seed=0)
    ends = [step[2:4] for step in play(env, [0] * 1000)]
    assert ends == [(False, False)] * 999 + [(False, True)]


def test_no_array_or_dictionary_is_shared_between_returns():
    env = make()
    returns = [env.reset(seed=0), *((step[0], step[4]) for step in play(env, [0, 1]))]
    kept = copy.deepcopy(returns)
    later = env.step(0)
    later[0][:] = -1
    later[4].clear()
    env.reset()
    assert data_equivalence(returns, kept)
    assert not np.shares_memory(env.unwrapped.action_masks(), env.unwrapped.action_masks())


def test_zero_is_a_seed_and_global_generators_are_left_alone():
    state = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    env, paths = make(), []
    for seed in (0, 0, 1, None):
        env.reset(seed=seed)
        paths.append(play(env))
    assert [data_equivalence(paths[0], path) for path in paths] == [True, True, False, False]
    assert state == pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


@pytest.mark.parametrize("observation", ["log", "counts"])
def test_observations_stay_within_finite_bounds_when_overloaded(observation):
    env = make(on_probs=[0, 0], arrival_rates=[1, 1], observation=observation, max_episode_steps=-1)
    assert env.observation_space.is_bounded()
    for first in (0, 10**12):
        env.reset(seed=0, options={"queues": [first, first]})
        seen, _, _, _, info = play(env, [0] * 20_000)[-1]
        assert seen in env.observation_space
        assert info["backlog"] == 2 * first + 40_000


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_identically(clone):
    env = make()
    env.reset(seed=3)
    play(env)
    twin = clone(env)
    assert data_equivalence(play(env), play(twin))
    assert data_equivalence((env.reset(), play(env)), (twin.reset(), play(twin)))


def test_the_spec_survives_json():
    env = make(on_probs=(0.4, 0.7, 0.2), arrival_rates=(0.3, 0.2, 0), hidden_pairs=((1, 2),))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario


def test_rendering_says_who_sent_where():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = make(render_mode=mode)
        env.reset(
            seed=0, options={"queues": [7, 0, 0, 0], "relayed": [1, 0, 1], "channels": [0] * 4}
        )
        frames[mode] = [env.render(), env.step(0) and env.render()]
    assert "source → relay 2" in frames["ansi"][1]
    arrow = [(frame == (0xD5, 0x5E, 0x00)).all(axis=-1).sum() for frame in frames["rgb_array"]]
    assert arrow[1] > arrow[0] + 500


def test_human_rendering_goes_through_gymnasiums_wrapper():
    with pytest.warns(UserWarning, match="HumanRendering"):
        env = make(render_mode="human")
    env.reset(seed=0)
    assert env.get_wrapper_attr("window") is not None
    env.close()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"on_probs": [0.4, 1.2], "arrival_rates": [0, 0]}, r"on_probs\[1\].*from 0 to 1.*1.2"),
        ({"on_probs": [0.4, 0.2], "arrival_rates": [np.nan, 0]}, r"arrival_rates\[0\].*nan"),
        ({"on_probs": [0.4, 0.2], "arrival_rates": [0, 0, 0]}, "same length"),
        ({"on_probs": [0.4], "arrival_rates": [0]}, "1 to 64 relays"),
        ({"on_probs": [0.4] * 66, "arrival_rates": [0] * 66}, "1 to 64 relays"),
        ({"on_probs": "0.4,0.7"}, "on_probs must be a list"),
        ({"scenario": "three_relay"}, "Did you mean 'three-relay'.*one-relay-a"),
        ({"reward": "delay"}, "drift, backlog, throughput"),
        ({"observation": "raw"}, "log, counts"),
        ({"on_prob": [0.4, 0.7]}, "Did you mean 'on_probs'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make(**arguments)


@pytest.mark.parametrize("action", [-1, 5, 0.5, np.nan, "0", None, [0, 1]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = make().unwrapped, make().unwrapped
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match="action must be a whole number from 0 to 4"):
        env.step(action)
    assert data_equivalence(play(env), play(twin))


def test_a_step_before_reset_and_a_bad_first_state_are_refused():
    env = make(scenario=Scenario([0.4, 0.7], [1, 1])).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        env.step(0)
    for options in ({"queues": [1]}, {"relayed": [-1]}, {"channels": [0, 2]}):
        with pytest.raises(InputError, match=next(iter(options))):
            env.reset(options=options)
