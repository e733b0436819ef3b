import dataclasses
import hashlib
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from scipy import stats
from support import ROOT, read_csv, write_agent

import relay_gym
from relay_gym import InputError, baselines, evaluate, suite
from relay_gym.baselines import tuning
from relay_gym.evaluation.statistics import estimate
from relay_gym.files import to_json
from relay_gym.studies.suite.entrant import CannotPlayError
from relay_gym.studies.suite.scores import Scores, score_of, stack
from relay_gym.studies.suite.tasks import TASKS, VERSION

PINNED = {
    1: {
        "one-relay-a": ("caf4b3a7bb0e", 34489),
        "one-relay-b": ("d4db73d1e900", 51825),
        "one-relay-c": ("2831892cc81c", 38928),
        "three-relay": ("ad02cf2a28d8", 18571),
        "three-relay-ack": ("78e37254bbae", 49466),
        "two-source": ("a93c2ea107e8", 28685),
        "line": ("ed2d4cc7d9a0", 30167),
        "grid-3": ("73a18e9db140", 62567),
        "grid-4": ("b4af2ca9539a", 146901),
        "random-16": ("b09ea5386941", 32593),
        "two-source-ack": ("4650a895b549", 57623),
        "grid-3-delayed": ("a624ddf7e627", 125491),
        "grid-3-ack": ("3c5fcd690252", 114133),
    },
}
"""By version and task: a hash of the network, plan and rule, and the rule's total backlog over the
first 1,000 slots of 4 runs. A change needs a new version."""
TWO = ["one-relay-a", "one-relay-b"]


def pin(task):
    text = to_json([task.scenario.identity(), vars(task.plan), task.rule])
    found = evaluate(task.classical(), slots=1000, runs=4, seed=task.plan.seed)
    return hashlib.sha256(text.encode()).hexdigest()[:12], round(found.mean_backlog.mean * 4000)


@pytest.fixture
def short(monkeypatch):
    for name in TWO:
        monkeypatch.setitem(TASKS, name, dataclasses.replace(TASKS[name], slots=2000, runs=128))


def test_nothing_drifts_under_one_version():
    assert {name: pin(task) for name, task in TASKS.items()} == PINNED[VERSION]


def test_seeds_differ_and_lie_beyond_those_of_training_and_tuning():
    seeds = {task.plan.seed for task in TASKS.values()}
    assert len(seeds) == 13
    assert min(seeds) > max(2**64, tuning.SEED)


def test_a_score_is_the_ratio_of_backlogs_on_the_same_paths():
    task, scores = TASKS["two-source"], suite("gms", ["two-source"])
    ours, theirs = (evaluate(p, task.name, **vars(task.plan)) for p in ("gms", task.classical()))
    assert scores.score.mean == pytest.approx(theirs.mean_backlog.mean / ours.mean_backlog.mean)
    assert scores.score.low < scores.score.mean < scores.score.high < 1
    assert callable(relay_gym.suite)


def test_the_classical_rule_scores_one():
    scores = suite(lambda _: TASKS["three-relay"].classical(), ["three-relay"])
    assert scores.tasks["three-relay"].stability == "stable"
    assert (scores.score.low, scores.score.high) == (1, 1)


def scored(name, backlogs, stability="stable", growth=0.0):
    def record(values):
        per_run = {"mean_backlog": values, "growth": np.broadcast_to(growth, len(values))}
        return {"stability": stability, "notes": [], "per_run": per_run}

    policy = baselines.make("mws")
    return score_of(TASKS[name], policy, record(backlogs), record([10.0] * len(backlogs)))


@pytest.mark.parametrize(
    ("stability", "growth", "score"),
    [
        ("unstable", 0, 0),
        ("unclear", 0, 0.5),
        ("unclear", 20 / 15_000, 0),  # a line, which has 20 in the middle of the measured slots
        ("unclear", [20 * 128 / 15_000] + [0] * 127, 0),  # one run holds all the growth
    ],
)
def test_an_unclear_backlog_counts_only_if_level(stability, growth, score):
    assert scored("line", [20.0] * 128, stability, growth).score.mean == score


def test_the_means_and_their_intervals_follow_from_independent_tasks():
    random = np.random.default_rng(0)
    tasks = {"one-relay-a": (5, 768), "line": (20, 128)}
    found = {n: scored(n, random.normal(m, m / 10, runs)) for n, (m, runs) in tasks.items()}
    scores, quantile = Scores("x", found), stats.t.ppf(0.95, 127)
    errors = 0.1 / np.sqrt([768, 128])  # relative
    for mean, value, error in [
        (scores.score, 1.25, np.hypot(*errors * [2, 0.5]) / 2),
        (scores.geometric_mean, 1, np.hypot(*errors) / 2),
    ]:
        assert mean.mean == pytest.approx(value, abs=4 * error)
        assert mean.high - mean.mean == pytest.approx(quantile * error, rel=4 / np.sqrt(2 * 127))
    found["line"] = dataclasses.replace(found["line"], score=estimate([0] * 128))
    assert scores.geometric_mean is None
    assert scores.score.mean == pytest.approx(found["one-relay-a"].score.mean / 2)
    assert stack([scores] * 3).shape == (3, 2)
    with pytest.raises(InputError, match="alike"):
        stack([scores, Scores("x", {"line": found["line"]})])


