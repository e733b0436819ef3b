import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as their_make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from support import ENV, make

import relay_gym
from relay_gym import baselines
from relay_gym.agents import TrainSettings, make_vec_env


def test_the_vec_env_equals_dummy_vec_env():
    ours = make_vec_env(n_envs=3, seed=4, max_episode_steps=6)
    theirs = DummyVecEnv([lambda: Monitor(make(max_episode_steps=6))] * 3)
    theirs.seed(4)
    assert np.array_equal(ours.reset(), theirs.reset())
    earlier, cuts = None, 0
    for actions in np.random.default_rng(0).integers(5, size=(20, 3)):
        assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
        mine, reference = ours.step(actions), theirs.step(actions)
        for one, other in zip(mine[:3], reference[:3], strict=True):
            assert one.dtype == other.dtype and np.array_equal(one, other)
        for one, other in zip(mine[3], reference[3], strict=True):
            for info in (one, other):
                info.get("episode", {}).pop("t", None)  # wall time
            np.testing.assert_equal({"TimeLimit.truncated": False, **one}, other)
            cuts += "terminal_observation" in one
        assert earlier is None or not np.shares_memory(earlier, mine[0])
        earlier = mine[0]
    assert cuts == 9


def test_attributes():
    envs = make_vec_env("one-relay-a", 2)
    envs.reset()
    assert is_masking_supported(envs)
    assert envs.get_attr("scenario", [1])[0].arrival_rates == (0.59, 0.19)
    with pytest.raises(AttributeError):
        envs.get_attr("nothing")


def test_sb3s_own_make_vec_env_and_its_actions_are_taken():
    envs = their_make_vec_env(ENV, n_envs=2, seed=0)
    assert envs.render_mode == "rgb_array"
    env = make()
    action, _ = PPO("MlpPolicy", envs, device="cpu").predict(env.reset(seed=0)[0])
    assert action.ndim == 0
    assert env.step(action)[0] in env.observation_space


@pytest.mark.parametrize("name", ["mws", "rq-csma"])
def test_evaluate_policy_takes_a_baseline_as_it_is(name):
    env = Monitor(make(reward="backlog", max_episode_steps=300))
    envs = DummyVecEnv([lambda: env])
    envs.seed(2)
    policy = baselines.make(name, env, seed=2)
    returns, _ = evaluate_policy(policy, envs, 3, return_episode_rewards=True)
    ours = relay_gym.evaluate(name, slots=300, runs=3, seed=2)
    assert np.allclose(np.divide(returns, -300), ours.mean_backlog.per_run)


def test_a_baseline_runs_on_our_vec_env():
    envs = make_vec_env(n_envs=4, seed=0, reward="throughput")
    mean, _ = evaluate_policy(baselines.make("mws", envs), envs, 8)
    assert 700 < mean < 780  # 750 arrive in an episode, give or take 20


def test_evaluate_passes_masks_to_an_sb3_model():
    model = MaskablePPO("MlpPolicy", make_vec_env("one-relay-a"), seed=0, device="cpu")
    env = make(scenario="one-relay-a")
    seen, backlogs = env.reset(seed=0)[0], []
    for _ in range(200):
        masks = env.unwrapped.action_masks()
        seen, *_, info = env.step(model.predict(seen, action_masks=masks, deterministic=True)[0])
        backlogs.append(info["backlog"])
    result = relay_gym.evaluate(model, "one-relay-a", slots=200, runs=2)
    assert result.mean_backlog.per_run[0] == np.mean(backlogs)
    with pytest.raises(relay_gym.InputError, match="3 relays"):
        relay_gym.evaluate(model, "three-relay")


def test_training_seeds_lie_far_apart():
    seeds = [TrainSettings(seed=seed).seed_for(use) for seed in range(20) for use in range(3)]
    assert np.diff(sorted([0, *seeds])).min() > 2**20
