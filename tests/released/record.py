"""Writes `files/`. It must be run with the release itself installed, commit 0b7ad1f:

python tests/released/record.py
"""

import base64
import contextlib
import json
import os
import pickle
import pkgutil
import re
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import released_cases as cases
import typer

import relay_gym
from relay_gym import agents, cli

TINY = {"n_envs": 4, "rollout_steps": 16, "batch_size": 32, "evaluation_slots": 100, "hidden": [4]}
TINY |= {"steps": 512, "checkpoint_steps": 256, "episode_steps": 50}
LOCAL_PATH = re.compile(rb"(?:/[\w.-]+){2,}\.py")
SCENARIO = """format_version = 1
arrival_rates = [0.3, 0.1, 0.1]
on_probs = [0.7]
arrivals = "poisson"
hidden_pairs = [[1, 2]]

[[traces]]
file = "levels.csv"
columns = ["a", "b"]
threshold = -85
missing = "off"
"""
LEVELS = "slot,a,b\n0,-80,-90\n1,,-70\n2,-85,-86\n3,-99,-60\n4,-70,-70\n"


def blank_paths(path):
    """Pickled functions name their files. A filler of the same length keeps them valid."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    data = json.loads(members["data"])
    for entry in data.values():
        if isinstance(entry, dict) and ":serialized:" in entry:
            pickled = base64.b64decode(entry[":serialized:"])
            blanked = LOCAL_PATH.sub(lambda found: b"_" * len(found[0]), pickled)
            entry[":serialized:"] = base64.b64encode(blanked).decode()
    members["data"] = LOCAL_PATH.sub(b"_", json.dumps(data).encode())
    members["system_info.txt"] = re.sub(rb"- OS: .*\n", b"", members["system_info.txt"])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def command(line):
    with contextlib.suppress(SystemExit):
        cli.main(line.split())


def write_files():
    agents.train(cases.SMALL, "central", **TINY)
    agents.train(cases.SMALL, "backoff", decentralised=True, **TINY)
    agents.train_generalist("generalist-agent", generations=2, trials=2, slots=100, networks=2)
    relay_gym.sweep(out="sweep", **cases.SWEEP)
    command(f"{cases.BENCHMARK} --out results")
    command("capacity --scenario one-relay-a --out capacity")
    Path("scenario.toml").write_text(SCENARIO)
    Path("levels.csv").write_text(LEVELS)
    env = gym.make(cases.ENV, on_probs=(0.4, 0.7), arrival_rates=(0.3, 0.2), choose_relay=True)
    Path("spec.json").write_text(env.spec.to_json())
    result = relay_gym.evaluate("mws", cases.SMALL, slots=4, runs=2, delays=True)
    short = relay_gym.Scenario([0.7], [0.3, 0.1], traces=relay_gym.Trace([0, 1, 1]))
    Path("objects.pickle").write_bytes(pickle.dumps((short, result)))
    for path in Path().glob("*/*.zip"):
        blank_paths(path)
    for path in [*Path().glob("*/*.png"), *Path().glob("*/*.pdf"), Path("capacity/region.csv")]:
        path.unlink()
    for path in Path().glob("*/tensorboard"):
        shutil.rmtree(path)


def answers():
    commands = typer.main.get_command(cli._app).commands
    return {
        "evaluations": {" on ".join(case): cases.evaluation(*case) for case in cases.EVALUATIONS},
        "environments": {name: cases.environment(name) for name in cases.ENVIRONMENTS},
        "agents": {n: cases.saved_agent(n) for n in ("central", "backoff", "generalist-agent")},
        "parameters": {n: cases.parameters(pkgutil.resolve_name(n)) for n in cases.public_names()},
        "flags": {n: [f for p in c.params for f in p.opts] for n, c in commands.items()},
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / "files"
    folder.mkdir()
    os.chdir(folder)
    write_files()
    Path("answers.json").write_text(json.dumps(answers()) + "\n")
