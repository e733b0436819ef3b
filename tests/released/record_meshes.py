"""Writes `mesh_files/`. It must be run with the release itself installed, commit 9880f9d:

python tests/released/record_meshes.py
"""

import json
import os
import pickle
import pkgutil
import shutil
from pathlib import Path

import gymnasium as gym
import mesh_cases as cases
import typer
from record import TINY, blank_paths, command
from released_cases import parameters
from stable_baselines3 import PPO

import relay_gym
from relay_gym import agents, cli, wrappers

EVOLVED = {"steps": 12_800, "episode_steps": 100, "checkpoint_steps": 6400, "evaluation_slots": 100}
SCENARIO = """format_version = 1
interference = [[["barn", "mast"], ["mast", "house"]]]
links = [
  { sender = "barn", receiver = "mast", on_prob = 0.9 },
  { sender = "mast", receiver = "house", capacity_probs = [0.25, 0.25, 0.5] },
]
flows = [{ source = "barn", destination = "house", rate = 0.4, batch = 2 }]
"""


def write_files():
    agents.train("line", "scorer", **EVOLVED)
    agents.train("line", "on-top", algorithm="ppo", **TINY)
    env = gym.make(cases.ENV, scenario="line", resolve="greedy")
    model = PPO("MlpPolicy", env, n_steps=64, policy_kwargs={"net_arch": [4]}, seed=0)
    agents.save(model.learn(64), "plain", "line")
    agents.train_generalist(
        "mesh-generalist", kind="mesh", generations=2, trials=2, slots=100, networks=2
    )
    relay_gym.suite(out="suite", **cases.SUITE)
    command(f"{cases.BENCHMARK} --out results")
    command("capacity --scenario line --out capacity")
    Path("scenario.toml").write_text(SCENARIO)
    traced = cases._diamond({}, {}, traces=relay_gym.Trace([[0, 1], [1, 1], [1, 0]]))
    env = wrappers.MaskInObservation(gym.make(cases.ENV, scenario=traced, resolve="greedy"))
    Path("spec.json").write_text(env.spec.to_json())
    result = relay_gym.evaluate("mws", traced, slots=1, runs=2, delays=True)
    compared = relay_gym.benchmark(["gms"], "line", slots=4, runs=2)
    Path("objects.pickle").write_bytes(pickle.dumps((traced, result, compared)))
    for path in [*Path().glob("on-top/*.zip"), Path("plain/model.zip")]:
        blank_paths(path)
    for suffix in ("png", "pdf", "html"):
        for path in Path().glob(f"*/*.{suffix}"):
            path.unlink()
    for path in Path().glob("*/tensorboard"):
        shutil.rmtree(path)


def answers():
    commands = typer.main.get_command(cli._app).commands
    return {
        "evaluations": {" on ".join(case): cases.evaluation(*case) for case in cases.EVALUATIONS},
        "environments": {name: cases.environment(name) for name in cases.ENVIRONMENTS},
        "loads": {name: cases.load(name) for name in (*cases.LARGE, "levels", "pairs", "ack")},
        "agents": {name: cases.saved_agent(name) for name in cases.AGENTS},
        "parameters": {n: parameters(pkgutil.resolve_name(n)) for n in cases.public_names()},
        "flags": {n: [f for p in c.params for f in p.opts] for n, c in commands.items()},
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / "mesh_files"
    folder.mkdir()
    os.chdir(folder)
    write_files()
    Path("answers.json").write_text(json.dumps(answers()) + "\n")
