"""The vector environment's attributes, against Gymnasium's `SyncVectorEnv`."""

import gymnasium as gym
import numpy as np
import pytest


@pytest.mark.parametrize("arguments", [{}, {"max_episode_steps": 7, "reward": "backlog"}])
def test_attributes_are_those_of_a_sync_vector_env(arguments):
    ours = gym.make_vec("RelayNetwork-v0", 3, **arguments)
    sync = gym.make_vec("RelayNetwork-v0", 3, "sync", **arguments)
    assert len(set(ours.np_random_seed)) == 3
    for seed in (5, None, [1, None, 9]):
        ours.reset(seed=seed)
        sync.reset(seed=seed)
        assert ours.np_random_seed == sync.np_random_seed
        assert [each.random() for each in ours.np_random] == [x.random() for x in sync.np_random]
    for name in ("spec", "np_random_seed", "render_mode", "scenario", "action_space"):
        assert ours.get_attr(name) == sync.get_attr(name)
    assert np.array_equal(ours.get_attr("action_masks"), sync.get_attr("action_masks"))


def test_each_spec_makes_its_own_sub_environment():
    envs = gym.make_vec(
        "RelayNetwork-v0", 2, on_probs=[0.4, 0.7], arrival_rates=[[0.1, 0], [0.2, 0]]
    )
    made = [gym.make(spec).unwrapped.scenario for spec in envs.get_attr("spec")]
    assert tuple(made) == envs.scenarios


def test_setting_the_generator_is_reported_as_unused():
    with pytest.warns(UserWarning, match="no effect"):
        gym.make_vec("RelayNetwork-v0", 2).np_random = np.random.default_rng(0)
