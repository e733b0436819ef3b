"""The solver in a user's scheduler, and the manual's built-in baseline."""

import itertools
import re

import numpy as np
import pytest
from support import ROOT

import relay_gym
from relay_gym import registry, scheduler
from relay_gym.checks import InputError
from relay_gym.mesh.solvers import new_solver
from relay_gym.policies import catalogue
from relay_gym.toolkit import best_schedule

LINE = relay_gym.load_scenario("line")
CONFLICTS = LINE.conflicts()
LINKS = len(CONFLICTS)
WEIGHTS = np.random.default_rng(0).uniform(-1, 3, (LINKS, 40))


def test_the_exact_schedule_is_the_best_of_all_sets_without_conflicts():
    sets = np.array(list(itertools.product([0, 1], repeat=LINKS)))
    free = sets[((sets @ CONFLICTS) * sets).sum(axis=1) == sets.sum(axis=1)]
    chosen = best_schedule(new_solver(LINE, "exact", 40), WEIGHTS)
    assert (chosen == free[(free @ WEIGHTS).argmax(axis=0)].T).all()


def test_the_greedy_schedule_goes_by_falling_weight():
    chosen = best_schedule(new_solver(LINE, "greedy", 40), np.asfortranarray(WEIGHTS))
    for weights, found in zip(WEIGHTS.T, chosen.T, strict=True):
        taken = np.zeros(LINKS, bool)
        for link in np.argsort(-weights):
            taken[link] = weights[link] > 0 and not CONFLICTS[link, taken].any()
        assert (found == taken).all()


@scheduler(memory=LINKS, memory_dtype=float, settings={"rows": LINKS, "scale": 1.0}, solver=True)
def least_recent(view, ages, random, scores, settings, solver):
    for link, run in np.ndindex(ages.shape):
        ages[link, run] += (1 + link / 100) / settings.scale
    chosen = best_schedule(solver, ages[: settings.rows])
    for link, flow, run in np.ndindex(scores.shape):
        scores[link, flow, run] = chosen[link, run]
        if chosen[link, run]:
            ages[link, run] = 0


@pytest.mark.parametrize("resolve", ["exact", "greedy"])
def test_a_compiled_scheduler_plays_the_schedule_that_it_was_told(resolve):
    policy, solver = least_recent(LINE, resolve=resolve), new_solver(LINE, resolve, 1)
    all_ready, ages = np.ones(LINE.queue_count + LINKS, np.int64), np.zeros((LINKS, 1))
    for _ in range(20):
        ages[:, 0] += 1 + np.arange(LINKS) / 100
        chosen = best_schedule(solver, ages)
        played = policy.predict(all_ready)[0].reshape(LINKS, -1).any(axis=1)
        assert (played == chosen[:, 0]).all()
        ages[chosen] = 0


@pytest.mark.parametrize(
    ("settings", "message"), [({"rows": LINKS - 1}, "shape"), ({"scale": 0}, "finite")]
)
def test_bad_weights_stop_an_evaluation(settings, message):
    with pytest.raises(InputError, match=message):
        relay_gym.evaluate(least_recent(LINE, **settings), LINE, slots=200)


def test_a_solver_needs_a_mesh_and_an_argument():
    with pytest.raises(InputError, match="needs a mesh"):
        least_recent(relay_gym.load_scenario("three-relay"))
    with pytest.raises(InputError, match=r"five arguments \(.*actions, solver\)"):
        scheduler(solver=True)(lambda view, memory, random, scores: None)
    with pytest.raises(InputError, match="solver must be true or false"):
        scheduler(solver="greedy")(lambda view, memory, random, scores, solver: None)


def test_the_manuals_baseline_is_mws_at_alpha_0(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "own-policy.md").read_text("utf-8")
    code = re.search(r"## A built-in baseline.*?```python\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "take_turns.py").write_text(code, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(catalogue.BUILT_IN["mesh"], "take-turns", "take_turns:TakeTurns")
    monkeypatch.setitem(registry._registry, "take-turns", "")  # the names are listed on import
    mws, same, other = (
        relay_gym.evaluate(name, LINE, slots=200).mean_backlog.mean
        for name in ("mws", "take-turns:alpha=0", "take-turns")
    )
    assert mws == same != other