def test_a_growing_backlog_scores_nothing_and_a_guard_is_asked_for_and_reported(short):
    idle = write_agent("idle", biases=(0, 0, 1), masked=False)
    bare, guarded = suite(idle, TWO[:1]), suite(idle, TWO[:1], guard=5)
    assert (bare.score.mean, bare.guarded) == (0, False)
    assert guarded.tasks[TWO[0]].guard_share.mean > 0.5
    assert "with a guard" in guarded.title
    assert suite(f"{idle}:guard=5", TWO[:1]).tasks == guarded.tasks


def test_it_resumes_but_never_with_a_changed_agent(short):
    Path("agents").mkdir()
    for name in TWO:
        write_agent(f"agents/{name}")
    first, again = (suite("agents", TWO, out="out") for _ in range(2))
    assert (first.reused, again.reused, again.matrix.tolist()) == (0, 2, first.matrix.tolist())
    write_agent(f"agents/{TWO[1]}", biases=(0, 1, -1))
    with pytest.raises(InputError, match="--overwrite"):
        suite("agents", TWO, out="out")
    changed = suite("agents", TWO, out="out", overwrite=True)
    assert changed.reused == 1
    assert changed.tasks[TWO[1]].backlog != first.tasks[TWO[1]].backlog


def test_a_function_is_resumed_only_under_a_revision(short):
    def factory(scenario):
        return lambda observations: np.zeros(len(observations), int)

    keywords = {"out": "out", "batched": True, "overwrite": True}
    revisions = [None, None, "a", "a", "b"]
    reused = [suite(factory, TWO[:1], revision=r, **keywords).reused for r in revisions]
    assert reused == [0, 0, 0, 1, 0]


@pytest.mark.parametrize("policy", ["optimal", "ppo"])
def test_a_policy_that_cannot_play_fails_first_and_names_what_it_can(policy, monkeypatch):
    monkeypatch.setattr("relay_gym.baselines.relay.optimal.optimum", None)
    with pytest.raises(CannotPlayError, match="--tasks one-relay-a,") as caught:
        suite(policy)
    assert caught.value.playable == list(TASKS)[:4]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("mws --tasks lien", "Did you mean 'line'"),
        ("mws --tasks ,", "one or more"),
        ("mwss", "Did you mean 'mws'"),
        ("nowhere:factory", "cannot import"),
        ("builtins:id", "must return a policy"),
        ("mws --guard much", "guard"),
    ],
)
def test_bad_input_names_its_cause(cli, line, cause):
    done = cli(f"suite {line}")
    assert done.status == 2
    assert cause in done.err


def test_a_subset_is_marked_everywhere(cli, short, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("suite_entry.py").write_text("def make(scenario):\n    return 'mws'\n")
    done = cli("suite suite_entry:make --tasks one-relay-a --out out --name", "=<b>")
    page, rows = Path("out/suite.html").read_text("utf-8"), read_csv("out/suite.csv")
    assert "SUBSET of 1" in done.out and "SUBSET of 1" in page and "<b>" not in page
    assert {(row["subset"], row["policy"]) for row in rows} == {("True", "'=<b>")}
    assert json.loads(Path("out/suite.json").read_bytes())["subset"] is True


def test_a_cluster_gives_the_local_scores(short):
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        remote = suite("mws", TWO, scheduler=cluster.scheduler_address)
    assert remote == suite("mws", TWO)


def test_the_leaderboard_replaces_only_its_table(short, monkeypatch):
    for name in reversed(list(TASKS)[2:]):  # so that they come back in order
        monkeypatch.delitem(TASKS, name)
    monkeypatch.setattr("relay_gym.studies.suite.run.write_files", lambda *_: None)
    Path("page.md").write_text("a\n<!-- leaderboard -->\nold\n<!-- end of leaderboard -->\nz\n")
    for row in ("mws", "ub"):
        monkeypatch.setattr("sys.argv", ["", "--page", "page.md", "--rows", row])
        runpy.run_path(str(ROOT / "docs/measure/leaderboard.py"), run_name="__main__")
    text = Path("page.md").read_text()
    assert text.startswith("a\n") and text.endswith("-->\nz\n") and "old" not in text
    assert "| `mws` | all |" in text and "| `ub` | all |" in text


def test_given_lengths_take_the_place_of_a_metric():
    mesh, plan = TASKS["grid-3"].scenario, {"slots": 300, "runs": 2}
    given = baselines.make("sp-bp", mesh, lengths=1 / mesh.mean_rates())
    found = [evaluate(p, mesh, **plan).mean_backlog for p in (given, "sp-bp:metric=time", "sp-bp")]
    assert found[0] == found[1] != found[2]
    with pytest.raises(InputError, match="each of 24 links"):
        baselines.make("sp-bp", mesh, lengths=[1])
