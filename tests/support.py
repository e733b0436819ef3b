"""What several test files need."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

ROOT = Path(__file__).parents[1]
ENV = "relay_gym:RelayNetwork-v0"
MESH_ENV = "relay_gym:RelayMesh-v0"
NAMED = ("one-relay-a", "one-relay-b", "one-relay-c", "three-relay")
SIGMAS = 4.5
"""Standard errors allowed. A right answer is that far off once in 150,000 times."""


def make(**arguments):
    return gym.make(ENV, **arguments)


def make_mesh(scenario=None, **arguments):
    return gym.make(MESH_ENV, scenario=scenario, **arguments)


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def assert_agrees(per_run, expected, its_error=0.0):
    """The mean of independent runs is `expected`, within sampling error."""
    values = getattr(per_run, "per_run", per_run)
    allowed = SIGMAS * np.hypot(standard_error(values), its_error)
    assert abs(np.mean(values) - expected) <= allowed + 1e-12, (np.mean(values), expected, allowed)


def assert_share(events, expected):
    """Independent events happen with this probability."""
    error = np.sqrt(expected * (1 - expected) / np.size(events))
    assert abs(np.mean(events) - expected) <= SIGMAS * error, (np.mean(events), expected)


def python(script, **options):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_agent(folder, biases=(1, 0, -1), **facts):
    """A one-relay agent of format version 1, written without our code. It ranks the actions by
    `biases`, whatever it sees."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    scenario = {"on_probs": [0.4, 0.7], "arrival_rates": [0.59, 0.19]}
    usual = {"format_version": 1, "kind": "central", "relays": 1, "activation": "tanh"}
    document = {**usual, "masked": True, "scenario": scenario, **facts}
    (folder / "agent.json").write_text(json.dumps(document))
    arrays = {"weights0": np.zeros((5, 3), np.float32), "biases0": np.float32(biases)}
    np.savez(folder / "weights.npz", **arrays)
    return str(folder)
