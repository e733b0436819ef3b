"""What an SB3 model's file does and does not tell about its training on a mesh."""

import json

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from relay_gym import InputError, Mesh, agents, benchmark, evaluate
from relay_gym.scenarios.resolve import load_scenario

pytestmark = pytest.mark.filterwarnings("error:.*does not record the resolve")
PLAN = {"slots": 100, "runs": 2}


def reloaded(model):
    model.save("model.zip")
    return PPO.load("model.zip")


def test_a_loaded_model_takes_its_resolve_and_warns_without_it():
    live = PPO("MlpPolicy", agents.make_vec_env("grid-3", 1, resolve="greedy"), seed=0)
    model, right = reloaded(live), evaluate(live, "grid-3", **PLAN).mean_backlog
    assert evaluate(model, "grid-3", resolve="greedy", **PLAN).mean_backlog == right
    folder = agents.save(model, "told", "grid-3", resolve="greedy")
    assert json.loads((folder / "agent.json").read_text())["resolve"] == "greedy"
    assert evaluate(model, "grid-3", resolve="exact", **PLAN).mean_backlog != right
    for untold in (
        lambda: agents.save(model, "untold", "grid-3"),
        lambda: evaluate(model, "grid-3", **PLAN),
        lambda: evaluate(model, "grid-3", wrap=gym.Wrapper, **PLAN),
        lambda: benchmark([model], "grid-3", **PLAN),
    ):
        with pytest.warns(UserWarning, match='resolve="greedy"'):
            untold()


@pytest.mark.parametrize("interference", ["none", "all"])
def test_there_is_no_warning_where_greedy_is_exact(interference):
    mesh = load_scenario("grid-3", interference=interference)
    model = reloaded(PPO("MlpPolicy", agents.make_vec_env(mesh, 1), seed=0))
    assert not any("resolve" in note for note in evaluate(model, mesh, **PLAN).notes)


@pytest.mark.parametrize("capacity", [37, 1000])
def test_a_wide_link_is_no_sign_of_a_normaliser(capacity):
    links = [{"sender": 0, "receiver": 1, "capacity": capacity}]
    mesh = Mesh(links=links, flows=[{"source": 0, "destination": 1, "rate": 0.5}])
    envs = agents.make_vec_env(mesh, 4, seed=0)
    plain = reloaded(PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64))
    saved = agents.save(plain, "plain", mesh)
    own, arrays = (evaluate(each, mesh, guard=False, **PLAN) for each in (plain, saved))
    assert own.mean_backlog == arrays.mean_backlog
    scaled = reloaded(PPO("MlpPolicy", VecNormalize(envs), n_steps=16, seed=0).learn(64))
    with pytest.raises(InputError, match="VecNormalize"):
        evaluate(scaled, mesh, **PLAN)
