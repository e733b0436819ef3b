import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from plain_mesh import random_settings
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.vec_env import DummyVecEnv
from support import MESH_ENV, make, make_mesh

from relay_gym import InputError
from relay_gym.agents import make_vec_env

MIXED = random_settings(1, "pairs")
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (40, 3, 27)).astype(np.float32)


def play(env, actions=ACTIONS[:, 0]):
    return [env.step(action) for action in actions]


def same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
    return ours


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"scenario": MIXED, "observation": "counts", "reward": "progress"},
        {"scenario": "wigmore-env2a", "resolve": "greedy", "reward": "backlog"},
    ],
)
def test_both_checkers_pass_without_a_warning(arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make_mesh(**arguments).unwrapped, skip_render_check=True)
        check_for_sb3(make_mesh(**arguments))


def test_observations_are_the_queues_and_then_the_links():
    first = {"queues": [[9, 0], [0, 5000], [0, 0]], "channels": [0, 2]}
    seen, info = make_mesh("wigmore-sh1", observation="counts").reset(options=first)
    assert (seen.tolist(), info["backlog"]) == ([9, 0, 0, 5000, 0, 0, 0, 2], 5009)
    logs = make_mesh("wigmore-sh1").reset(options=first)[0]
    assert np.array_equal(logs, np.float32([*np.log1p(seen[:6]), 0, 2]))


def test_a_seed_fixes_the_path_whatever_the_actions():
    def path(seed, actions):
        env, found = make_mesh(MIXED), []
        env.reset(seed=seed)
        for action in actions:
            seen, *_, info = env.step(action)
            works = env.unwrapped._batch.state.works
            found.append((seen[-9:].tolist(), info["arrived"], works.tolist()))
        return found

    assert any("success_prob" in link for link in MIXED["links"])
    assert path(0, ACTIONS[:, 0]) == path(0, np.zeros((40, 27))) != path(1, ACTIONS[:, 0])


def test_an_episode_is_truncated_and_its_returns_are_its_own():
    env = make_mesh(MIXED)
    env.reset(seed=0)
    steps = play(env)
    kept = copy.deepcopy(steps)
    ends = [step[2:4] for step in play(env, np.ones((960, 27)))]
    assert ends == [(False, False)] * 959 + [(False, True)]
    same(steps, kept)


@pytest.mark.parametrize("observation", ["log", "counts"])
def test_observations_stay_within_finite_bounds_when_overloaded(observation):
    links = [{"sender": 0, "receiver": 1, "capacity": 10**6}]
    flows = [{"source": 0, "destination": 1, "rate": 10**6, "batch": 10**6}]
    env = make_mesh({"links": links, "flows": flows}, observation=observation, max_episode_steps=-1)
    assert env.observation_space.is_bounded()
    env.reset(seed=0, options={"queues": [[10**12], [0]]})
    seen, *_, info = play(env, np.zeros((5000, 1)))[-1]
    assert seen in env.observation_space and info["backlog"] == 10**12 + 5 * 10**9


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_identically(clone):
    env = make_mesh(MIXED)
    env.reset(seed=3)
    play(env)
    twin = clone(env)
    same(play(env), play(twin))
    same((env.reset(), play(env)), (twin.reset(), play(twin)))


def test_the_spec_survives_json():
    for env in (make_mesh(MIXED), make_mesh(**MIXED), make_mesh("line", interference="all")):
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", [{}, {"reward": "progress", "resolve": "greedy"}])
def test_the_vector_env_equals_sync_vector_env(mode, arguments):
    arguments = {"scenario": MIXED, "max_episode_steps": 7, **arguments}
    rates = [[0.1, 0.2, 0.3], [0.9, 0, 0.5], [1, 1, 1]]
    ours = gym.make_vec(MESH_ENV, 3, arrival_rates=rates, autoreset_mode=mode, **arguments)
    singles = [lambda each=each: make_mesh(arrival_rates=each, **arguments) for each in rates]
    theirs = SyncVectorEnv(singles, autoreset_mode=mode)
    same(ours.reset(seed=5), theirs.reset(seed=5))
    for slot, actions in enumerate(ACTIONS):
        truncations = same(ours.step(actions), theirs.step(actions))[3]
        same(ours.call("action_masks"), theirs.call("action_masks"))
        mask = truncations & (mode is AutoresetMode.DISABLED) | (np.arange(3) == slot / 10 - 1)
        if mask.any():
            same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (ours, theirs)))


def test_sb3s_vec_env_equals_dummy_vec_env():
    ours = make_vec_env(MIXED, n_envs=3, seed=4, max_episode_steps=6)
    theirs = DummyVecEnv([lambda: make_mesh(MIXED, max_episode_steps=6)] * 3)
    theirs.seed(4)
    same(ours.reset(), theirs.reset())
    for actions in ACTIONS:
        mine, reference = ours.step(actions), theirs.step(actions)
        same(mine[:3], reference[:3])
        for one, other in zip(mine[3], reference[3], strict=True):
            assert bool(one.pop("episode", None)) == other["TimeLimit.truncated"]
            np.testing.assert_equal({"TimeLimit.truncated": False, **one}, other)


@pytest.mark.parametrize(
    "action", [0, None, [1] * 26, ["1"] * 27, [1] * 26 + [np.nan], [np.inf] * 27, [[1], [1, 1]]]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = make_mesh(MIXED).unwrapped, make_mesh(MIXED).unwrapped
    envs, twins = (gym.make_vec(MESH_ENV, 3, scenario=MIXED) for _ in range(2))
    for each in (env, twin, envs, twins):
        each.reset(seed=0)
    for each, given in ((env, action), (envs, [[0] * 27, [1] * 27, action])):
        with pytest.raises(InputError, match="action"):
            each.step(given)
    same(play(env), play(twin))
    same(play(envs, ACTIONS), play(twins, ACTIONS))


def test_bad_arguments_and_first_states_are_named():
    for call, message in [
        (lambda: make_mesh("three-relay"), "Use RelayNetwork-v0"),
        (lambda: make(scenario="line"), "Use RelayMesh-v0"),
        (lambda: make_mesh(resolve="best"), "exact, greedy"),
        (lambda: make_mesh(interferance="all"), "Did you mean 'interference'"),
        (lambda: make_mesh("stop-0").reset(options={"queues": [1, 2]}), "3 by 2"),
        (lambda: make_mesh("stop-0").reset(options={"queues": [[1, 1]] * 3}), "queues"),
        (lambda: make_mesh("stop-0").reset(options={"channels": [0, 2]}), "channels"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
