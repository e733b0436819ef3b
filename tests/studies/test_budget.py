"""The equal-budget table counts slots, resumes, and refuses a row that went over."""

import json
import runpy
from pathlib import Path

import gymnasium as gym
import pytest
from support import ROOT

import relay_gym

pytest.importorskip("filelock")


def test_a_row_is_counted_resumed_tabled_and_refused_if_over_budget(capsys):
    main = runpy.run_path(str(ROOT / "docs/measure/budget.py"))["main"]
    scores = iter([0, 0.9, 1.2])

    def train(task, slots, seed):
        if task == "line":
            return None
        if task == "grid-3":
            return "mws", slots + 1
        for name in (task, "three-relay-ack"):
            env = gym.make("RelayNetwork-v0", scenario=name)
            env.reset(seed=seed)
            for _ in range(5):
                env.step(0)
        envs = gym.make_vec("RelayNetwork-v0", 4)
        envs.reset(seed=seed)
        envs.step([0] * 4)
        relay_gym.evaluate("mws", task, slots=100, runs=2, warmup=10, jobs=1)
        return "mws", 1  # a declaration cannot lower the count

    main.__globals__.update(BUILT_IN={"mine": train}, score_of=lambda *_: next(scores))

    def run(flags):
        main(f"mine --slots 300 --out rows {flags}".split())
        return Path("rows/table.md").read_text("utf-8")

    assert "mine" not in run("--tasks three-relay --seeds 1000000 3000000")
    cells = run("--tasks three-relay line").splitlines()[-1].split(" | ")
    # The standard deviation is 0.6245, and t is 2.920 for two degrees of freedom.
    assert cells[1].startswith("0.700 ± 1.053 (1 scored 0); ")
    assert cells[2:4] == ["-", ""]
    record = json.loads(Path("rows/mine.json").read_bytes())
    # An evaluation may play one more slot of each run, to compile.
    assert record["tasks"]["three-relay"]["2000000"]["slots"] - (5 + 5 + 4 + 220) in (0, 2)
    for flags in ("--tasks grid-3", "--tasks line"):
        with pytest.raises(SystemExit):
            run(flags)
        assert "used 301 of 300 slots" in capsys.readouterr().err
    assert "mine" not in Path("rows/table.md").read_text("utf-8")
