"""Users' models: played through their wrappers, or refused. A loop on gym.make is the answer."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import make, python

from relay_gym import InputError, agents, baselines, benchmark, evaluate

SLOTS, SEED = 61, 5
PLAN = {"slots": SLOTS, "runs": 2, "seed": SEED}


class Log(gym.Wrapper):
    def reset(self, **arguments):
        self.backlogs = []
        return self.env.reset(**arguments)

    def step(self, action):
        returned = self.env.step(action)
        self.backlogs.append(returned[4]["backlog"])
        return returned


class Repeat(gym.Wrapper):
    """The runs fall out of step, as the count hangs on the action."""

    def step(self, action):
        for _ in range(2 + action % 2):
            returned = self.env.step(action)
        return returned


class Shaped(gym.Wrapper):
    def step(self, action):
        seen, reward, *ends, info = self.env.step(action)
        return seen, reward - info["backlog"], *ends, info


class Halved(gym.Wrapper):
    def step(self, action):
        seen, *rest = self.env.step(action)
        seen /= 2
        return seen, *rest


class VecScaled(VecEnvWrapper):
    def __init__(self, venv, factor):
        super().__init__(venv)
        self.factor = factor

    def reset(self):
        return self.venv.reset() * self.factor

    def step_wait(self):
        seen, rewards, *rest = self.venv.step_wait()
        return seen * self.factor, rewards / 10, *rest


def same(env):
    return env


def vector(env):
    return DummyVecEnv([lambda: env])


def reversed_view(env):
    return wrappers.TransformObservation(env, lambda seen: seen[::-1].copy(), None)


def model_for(wrap, kind=PPO, **options):
    sizes = {"buffer_size": 64} if kind is DQN else {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    policy = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
    env = wrap(make(**options))
    policy = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else policy
    return kind(policy, env, seed=1, device="cpu", **sizes)


def reloaded(model, **options):
    model.save("model.zip")
    return type(model).load("model.zip", **options)


def by_hand(model, wrap, runs=2, **options):
    found = []
    for run in range(runs):
        log = Log(make(**options))
        envs = wrap(log)
        envs = envs if isinstance(envs, VecEnv) else vector(envs)
        envs.seed(SEED)
        for _ in range(run + 1):
            seen, state = envs.reset(), None
        while len(log.backlogs) < SLOTS:
            extra = {}
            if isinstance(model, MaskablePPO):
                extra["action_masks"] = np.array(envs.env_method("action_masks"))
            actions, state = model.predict(seen, state, deterministic=True, **extra)
            seen = envs.step(actions)[0]
        found.append(np.mean(log.backlogs[:SLOTS]))
    return pytest.approx(found)


def backlogs(policy, **options):
    return evaluate(policy, **PLAN | options).mean_backlog.per_run


CHANGING = {
    "observation": reversed_view,
    "action": lambda env: wrappers.TransformAction(env, lambda a: (a + 1) % 5, None),
    "fewer actions": lambda env: wrappers.TransformAction(env, same, spaces.Discrete(4)),
    "box": lambda env: wrappers.TransformAction(env, np.argmax, spaces.Box(-1, 1, (5,))),
    "frames": lambda env: wrappers.FrameStackObservation(env, 3),
    "time": wrappers.TimeAwareObservation,
    "dict": lambda env: wrappers.TimeAwareObservation(env, flatten=False),
    "repeat": Repeat,
    "in place": Halved,
    "vector frames": lambda env: VecFrameStack(vector(env), 3),
    "vector": lambda env: VecScaled(vector(env), -1),
}
HARMLESS = {
    "monitor": lambda env: Monitor(env, "log"),
    "limit": lambda env: wrappers.TimeLimit(env, 7),
    "rewards": lambda env: Shaped(wrappers.NormalizeReward(wrappers.ClipReward(env, -1, 1))),
    "flat": lambda env: wrappers.RecordEpisodeStatistics(wrappers.FlattenObservation(env)),
    "masker": lambda env: ActionMasker(env, lambda inner: inner.unwrapped.action_masks()),
    "vector": lambda env: VecScaled(VecMonitor(vector(wrappers.TimeLimit(env, 7))), 1),
    "returns": lambda env: VecNormalize(vector(env), norm_obs=False),
}


@pytest.mark.parametrize("wrap", CHANGING.values(), ids=CHANGING)
def test_a_wrapped_model_is_refused_bare_and_right_with_wrap(wrap):
    model = model_for(wrap)
    for call in (
        evaluate,
        benchmark,
        lambda m: agents.save(m, "a"),
        lambda m: backlogs(m, wrap=same),
    ):
        with pytest.raises(InputError, match="wrap="):
            call(model)
    assert backlogs(model, wrap=wrap) == by_hand(model, wrap)


@pytest.mark.parametrize("wrap", HARMLESS.values(), ids=HARMLESS)
def test_harmless_wrappers_change_nothing(wrap):
    model = model_for(wrap, MaskablePPO).learn(16)
    expected = by_hand(model, same)
    assert backlogs(model) == expected
    assert backlogs(reloaded(model)) == expected
    assert backlogs(model, wrap=wrap) == expected
    assert backlogs(agents.save(model, "agent")) == expected


@pytest.mark.parametrize(
    ("kind", "options"),
    [(PPO, {}), (DQN, {}), (PPO, {"observation": "counts", "choose_relay": True})],
)
def test_vec_normalize_attached_or_loaded(kind, options):
    model = model_for(lambda env: VecNormalize(vector(env)), kind, **options).learn(32)
    model.get_env().save("statistics.pkl")
    made = []

    def load(env):
        made.append(VecNormalize.load("statistics.pkl", vector(env)))
        return made[-1]

    def frozen(env):
        envs = load(env)
        envs.training = False
        return envs

    expected, loaded = by_hand(model, frozen, **options), reloaded(model)
    for policy, wrap in ((model, None), (model, same), (model, load), (loaded, load)):
        assert backlogs(policy, wrap=wrap) == expected
    assert {envs.obs_rms.count for envs in made} == {model.get_env().obs_rms.count}
    for call in (evaluate, lambda m: agents.save(m, "agent"), lambda m: backlogs(m, wrap=same)):
        with pytest.raises(InputError, match="wrap="):
            call(loaded)
    with pytest.raises(InputError, match="wrap="):
        agents.save(model, "agent")
    with pytest.raises(InputError, match="without the statistics"):
        evaluate(reloaded(model, env=VecNormalize(vector(make(**options)))))
    if kind is PPO:
        with pytest.raises(InputError, match="wrap="):
            evaluate(reloaded(model, env=make(**options)))


def test_a_normaliser_that_wrap_leaves_out_is_applied_or_missed():
    frames = CHANGING["vector frames"]
    model = model_for(lambda env: VecNormalize(frames(env))).learn(32)
    model.get_env().training = False
    model.get_env().save("statistics.pkl")
    expected = by_hand(model, lambda env: VecNormalize.load("statistics.pkl", frames(env)))
    assert backlogs(model, wrap=frames) == expected
    with pytest.raises(InputError, match="leaves out"):
        backlogs(reloaded(model), wrap=frames)


def test_a_loaded_dqn_with_no_wrappers_is_taken():
    model = reloaded(model_for(same, DQN).learn(32))
    assert backlogs(model) == by_hand(model, same)


def test_normalize_observation_keeps_its_statistics_or_warns_of_none():
    model = model_for(wrappers.NormalizeObservation).learn(32)
    statistics = model.get_env().get_attr("obs_rms")[0]
    before, model = copy.deepcopy(statistics), reloaded(model)

    def load(env, learns=True):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = statistics, learns
        return env

    with pytest.raises(InputError, match="wrap="):
        evaluate(model)
    assert backlogs(model, wrap=load) == by_hand(model, lambda env: load(env, False))
    assert statistics.count == before.count
    with pytest.warns(UserWarning, match="no statistics"):
        found = backlogs(model, wrap=wrappers.NormalizeObservation, runs=1)
    assert found == by_hand(model, wrappers.NormalizeObservation, runs=1)


def test_own_masks_recurrent_state_and_a_wrappers_draws():
    def masker(env):
        return ActionMasker(env, lambda inner: ~inner.unwrapped.action_masks())

    def sticky(env):
        return wrappers.StickyAction(env, 0.5)

    masked, recurrent = model_for(masker, MaskablePPO), model_for(Repeat, RecurrentPPO)
    with pytest.raises(InputError, match="ActionMasker"):
        evaluate(masked)
    assert backlogs(masked, wrap=masker) == by_hand(masked, masker)
    assert backlogs(recurrent, wrap=Repeat) == by_hand(recurrent, Repeat)
    plain = model_for(sticky)
    assert backlogs(plain, wrap=sticky, runs=1) == by_hand(plain, sticky, runs=1)


def test_wrappers_in_another_process_are_seen():
    envs = SubprocVecEnv([lambda: Monitor(reversed_view(make()))], "fork")
    try:
        with pytest.raises(InputError, match="behind TransformObservation, which"):
            evaluate(PPO("MlpPolicy", envs))
    finally:
        envs.close()


@pytest.mark.parametrize("guard", [None, 4])
def test_the_whole_result_holds(guard):
    rule, shares = baselines.make("mws"), []
    plan = {"slots": 300, "warmup": 50, "runs": 3, "delays": True, "guard": guard}

    def wrap(env):
        return vector(reversed_view(wrappers.TimeLimit(env, 40)))

    def lazy(seen):
        return rule.predict(seen)[0] if seen[-1] else 4

    found = evaluate(lambda seen: lazy(seen[::-1]), wrap=wrap, progress=shares.append, **plan)
    found, expected = found.to_dict(), evaluate(lazy, **plan).to_dict()
    for name in expected.keys() - {"policy", "policy_settings"}:
        np.testing.assert_equal(found[name], expected[name])
    assert shares[-1] == 1


def test_a_time_limit_restarts_the_clock_and_its_absence_is_noted():
    times = []

    def rule(seen):
        times.append(seen[-1])
        return 0

    evaluate(rule, slots=7, runs=1, wrap=lambda e: CHANGING["time"](wrappers.TimeLimit(e, 3)))
    assert times == [0, 1, 2, 0, 1, 2, 0]
    with pytest.warns(UserWarning, match="TimeLimit"):
        assert evaluate(rule, slots=1001, runs=1, wrap=CHANGING["time"]).notes


def test_benchmark_wraps_only_what_it_should():
    wrapped, plain = model_for(reversed_view), model_for(same)

    def longest(counts):
        assert counts.dtype.kind == "i"
        return counts[:4].argmax()

    policies = {"mws": "mws", "wrapped": wrapped, "plain": plain, "longest": longest}
    found = benchmark(policies, wrap={"wrapped": reversed_view}, observation="counts", **PLAN)
    expected = [backlogs("mws"), by_hand(wrapped, reversed_view), by_hand(plain, same)]
    assert [result.mean_backlog.per_run for result in found.results[:3]] == expected
    found = benchmark(["mws", wrapped], wrap=reversed_view, **PLAN)
    assert [result.mean_backlog.per_run for result in found.results] == expected[:2]
    for wrap, words in ((reversed_view, "say which"), ({"x": same}, "x"), ({"mws": same}, "Named")):
        with pytest.raises(InputError, match=words):
            benchmark(policies, wrap=wrap)


class Meddles(gym.Wrapper):
    def step(self, action):
        self.unwrapped.reset(options={"queues": [9] * 4})
        return self.env.step(action)


class Stalls(gym.Wrapper):
    def step(self, action):
        return self.env.reset()[0], 0, False, False, {}


@pytest.mark.parametrize(
    ("wrap", "words"),
    [
        (3, "must be a function"),
        (lambda env: None, "returned None"),
        (lambda env: make(), "that it is given"),
        (lambda env: DummyVecEnv([lambda: env, make]), "the one environment"),
        (Meddles, "left the sample path"),
        (Stalls, "no slot"),
        (lambda env: wrappers.TransformAction(env, lambda a: 9, None), "from 0 to 4"),
    ],
)
def test_a_bad_wrap_is_named(wrap, words):
    with pytest.raises(InputError, match=words):
        evaluate(lambda seen: 0, wrap=wrap, **PLAN)


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize("options", [{}, {"wrap": same}, {"guard": True}])
def test_the_seed_fixes_a_models_draws_and_leaves_the_generators(kind, options):
    model = model_for(same, kind)
    model.exploration_rate = 0.5
    found = []
    for seed in (1, 2):
        model.set_random_seed(seed)
        before = torch.get_rng_state(), np.random.get_state()  # noqa: NPY002
        found.append(backlogs(model, deterministic=False, **options))
        assert torch.equal(before[0], torch.get_rng_state())
        np.testing.assert_equal(before[1], np.random.get_state())  # noqa: NPY002
    assert found[0] == found[1] != backlogs(model, **options)


def test_save_refuses_a_network_that_it_would_change(tmp_path):
    model = model_for(same)
    del model.policy.mlp_extractor.policy_net[-1]
    with pytest.raises(InputError, match="act differently"):
        agents.save(model, tmp_path / "agent")
    assert not (tmp_path / "agent").exists()


def test_wrap_imports_neither_torch_nor_sb3():
    script = """
import sys, gymnasium, relay_gym
relay_gym.evaluate(lambda seen: 0, slots=5, wrap=gymnasium.wrappers.TimeAwareObservation)
print({"torch", "stable_baselines3"} & set(sys.modules))"""
    assert python(script) == "set()"


def test_a_wrap_that_is_no_function_is_refused():
    with pytest.raises(ValueError, match="wrap must be a function"):
        evaluate(lambda observation: 0, "one-relay-a", slots=1, wrap={"a": same})
