import numpy as np
import pytest

import relay_gym
from relay_gym import baselines
from relay_gym.checks import InputError

pytest.importorskip("pettingzoo")
PLAN = {"slots": 80, "runs": 2, "seed": 5}


def by_hand(env, act):
    """Each episode's mean backlog. `act` is given the observations, infos and slot."""
    means = []
    for seed in (PLAN["seed"], None):
        (seen, infos), total = env.reset(seed=seed), 0
        for slot in range(PLAN["slots"]):
            seen, *_, infos = env.step(act(seen, infos, slot))
            total += infos["node_0"]["backlog"]
        means.append(total / PLAN["slots"])
    return means


def backlogs(*arguments, **keywords):
    return list(relay_gym.evaluate(*arguments, **PLAN, **keywords).mean_backlog.per_run)


def scrambled(observation, action_masks):
    allowed = np.flatnonzero(action_masks)
    return allowed[int(observation @ np.arange(len(observation))) % len(allowed)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [("three-relay", {"mishear_prob": 0.2, "ack_period": 3}), ("line", {})],
)
def test_a_function_and_a_dictionary_equal_a_loop(name, settings):
    env = relay_gym.parallel_env(name, window=3, **settings)
    own = dict.fromkeys(env.possible_agents, scrambled)
    own["node_1"] = lambda observation, action_masks: action_masks.argmax()
    for policy, each in ((scrambled, dict.fromkeys(own, scrambled)), (own, own)):
        expected = by_hand(
            env,
            lambda seen, infos, _, each=each: {
                a: each[a](seen[a], infos[a]["action_mask"]) for a in seen
            },
        )
        assert backlogs(policy, env.scenario, per_node=3) == expected


def test_collisions_are_counted():
    result = relay_gym.evaluate(lambda seen: 0, per_node=True, **PLAN)
    assert (result.access, result.policy_settings["window"]) == ("distributed", 48)
    assert list(result.collision_share.per_run) == [1, 1]
    assert list(result.throughput.per_run) == [0, 0]


@pytest.mark.parametrize("name", ["three-relay", "line"])
def test_spaces_and_widths_tell_the_window(name):
    torch, sb3 = pytest.importorskip("torch"), pytest.importorskip("stable_baselines3")
    env = relay_gym.parallel_env(name, window=5, observation="counts")
    seen, actions = env.observation_space("node_0"), env.action_space("node_0")
    torch.manual_seed(0)
    model = sb3.ppo.MlpPolicy(seen, actions, lambda _: 0.1)
    module = torch.nn.Linear(seen.shape[0], int(actions.n))

    def loop(act):
        return by_hand(
            env, lambda seen, *_: dict(zip(seen, act(np.array([*seen.values()])), strict=True))
        )

    assert backlogs(model, name) == loop(lambda rows: model.predict(rows, deterministic=True)[0])
    assert backlogs(module, name, per_node=True, observation="counts") == loop(
        lambda rows: module(torch.tensor(rows).float()).argmax(1).tolist()
    )


def predicting(policy):
    return lambda seen, _, slot: policy.predict(seen, episode_start=slot == 0)[0]


@pytest.mark.parametrize("observation", ["log", "counts"])
@pytest.mark.parametrize("name", ["ub", "priority-backoff", "learned-backoff"])
def test_rules_at_the_nodes_equal_the_compiled_ones(name, observation):
    env = relay_gym.parallel_env(observation=observation, ack_period=2)
    policy = baselines.make(name, env, seed=PLAN["seed"])
    assert by_hand(env, predicting(policy)) == backlogs(name, env.scenario) == backlogs(policy)


def test_ub_at_the_nodes_of_a_mesh():
    env = relay_gym.parallel_env("two-source", window=8)
    policy = baselines.make("ub", env, seed=PLAN["seed"])
    assert by_hand(env, predicting(policy)) == backlogs(policy)
    assert min(relay_gym.evaluate(policy, **PLAN).throughput.per_run) > 0


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mws", "central"),
        ("q-csma", "holding"),
        ("ub:window=3", "environment's"),
        ("ub:guard=true", "guard"),
        ("learned-backoff", "window of 32"),
    ],
)
def test_other_rules_are_refused(name, words):
    with pytest.raises(InputError, match=words):
        baselines.make(name, relay_gym.parallel_env(window=8))


@pytest.mark.parametrize(
    ("policy", "keywords", "words"),
    [
        ({"node_0": scrambled}, {}, "for node_1"),
        (lambda seen: 9, {"per_node": 8}, "0 to 8"),
        (scrambled, {"per_node": 0}, "per_node"),
        (scrambled, {"per_node": True, "wrap": lambda env: env}, "central policy"),
    ],
)
def test_bad_input(policy, keywords, words):
    with pytest.raises(InputError, match=words):
        backlogs(policy, **keywords)
