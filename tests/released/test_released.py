"""What release 0b7ad1f stored still opens, and its seeds give the same numbers.

That release wrote `files/` itself, by `record.py`. No later change may edit this folder.
"""

import json
import pickle
import pkgutil
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import released_cases as cases
from gymnasium.envs.registration import EnvSpec
from sb3_contrib import MaskablePPO
from support import read_csv

import relay_gym
from relay_gym import Scenario, Trace, agents, baselines

FILES = Path(__file__).parent / "files"
ANSWERS = json.loads((FILES / "answers.json").read_text())


@pytest.fixture
def stored():
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def assert_within(old, new, but=()):
    """All that was stored is still there, with the same value. More may have been added."""
    if isinstance(old, dict):
        for key in old.keys() - set(but):
            assert_within(old[key], new[key], but)
    elif isinstance(old, list):
        for one, other in zip(old, new, strict=True):
            assert_within(one, other, but)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("case", ANSWERS["evaluations"])
def test_a_seeded_evaluation_is_the_same_to_the_bit(case):
    assert json.dumps(cases.evaluation(*case.split(" on "))) == json.dumps(
        ANSWERS["evaluations"][case]
    )


@pytest.mark.parametrize("name", ANSWERS["environments"])
def test_a_seeded_environment_is_the_same_to_the_bit(name):
    assert cases.environment(name) == ANSWERS["environments"][name]


@pytest.mark.parametrize("name", ANSWERS["agents"])
def test_a_saved_agent_plays_as_it_did(name):
    assert cases.saved_agent(FILES / name) == ANSWERS["agents"][name]


@pytest.mark.parametrize("file", ["model.zip", "checkpoint.zip"])
@pytest.mark.parametrize("name", ["central", "backoff"])
def test_sb3_loads_the_zips(name, file):
    model = MaskablePPO.load(FILES / name / file)
    assert model.num_timesteps in (256, 512)
    assert model.predict(model.observation_space.low)[0] in model.action_space


def test_the_model_is_the_saved_agent(stored):
    model = MaskablePPO.load("central/model.zip")
    theirs, ours = (
        relay_gym.evaluate(policy, cases.SMALL, slots=200, runs=2, guard=False).mean_backlog
        for policy in (model, "central")
    )
    assert theirs == ours
    again = agents.save(model, "again", cases.SMALL)
    assert cases.saved_agent(again) == ANSWERS["agents"]["central"]


@pytest.mark.parametrize("name", ["central", "backoff"])
def test_training_resumes_from_a_checkpoint(stored, name):
    before = read_csv(f"{name}/learning-curve.csv")
    agents.train(out=name, resume=True, steps=768)
    after = read_csv(f"{name}/learning-curve.csv")
    assert_within(before, after[: len(before)])
    assert after[-1]["steps"] == "768"


def test_a_sweep_is_reused_whole(stored):
    before = read_csv("sweep/results.csv"), read_csv("sweep/summary.csv")
    done = relay_gym.sweep(out="sweep", **cases.SWEEP)
    assert (done.computed, done.reused) == (0, 8)
    assert_within(list(before), [read_csv("sweep/results.csv"), read_csv("sweep/summary.csv")])


def test_results_keep_their_fields_and_figures(stored, cli):
    before, rows = json.loads(Path("results/results.json").read_text()), {}
    for name in ("results", "backlog", "delays"):
        rows[name] = read_csv(f"results/{name}.csv")
    # The release did not pair the gap, which could put a policy below the optimum.
    corrected = ["gap_to_optimum", "gap_to_optimum_low", "gap_to_optimum_high"]
    after = cli(f"{cases.BENCHMARK} --out results --json").json
    assert_within(before, after, but=["versions", "notes", *corrected])
    for name, old in rows.items():
        new = read_csv(f"results/{name}.csv")
        assert_within(old, new, but=corrected)
        assert old[0].keys() <= new[0].keys()
    assert relay_gym.load_scenario(before["settings"]["scenario"]) == Scenario(
        [0.4, 0.7], [0.39, 0.41]
    )


def test_capacity_keeps_its_fields_and_figures(cli):
    before = json.loads((FILES / "capacity" / "capacity.json").read_text())
    assert_within(before, cli("capacity --scenario one-relay-a --json").json, but=["versions"])


def test_a_scenario_file_opens():
    trace = Trace([[1, 0], [0, 1], [1, 0], [0, 1], [1, 1]])
    assert relay_gym.load_scenario(FILES / "scenario.toml") == Scenario(
        [0.7], [0.3, 0.1, 0.1], traces=trace, arrivals="poisson", hidden_pairs=[(1, 2)]
    )


def test_an_environments_spec_opens():
    spec = EnvSpec.from_json((FILES / "spec.json").read_text())
    env, envs = gym.make(spec), gym.make_vec(spec, 2)
    assert env.unwrapped.scenario == Scenario([0.4, 0.7], [0.3, 0.2])
    assert env.action_space.n == 4
    assert np.array_equal(env.reset(seed=1)[0], envs.reset(seed=1)[0][0])


def test_a_pickled_scenario_and_result_open():
    scenario, result = pickle.loads((FILES / "objects.pickle").read_bytes())
    assert scenario == Scenario([0.7], [0.3, 0.1], traces=Trace([0, 1, 1]))
    assert baselines.make("mws", scenario).predict(np.array([1, 0, 0, 1, 1]))[0] == 0
    now = relay_gym.evaluate("mws", cases.SMALL, slots=4, runs=2, delays=True)
    assert isinstance(result, relay_gym.Result) and result.mean_backlog == now.mean_backlog


@pytest.mark.parametrize("name", ANSWERS["parameters"])
def test_parameters_keep_their_names_and_places(name):
    old, new = ANSWERS["parameters"][name], cases.parameters(pkgutil.resolve_name(name))
    placed = [parameter for parameter in old if parameter[1]]
    assert new[: len(placed)] == placed
    assert dict(old).keys() <= dict(new).keys()


@pytest.mark.parametrize("command", ANSWERS["flags"])
def test_flags_stay(cli, command):
    words = cli(f"{command} --help").out.replace(",", " ").split()
    assert [flag for flag in ANSWERS["flags"][command] if flag not in words] == []
