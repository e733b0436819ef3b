"""A short use of every dependency, for `lowest` to run in an empty folder."""

import contextlib
import io
import json
from pathlib import Path

import typer
from distributed import LocalCluster
from sb3_contrib import MaskablePPO

import relay_gym
from relay_gym import agents, cli
from relay_gym.agents import saved

NETWORK = "one-relay-a"


def run(line: str, status: int = 0) -> str:
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            cli.main(line.split())
    except SystemExit as stopped:
        assert (stopped.code or 0) == status, f"relay-gym {line} ended with {stopped.code}"
    return printed.getvalue()


def commands() -> None:
    for name in ("", *typer.main.get_command(cli._app).commands):
        assert f"Usage: relay-gym {name}" in run(f"{name} --help")
    run("sweep", status=2)  # typer and click must also agree on a usage error


def training() -> None:
    sizes = {"n_envs": 8, "rollout_steps": 32, "batch_size": 64, "evaluation_slots": 200}
    agents.train(NETWORK, "trained", steps=256, **sizes)
    agents.train(out="trained", resume=True, steps=512)
    agents.save(MaskablePPO.load("trained/model.zip"), "saved", NETWORK)
    assert saved.fingerprint(Path("saved")) == saved.fingerprint(Path("trained"))


def benchmark() -> None:
    line = f"benchmark --scenario {NETWORK} --policies mws,saved --slots 2000"
    assert "saved" in run(f"{line} --out out --report page.html")
    mws, _ = json.loads(Path("out/results.json").read_text(encoding="utf-8"))["results"]
    # All of the 0.78 packets a slot are delivered, but for the backlog and sampling error.
    assert 0.7 < mws["throughput"]["mean"] < 0.85, mws["throughput"]


def cluster() -> None:
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, protocol="tcp://", scheduler_kwargs=quiet, **local) as dask:
        where = {"slots": 100, "scheduler": dask.scheduler_address}
        assert relay_gym.sweep({"load": [0.5]}, "sweep", ["mws"], NETWORK, **where).computed == 1


def multi_agent() -> None:
    env = relay_gym.parallel_env(scenario=NETWORK)
    env.reset(seed=0)
    observations, *_ = env.step(dict.fromkeys(env.agents, 0))
    assert len(observations) == 2


if __name__ == "__main__":
    for check in (commands, training, benchmark, cluster, multi_agent):
        check()
