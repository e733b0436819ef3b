import functools

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo import test as checkers
from pettingzoo.utils.conversions import parallel_to_aec
from support import assert_share, make

from relay_gym import InputError, parallel_env

SILENCE = 48
ALL_ON = {"hidden_pairs": [(1, 2)], "mishear_prob": 0.1, "ack_period": 3, "observation": "counts"}


def step(env, *backoffs):
    return env.step(dict(zip(env.possible_agents, backoffs, strict=True)))


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
@pytest.mark.parametrize("settings", [{}, ALL_ON])
def test_pettingzoos_own_tests(settings):
    new = functools.partial(parallel_env, max_episode_steps=60, **settings)
    checkers.parallel_api_test(new(), num_cycles=100)
    checkers.parallel_seed_test(new)
    checkers.state_test(parallel_to_aec(new()), new())
    checkers.api_test(parallel_to_aec(new()), num_cycles=100)
    checkers.seed_test(lambda: parallel_to_aec(new()))


def test_spaces_and_masks():
    env = parallel_env()
    _, infos = env.reset(options={"queues": [1, 1, 1, 0], "channels": [0, 1, 0, 1]})
    assert env.observation_space("node_1") is env.observation_space("node_1")
    assert env.action_space("node_1") is env.action_space("node_1")
    masks = [info["action_mask"] for info in infos.values()]
    assert [(mask.dtype, mask.sum(), mask[SILENCE]) for mask in masks] == [
        (np.int8, allowed, 1) for allowed in (49, 49, 1, 1)
    ]


def test_it_is_the_single_environment_with_the_winner_as_the_action():
    ours, single = parallel_env(window=3), make()
    ours.reset(seed=4), single.reset(seed=4)
    for backoffs in np.random.default_rng(0).integers(0, 4, (300, 4)):
        (earliest,) = np.nonzero(backoffs == backoffs.min())
        seen, reward, *_ = single.step(earliest[0] if len(earliest) == 1 else 4)
        assert set(step(ours, *backoffs)[1].values()) == {reward}
        assert np.array_equal(ours.state(), seen)


def test_an_observation_does_not_change_with_what_the_node_cannot_know():
    def views(**changes):
        env = parallel_env(hidden_pairs=[(1, 2)], observation="counts")
        first = {"queues": [5, 6, 7, 8], "relayed": [1, 2, 3], "channels": [1, 1, 1, 1]}
        return [view.tolist() for view in env.reset(seed=0, options=first | changes)[0].values()]

    def who_notices(**changes):
        return [node for node in range(4) if views(**changes)[node] != views()[node]]

    assert views()[1] == [6, 1, 0, 0, 0, 1, 1, 0, 1, 0, 1, 0, 0, 1, 0, 0, 0]
    assert who_notices(queues=[0, 6, 7, 8]) == [0]
    assert who_notices(queues=[5, 6, 0, 8]) == [2]
    assert who_notices(relayed=[1, 2, 9]) == [0, 3]
    assert who_notices(channels=[1, 1, 0, 1]) == [0, 2, 3]


def test_the_source_learns_the_relays_queues_only_from_acknowledgements():
    env = parallel_env(on_probs=[1, 1], arrival_rates=[0, 0], ack_period=3, observation="counts")
    env.reset(options={"relayed": [9]})
    assert [step(env, SILENCE, 0)[0]["node_0"][2] for _ in range(6)] == [9, 9, 6, 6, 6, 3]


@pytest.mark.parametrize(
    ("settings", "backoffs", "delivered", "heard"),
    [
        ({}, (SILENCE,) * 3, 0, "quiet quiet quiet"),
        ({}, (5, 2, 3), 1, "other won other"),
        ({}, (5, 2, 2), 0, "collision collision collision"),
        ({"hidden_pairs": [(1, 2)]}, (5, 2, 3), 0, "other won won"),
        ({"hidden_pairs": [(1, 2)]}, (5, 2, SILENCE), 1, "other won quiet"),
        ({"hidden_pairs": [(1, 2)], "handshake": True}, (5, 2, 3), 1, "other won other"),
    ],
)
def test_hand_worked_contention(settings, backoffs, delivered, heard):
    env = parallel_env(on_probs=[1] * 3, arrival_rates=[0] * 3, **settings)
    env.reset(options={"queues": [1, 1, 1]})
    seen, *_, infos = step(env, *backoffs)
    words = ("quiet", "won", "other", "collision")
    assert " ".join(words[view[-4:].argmax()] for view in seen.values()) == heard
    assert infos["node_0"]["backlog"] == 3 - delivered


def test_probes_are_misheard_at_the_set_rate_and_never_ones_own():
    env = parallel_env("one-relay-a", mishear_prob=0.2, max_episode_steps=-1)
    env.reset(seed=0)
    wrong = np.array([step(env, 0, 1)[0]["node_1"][3:5] != env.state()[3:] for _ in range(3000)])
    assert_share(wrong[:, 0], 0.2)
    assert not wrong[:, 1].any()


def test_mistakes_are_named():
    env = parallel_env("one-relay-a")
    with pytest.raises(ResetNeeded):
        step(env, 0, 0)
    env.reset()
    for actions in ({"node_0": 0}, {"node_0": 0, "node_1": 49}):
        with pytest.raises(InputError, match="node_1"):
            env.step(actions)
