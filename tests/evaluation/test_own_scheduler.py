"""A compiled scheduler's memory, its settings, and the outside values that it reads."""

import pickle
import types
import warnings

import gymnasium as gym
import numba
import numpy as np
import pytest
from numba.extending import register_jitable

import relay_gym
from relay_gym import baselines, registry, scheduler
from relay_gym.checks import InputError

NETWORK = relay_gym.load_scenario("three-relay")
EMPTY = np.zeros(11, np.int64)
NODE = 0


def action(policy):
    return int(policy.predict(EMPTY)[0])


@scheduler(memory=1, memory_dtype=float, settings={"step": 0.5, "scale": 1})
def climbing(view, memory, random, actions, settings):
    for run in range(len(actions)):
        memory[0, run] += settings.step * settings.scale
        actions[run] = int(memory[0, run]) % 5


@pytest.fixture
def named(monkeypatch):
    monkeypatch.setitem(registry._registry, "climbing", climbing)


@pytest.mark.filterwarnings("error")
def test_float_memory_keeps_fractions_and_settings_need_no_compiling(named):
    policy = climbing(NETWORK)
    assert [action(policy) for _ in range(4)] == [0, 1, 1, 2]
    compiled = len(climbing.rule.signatures)
    for policy in (
        climbing(NETWORK, step=2),
        baselines.make(climbing, NETWORK, step=1, scale=2.0),
        baselines.make("climbing:step=2", NETWORK),
        pickle.loads(pickle.dumps(climbing(NETWORK, step=2))),
    ):
        assert [action(policy) for _ in range(2)] == [2, 4]
    assert len(climbing.rule.signatures) == compiled
    assert action(climbing(NETWORK, step=2, scale=1.5)) == 3


def test_settings_are_recorded_and_swept(named, tmp_path):
    result = relay_gym.evaluate("climbing:step=0", NETWORK, slots=200)
    assert result.policy_settings == {"step": 0.0, "scale": 1}
    rows = relay_gym.sweep({"step": [0, 1]}, tmp_path, ["climbing"], NETWORK, slots=200).rows
    assert rows[0]["mean_backlog"] == pytest.approx(result.mean_backlog.mean)
    assert rows[1]["mean_backlog"] != rows[0]["mean_backlog"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: climbing(NETWORK, stpe=1), "Did you mean 'step'"),
        (lambda: baselines.make("climbing:stpe=1", NETWORK), "Did you mean 'step'"),
        (lambda: climbing(NETWORK, step="fast"), "step must be"),
        (lambda: scheduler(lambda a, b, c, d: None, settings={"x": 1}), "five arguments"),
        (lambda: scheduler(lambda *_: None, settings={"guard": 1}), "setting's name"),
        (lambda: scheduler(lambda *_: None, memory_dtype=str), "int or float"),
    ],
)
def test_bad_settings_are_refused(named, make, message):
    with pytest.raises(InputError, match=message):
        make()


@numba.njit
def put(value, row):
    row[0] = value


def careless(view, memory, random, actions):
    memory[0, 0] = 0.9 * memory[0, 0]  # cut
    memory[0, 1] += 0.5  # cut
    memory[0, :] = view.queues[0] / 2  # cut
    row = memory[0]
    row[0] = 0.5  # cut
    row.fill(0.5)  # cut
    for _, each in enumerate(memory):
        each[0] = 0.5  # cut
    put(0.5, row=row)
    actions[0] = relay_gym.uniform(random, 0) * 4  # cut
    memory[0, 0] = int(0.5 * row[0])
    memory[0, 1] = row[0] > 0.5
    row += 1
    halves = row / 2
    halves[0] = 0.5
    put(1, row)
    put(0.5, halves)


def test_just_the_lines_that_cut_a_float_are_warned_of():
    with open(__file__, encoding="utf-8") as file:
        lines = [n for n, line in enumerate(file, 1) if line.endswith(("# cut\n", "] = value\n"))]
    with pytest.warns(UserWarning, match="stores a float") as caught:
        scheduler(careless, memory=1)(NETWORK)
    messages = [str(each.message) for each in caught]
    assert sorted(int(each.split("line ")[1].split(")")[0]) for each in messages) == lines
    assert sum("whole-number actions" in each for each in messages) == 1


def test_a_changed_value_is_compiled_in(monkeypatch):
    table, module, cell = np.zeros(1, np.int64), types.ModuleType("config"), 0
    module.node, deep = 0, 0

    @numba.njit
    def helper():
        return deep

    @scheduler
    def rule(view, memory, random, actions):
        actions[:] = NODE + table[0] + module.node + cell + helper()

    policy = rule(NETWORK)
    assert action(policy) == 0
    monkeypatch.setitem(globals(), "NODE", 1)
    with pytest.warns(UserWarning, match="NODE changed while rule was playing"):
        assert action(policy) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        policy.reset()
        assert action(policy) == 1
        table[0] = 1
        assert action(rule(NETWORK)) == 2
        module.node = 1
        assert action(rule(NETWORK)) == 3
        assert relay_gym.evaluate(policy, NETWORK, slots=100).throughput.mean > 0
        deep = 1
        assert relay_gym.evaluate(policy, NETWORK, slots=100).throughput.mean == 0  # 4 is idle
        cell = -4
        assert action(rule(NETWORK)) == 0


def test_a_helper_that_cannot_be_compiled_again_is_warned_of():
    node = 0

    @register_jitable
    def helper():
        return node

    @scheduler
    def rule(view, memory, random, actions):
        actions[:] = helper()

    rule(NETWORK)
    node = 1
    with pytest.warns(UserWarning, match="node changed, but helper keeps"):
        rule(NETWORK)


@scheduler
def flat(view, memory, random, scores):
    scores[:] = 0.5


@pytest.mark.filterwarnings("error")
def test_resolve_is_the_environments_only_on_a_large_mesh():
    large = relay_gym.Mesh.random(100, 2, seed=0)
    single = gym.make("RelayMesh-v0", scenario=large, resolve="greedy")
    vector = gym.make_vec("RelayMesh-v0", 2, scenario=large, resolve="greedy")
    for name, env in (("sp-bp", single), ("sp-bp", vector), (flat, single)):
        policy = baselines.make(name, env)
        assert policy.settings()["resolve"] == "greedy"
        env.step(policy.predict(env.reset(seed=0)[0])[0])
    assert baselines.make("sp-bp:resolve=exact", single).settings()["resolve"] == "exact"
    small = gym.make("RelayMesh-v0", scenario="line", resolve="greedy")
    assert baselines.make("sp-bp", small).settings()["resolve"] == "exact"
