"""Bursts on links with `capacity_probs`."""

import gymnasium as gym
import numpy as np
import pytest
from support import MESH_ENV, assert_share

from relay_gym import Mesh

PROBS = [0.4, 0.1, 0.2, 0.3]


def star(link, **settings):
    links = [{"sender": node, "receiver": 2} | link for node in range(2)]
    flows = [{"source": node, "destination": 2, "rate": 0.3} for node in range(2)]
    return Mesh(links, flows, **settings)


def play(scenario, runs, slots):
    """Observations, shaped (slot, run, entry)."""
    envs = gym.make_vec(MESH_ENV, runs, scenario=scenario, observation="counts")
    first = envs.reset(seed=0)[0].copy()
    return np.array([first, *(envs.step(np.ones((runs, 4)))[0].copy() for _ in range(slots))])


@pytest.mark.parametrize("sensing", [{}, {"sensing_delay": 2}])
def test_two_levels_are_on_and_off(sensing):
    links = {"capacity_probs": [0.5, 0.5]}, {"on_prob": 0.5}
    ours, plain = (play(star(link, on_burst_lengths=50, **sensing), 4, 300) for link in links)
    assert (ours == plain).all()


def test_the_chain_says_on_and_the_level_is_drawn_anew():
    first, second = play(star({"capacity_probs": PROBS}, on_burst_lengths=5), 20_000, 1)[..., -1]
    for level, chance in enumerate(PROBS):
        assert_share(first == level, chance)
        on = 0.8 if level else 0.3  # 1 − 1/5, and what keeps the share at 0.6
        for then, expected in enumerate([1 - on, *(on * p / 0.6 for p in PROBS[1:])]):
            assert_share(second[first == level] == then, expected)


def test_a_belief_is_the_expected_capacity_after_the_report():
    mesh = star({"capacity_probs": PROBS}, on_burst_lengths=5)
    true, believed = (play(m, 50, 1)[..., -1] for m in (mesh, mesh.changed({"sensing_delay": 1})))
    assert believed[1] == pytest.approx(np.where(true[0], 0.8, 0.3) * 1.4 / 0.6)


def test_a_run_without_bursts_keeps_its_path_beside_one_with_them():
    plain, bursty = (star({"capacity_probs": PROBS}, on_burst_lengths=n) for n in (None, 5))
    assert (play([plain, bursty], 2, 200)[:, 0] == play(plain, 2, 200)[:, 0]).all()


def test_bursts_that_are_too_short_get_a_warning():
    with pytest.warns(UserWarning, match="Give 9 or more"):
        star({"capacity_probs": [0.1, 0.9]}, on_burst_lengths=5)


def test_a_planner_redraws_the_unseen_level_as_the_chain_would():
    mesh = star({"capacity_probs": PROBS}, on_burst_lengths=5, sensing_delay=1)
    env = gym.make(MESH_ENV, scenario=mesh).unwrapped
    env.reset(seed=0, options={"channels": [0, 3]})
    env.step(np.zeros(4))
    state, levels = env.get_state(), []
    for seed in range(1500):
        env.set_state(state, seed=seed)
        levels.append(env._batch.state.channels[:, 0].copy())
    for drawn, on in zip(np.transpose(levels), (0.3, 0.8), strict=True):
        for level, chance in enumerate([1 - on, *(on * p / 0.6 for p in PROBS[1:])]):
            assert_share(drawn == level, chance)
