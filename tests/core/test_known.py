import itertools
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

from relay_gym import baselines, theory
from relay_gym.agents.mesh import generalist
from relay_gym.baselines import refining, tuning
from relay_gym.core import cache
from relay_gym.mesh import load
from relay_gym.scenarios.kinds import NAMED
from relay_gym.studies.suite.tasks import LOSS_TASKS, TASKS


def test_no_named_scenario_waits_for_its_load_or_its_tuning(monkeypatch):
    for module, slow, remembered in (
        (tuning, "_search", tuning._tuned),
        (refining, "_refine", refining._refined),
        (load, "_solve", load.solution),
    ):
        monkeypatch.setattr(module, slow, None)
        remembered.cache_clear()
    monkeypatch.setattr(cache, "cache_folder", lambda module: None)
    for name in NAMED:
        assert (theory.load(name) < 1) == (name != "grid-4-overload")
        assert baselines.make("tuned", name).settings()["seen_stable"]
    for name in LOSS_TASKS:
        assert baselines.make("tuned-plus", name).settings()["seen_stable"]
    for name, policy in itertools.product(TASKS, ("tuned-plus", "tuned-backoff")):
        assert "seen_stable" in baselines.make(policy, name).settings()


def test_a_damaged_result_is_computed_again(monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda module: Path("cache"))
    assert [cache.cached_result("module", "key", lambda n=n: n) for n in (1, 2)] == [1, 1]
    (file,) = Path("cache").iterdir()
    file.write_text(file.read_text().replace("1,", "7,", 1))
    assert cache.cached_result("module", "key", lambda: 3) == 3


@pytest.mark.slow
def test_what_ships_is_what_the_code_computes():
    runpy.run_path(str(ROOT / "docs" / "measure" / "known.py"))["write"](Path(), ["line"])
    assert {p.name for p in Path().iterdir()} == {p.name for p in cache.KNOWN.iterdir()}
    for path in Path().glob("*.npz"):
        with np.load(path) as ours, np.load(cache.KNOWN / path.name) as shipped:
            assert all(np.allclose(ours[name], shipped[name], rtol=1e-9) for name in shipped)
    computed = json.loads(Path("kept.json").read_text())
    slowest = refining.__name__, generalist.__name__
    assert all(key.startswith(slowest) for key in cache.shipped().keys() - computed)
    for key in computed:
        shipped = cache.shipped()[key]
        if key.startswith(load.__name__):  # prices are not unique, so the load stands for them
            assert computed[key][:3] == pytest.approx(shipped[:3], rel=load.GAP)
        else:
            assert computed[key] == shipped
