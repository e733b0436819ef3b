"""Each task is played by its own policy, and the tables say whose figures they give."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO
from support import ROOT, write_agent

from relay_gym import agents, register_policy, registry, suite
from relay_gym.adapters import InferenceOptions
from relay_gym.studies.suite.entrant import Entrant
from relay_gym.studies.suite.tasks import TASKS, chosen

TWO = ["one-relay-a", "one-relay-b"]
WEIGHTS = np.zeros(3)


@pytest.fixture(autouse=True)
def short(monkeypatch):
    for name in TWO:
        monkeypatch.setitem(TASKS, name, dataclasses.replace(TASKS[name], slots=200, runs=128))


def weights_for(scenario):
    return np.eye(3)[TWO.index(next(n for n in TWO if TASKS[n].scenario == scenario))]


class Model:
    def __init__(self, weights):
        self.weights = weights

    def predict(self, seen):
        return np.full(len(seen), self.weights.argmax())


def by_global(seen):
    return np.full(len(seen), WEIGHTS.argmax())


def sharing(how):
    model = Model(WEIGHTS if how == "global" else np.zeros(3))

    def factory(scenario):
        model.weights[:] = weights_for(scenario)
        return {"global": by_global, "closure": lambda seen: model.predict(seen)}.get(how, model)

    return factory


def backlogs(policy, **keywords):
    return [t.backlog for t in suite(policy, TWO, batched=True, **keywords).tasks.values()]


@pytest.mark.parametrize("how", ["model", "closure", "global", "registered", "cluster"])
def test_a_shared_model_plays_each_task_with_that_tasks_weights(how, monkeypatch):
    factory, right = sharing(how), backlogs(lambda scenario: Model(weights_for(scenario)))
    assert right[0] != backlogs(Model(np.eye(3)[1]))[0]
    if how == "registered":
        monkeypatch.setattr(registry, "_registry", {})
        register_policy("shared", factory)
        factory = "shared"
    if how == "cluster":
        monkeypatch.setattr("relay_gym.studies.suite.run.connect", None)
        with pytest.warns(UserWarning, match="not on the cluster"):
            assert backlogs(factory, scheduler="unused") == right
    else:
        assert backlogs(factory) == right


@pytest.mark.parametrize(
    "factory",
    [
        lambda scenario: Model(weights_for(scenario)),
        lambda scenario: PPO("MlpPolicy", agents.make_vec_env(scenario, 1), n_steps=64).learn(1),
        lambda scenario: registry.make_policy("mws", scenario),
    ],
)
def test_policies_that_share_nothing_are_made_once(factory):
    entries = Entrant(factory, None, InferenceOptions(), None).entries(chosen(TWO))
    assert [entry.overwritten for entry in entries] == [False, False]


def test_a_note_says_which_of_a_folders_two_agents_was_played():
    alone = suite(write_agent("mine"), TWO).tasks
    write_agent(Path("mine", TWO[0]), biases=(0, 0, 1))
    with pytest.warns(UserWarning, match="mine itself was played"):
        both = suite("mine", TWO).tasks
    assert both[TWO[0]].backlog == alone[TWO[0]].backlog
    assert ["itself was played" in "".join(t.notes) for t in both.values()] == [True, False]


def test_the_leaderboards_slots_and_time_are_one_agents():
    costliest = runpy.run_path(str(ROOT / "docs/measure/leaderboard.py"))["costliest"]
    took = [{"slots": 9, "seconds": 2}, {"slots": 5, "seconds": 70}, None]
    assert costliest([{"training": each} for each in took]) == ["9", "2 s"]
    rows = (ROOT / "docs/suite.md").read_text("utf-8").splitlines()
    for name in ("learned", "generalist"):
        made = [registry.make_policy(name, TASKS[t].scenario) for t in ("three-relay", "grid-4")]
        cells = costliest([{"training": policy.training} for policy in made])
        row = next(row for row in rows if row.startswith(f"| `{name}` |"))
        assert row.endswith(f"| {' | '.join(cells)} |")
