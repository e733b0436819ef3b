"""What release 9880f9d stored still opens, and its seeds give the same numbers.

That release wrote `mesh_files/` itself, by `record_meshes.py`. No later change may edit these.
"""

import json
import pickle
import pkgutil
import shutil
from pathlib import Path

import gymnasium as gym
import mesh_cases as cases
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from released_cases import parameters
from stable_baselines3 import PPO
from support import read_csv
from test_released import assert_within

import relay_gym
from relay_gym import Mesh, Trace, agents

FILES = Path(__file__).parent / "mesh_files"
ANSWERS = json.loads((FILES / "answers.json").read_text())


@pytest.fixture
def stored():
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def traced():
    return cases._diamond({}, {}, traces=Trace([[0, 1], [1, 1], [1, 0]]))


@pytest.mark.parametrize("case", ANSWERS["evaluations"])
def test_a_seeded_evaluation_is_the_same_to_the_bit(case):
    found = cases.evaluation(*case.split(" on "))
    assert json.dumps(found) == json.dumps(ANSWERS["evaluations"][case])


@pytest.mark.parametrize("name", ANSWERS["environments"])
def test_a_seeded_environment_is_the_same_to_the_bit(name):
    assert cases.environment(name) == ANSWERS["environments"][name]


@pytest.mark.parametrize("name", ANSWERS["loads"])
def test_a_mesh_keeps_its_load_and_its_rates(name):
    assert cases.load(name) == pytest.approx(ANSWERS["loads"][name], rel=1e-6)


@pytest.mark.parametrize("name", ANSWERS["agents"])
def test_a_saved_agent_plays_as_it_did(name):
    assert cases.saved_agent(FILES / name) == ANSWERS["agents"][name]


@pytest.mark.parametrize("file", ["on-top/model.zip", "on-top/checkpoint.zip", "plain/model.zip"])
def test_sb3_loads_the_zips(file):
    model = PPO.load(FILES / file)
    assert model.predict(model.observation_space.low)[0] in model.action_space


@pytest.mark.parametrize(("name", "steps"), [("scorer", 19_200), ("on-top", 768)])
def test_training_resumes_from_a_checkpoint(stored, name, steps):
    before = read_csv(f"{name}/learning-curve.csv")
    agents.train(out=name, resume=True, steps=steps)
    after = read_csv(f"{name}/learning-curve.csv")
    assert_within(before, after[: len(before)])
    assert after[-1]["steps"] == str(steps)
    assert np.isfinite(cases.saved_agent(name)).all()


def test_a_stored_suite_opens_and_has_the_same_scores(stored):
    before = json.loads(Path("suite/suite.json").read_text())
    relay_gym.suite(out="suite", overwrite=True, **cases.SUITE)
    after = json.loads(Path("suite/suite.json").read_text())
    assert_within(before, after, but=["versions", "digest", "notes"])


def test_results_keep_their_fields_and_figures(stored, cli):
    before = json.loads(Path("results/results.json").read_text())
    rows = {name: read_csv(f"results/{name}.csv") for name in ("results", "backlog", "delays")}
    after = cli(f"{cases.BENCHMARK} --out results --json").json
    assert_within(before, after, but=["versions", "notes"])
    for name, old in rows.items():
        assert_within(old, read_csv(f"results/{name}.csv"))
    assert relay_gym.load_scenario(before["settings"]["scenario"]) == cases.network("line")


def test_capacity_keeps_its_fields_and_figures(cli):
    before = json.loads((FILES / "capacity" / "capacity.json").read_text())
    assert_within(before, cli("capacity --scenario line --json").json, but=["versions"])


def test_a_mesh_file_opens():
    assert relay_gym.load_scenario(FILES / "scenario.toml") == Mesh(
        [
            {"sender": "barn", "receiver": "mast", "on_prob": 0.9},
            {"sender": "mast", "receiver": "house", "capacity_probs": [0.25, 0.25, 0.5]},
        ],
        [{"source": "barn", "destination": "house", "rate": 0.4, "batch": 2}],
        [(0, 1)],
    )


def test_a_spec_with_a_trace_and_a_wrapper_opens():
    env = gym.make(EnvSpec.from_json((FILES / "spec.json").read_text()))
    assert env.unwrapped.scenario == traced()
    assert env.reset(seed=0)[0].keys() == {"observation", "action_mask"}


def test_a_pickled_mesh_result_and_benchmark_open():
    mesh, result, compared = pickle.loads((FILES / "objects.pickle").read_bytes())
    assert mesh == traced()
    now = relay_gym.evaluate("mws", mesh, slots=1, runs=2, delays=True)
    assert result.mean_backlog == now.mean_backlog
    assert compared.scenario == cases.network("line") and "gms" in str(compared)


@pytest.mark.parametrize("name", ANSWERS["parameters"])
def test_parameters_keep_their_names_and_places(name):
    old, new = ANSWERS["parameters"][name], parameters(pkgutil.resolve_name(name))
    placed = [parameter for parameter in old if parameter[1]]
    assert new[: len(placed)] == placed
    assert dict(old).keys() <= dict(new).keys()


@pytest.mark.parametrize("command", ANSWERS["flags"])
def test_flags_stay(cli, command):
    words = cli(f"{command} --help").out.replace(",", " ").split()
    assert [flag for flag in ANSWERS["flags"][command] if flag not in words] == []
