import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import ENV, make, make_mesh

from relay_gym import InputError, Mesh, wrappers


def mesh(*ends, **settings):
    links = [{"sender": a, "receiver": b, "on_prob": 0.6} for a, b in ends]
    return Mesh(links, [{"source": 0, "destination": 2, "rate": 0.2}], **settings)


LINE, OTHER = mesh((0, 1), (1, 2)), mesh((1, 0), (0, 2), interference="none")
NAMES = ["one-relay-a", "one-relay-b", "one-relay-c"]


@pytest.mark.parametrize("wrapper", [wrappers.MaskInObservation, wrappers.GraphObservation])
@pytest.mark.parametrize("maker", [make, make_mesh])
@pytest.mark.parametrize("arguments", [{}, {"channels": "seen", "observation": "counts"}])
def test_observations_lie_in_the_space(wrapper, maker, arguments):
    env = gym.make(EnvSpec.from_json(wrapper(maker(**arguments)).spec.to_json()))
    assert env.reset(seed=0)[0] in env.observation_space
    for _ in range(20):
        assert env.step(env.action_space.sample())[0] in env.observation_space
    with pytest.raises(InputError, match="single"):
        wrapper(gym.make_vec(ENV))


def test_the_mask_in_the_observation():
    env = wrappers.MaskInObservation(make(scenario=NAMES[0]), "obs", "mask")
    seen, _ = env.reset(options={"queues": [0, 1], "channels": [1, 1]})
    assert seen["mask"].dtype == np.int8 and seen["mask"].tolist() == [0, 1, 0]


def test_the_graph_of_a_relay_network():
    env = wrappers.GraphObservation(make(scenario=NAMES[0], observation="counts"))
    seen, _ = env.reset(options={"queues": [5, 3], "relayed": [2], "channels": [0, 1]})
    assert seen["x"].tolist() == [[5, 0, 1, 0], [2, 3, 0, 0], [0, 0, 0, 1]]
    assert seen["edge_index"].tolist() == [[0, 1, 0], [2, 2, 1]]
    assert seen["edge_attr"].tolist() == [[0, 1], [1, 1], [1, 1]]
    assert seen["conflict_index"].shape == (2, 6)


def test_the_graph_follows_the_mesh():
    env = wrappers.GraphObservation(make_mesh(LINE, observation="counts"), max_conflicts=3)
    seen, _ = env.reset(options={"queues": [[4], [1], [0]]})
    assert seen["x"].tolist() == [[4, 1, 0, 2], [1, 0, 0, 1], [0, 0, 1, 0]]
    assert seen["conflict_index"].tolist() == [[0, 1, -1], [1, 0, -1]]
    seen, _ = env.reset(options={"scenario": OTHER})
    assert seen["edge_index"].tolist() == [[1, 0], [0, 2]] and (seen["conflict_index"] < 0).all()


def test_the_graph_shows_no_unseen_channel():
    env = wrappers.GraphObservation(make(scenario=NAMES[0], sensing="ack"))
    np.testing.assert_equal(*(env.reset(options={"channels": [on, on]})[0] for on in (0, 1)))


@pytest.mark.parametrize("scenarios", [NAMES, lambda generator: generator.choice(NAMES)])
def test_random_scenarios_follow_the_seed_and_keep_its_path(scenarios):
    env, drawn = wrappers.RandomScenario(make(scenario=NAMES[0]), scenarios), []
    plain = make(scenario=NAMES[0])
    for seed in [0, *[None] * 11] * 2:
        env.reset(seed=seed)
        drawn.append(env.unwrapped.scenario)
        plain.reset(seed=seed, options={"scenario": drawn[-1]})
        np.testing.assert_equal(*([each.step(0) for _ in range(10)] for each in (env, plain)))
    assert drawn[:12] == drawn[12:] and len(set(drawn)) == 3


def test_on_top_of_follows_the_network():
    changed, fresh = (wrappers.OnTopOf(make_mesh(each), "sp-bp") for each in (LINE, OTHER))
    paths = []
    for env, options in ((changed, {"scenario": OTHER}), (fresh, {})):
        env.reset(seed=0, options=options | {"queues": [[9], [30], [0]]})
        paths.append([env.step(np.zeros(2)) for _ in range(50)])
    np.testing.assert_equal(*paths)


def test_numpy_info_has_a_dtype_and_is_json():
    env = wrappers.NumpyInfo(make())
    for info in (env.reset(options={"queues": [3, 0, 0, 0]})[1], env.step(4)[4]):
        assert info["backlog"].dtype == float and json.loads(json.dumps(info))["backlog"] >= 3
