"""The suite `loss`. No test here depends on the settings of its frozen rules."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from support import read_csv

from relay_gym import InputError, baselines, evaluate, suite
from relay_gym.adapters import InferenceOptions
from relay_gym.reports.text import as_text
from relay_gym.studies.suite.entrant import Entrant
from relay_gym.studies.suite.report import sections_of
from relay_gym.studies.suite.scores import Scores, score_of, stack
from relay_gym.studies.suite.tasks import LOSS_TASKS, TASKS, chosen

TWO = ["line-buffer", "two-source-deadline"]


@pytest.fixture
def short(monkeypatch):
    for tasks in (TASKS, LOSS_TASKS):
        for name, task in tasks.items():
            monkeypatch.setitem(tasks, name, dataclasses.replace(task, slots=100, runs=128))


def test_it_has_seven_bounded_tasks_on_seeds_of_their_own():
    tasks = chosen(None, "loss")
    assert len(tasks) == 7 and all(task.scenario.is_bounded for task in tasks)
    assert {(t.plan.runs, t.plan.slots, t.plan.warmup) for t in tasks} == {(128, 10_000, 2500)}
    assert len({task.plan.seed for task in tasks + chosen(None)}) == 7 + 13
    assert max(len(task.rule_name) for task in tasks) < 60


def test_the_frozen_rules_score_one(short, monkeypatch):
    slow_to_fill = dataclasses.replace(LOSS_TASKS["grid-4-overload"], slots=1000)
    monkeypatch.setitem(LOSS_TASKS, slow_to_fill.name, slow_to_fill)
    by_mesh = {task.scenario: task for task in LOSS_TASKS.values()}
    scores = suite(lambda mesh: by_mesh[mesh].classical(), name="loss", label="rules")
    assert scores.matrix.tolist() == [[1] * 7]
    assert (scores.policy, scores.title) == ("rules", "relay-gym loss suite v1")


def test_a_score_is_the_ratio_of_losses_on_the_same_paths(short):
    scores = suite("gms", TWO)
    for name in TWO:
        task = LOSS_TASKS[name]
        ours, theirs = (evaluate(p, name, **vars(task.plan)) for p in ("gms", task.classical()))
        assert scores.tasks[name].score.mean == pytest.approx(theirs.loss.mean / ours.loss.mean)
    assert scores.suite == "loss" and scores.score.low < scores.score.mean < scores.score.high


def scored(loss, classical_loss, hoards_packets=False):
    def record(loss, hoards_packets):
        figures = {"loss": loss, "mean_backlog": 3.0, "throughput": 0.5}
        per_run = {name: np.full(128, value) for name, value in figures.items()}
        verdict = {"stability": "bounded", "hoards_packets": hoards_packets}
        return {**verdict, "notes": [], "per_run": per_run}

    records = record(loss, hoards_packets), record(classical_loss, False)
    return score_of(LOSS_TASKS[TWO[0]], baselines.make("mws"), *records)


@pytest.mark.parametrize(
    ("loss", "classical_loss", "score"),
    [(0.2, 0.1, 0.5), (0, 0, 1), (0, 0.1, 0.1 * (128 * 10_000 * 0.5 + 1))],
)
def test_a_score_is_finite_whatever_was_lost(loss, classical_loss, score):
    found = scored(loss, classical_loss)
    assert found.score.mean == pytest.approx(score)
    assert ("one packet" in "".join(found.notes)) == (score > 1)


@pytest.mark.parametrize("loss", [0, 0.01])
def test_hoarding_scores_nothing(loss):
    found = scored(loss, 0.1, hoards_packets=True)
    assert (found.score.mean, found.counted) == (0, False)
    assert "kept filling" in as_text(sections_of(Scores("x", {TWO[0]: found}, suite="loss")))


def test_name_chooses_a_suite_or_else_labels_the_policy(short):
    results = [
        suite("gms", ["line"], name="mine"),
        suite("gms", ["line"], name="default"),
        suite("gms", ["line"], label="loss"),
        suite("gms", TWO[:1], name="mine"),
    ]
    assert [(each.suite, each.policy) for each in results] == [
        *(("default", "mine"), ("default", "gms"), ("default", "loss"), ("loss", "mine"))
    ]
    assert stack(results[:3]).shape == (3, 1)
    with pytest.raises(InputError, match="alike in suite"):
        stack(results)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tasks line,line-buffer", "--name loss"),
        ("--name default --tasks line-buffer", "--name loss"),
        ("--name loss --tasks line", "--name default"),
        ("--name los --label mine", "Did you mean 'loss'"),
    ],
)
def test_bad_input_points_to_the_suite(cli, flags, cause):
    done = cli(f"suite gms {flags}")
    assert done.status == 2 and cause in " ".join(done.err.split())


def test_the_files_speak_of_loss_and_resume(cli, short):
    line = f"suite gms --name loss --tasks {TWO[0]} --out out"
    assert "0 of 1 tasks reused" in cli(line).out and "1 of 1 tasks reused" in cli(line).out
    stored, row = json.loads(Path("out/suite.json").read_text()), read_csv("out/suite.csv")[0]
    assert (stored["suite"], stored["policy"], row["suite"]) == ("loss", "gms", "loss")
    assert float(row["score"]) == pytest.approx(float(row["classical_loss"]) / float(row["loss"]))
    page = Path("out/suite.html").read_text("utf-8")
    assert "SUBSET of 1 of its 7" in page and "backlog" not in page and "stab" not in page
    assert "--overwrite" in cli("suite gms --tasks line --out out").err


def test_a_folder_has_an_agent_for_each_task():
    for name in TWO:
        Path("agents", name).mkdir(parents=True)
    entrant = Entrant("agents", None, InferenceOptions(), None)
    assert [entrant._source_for(task) for task in chosen(TWO)] == [Path("agents", n) for n in TWO]
