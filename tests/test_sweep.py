import json
import math
import shutil
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from support import read_csv, write_agent

from relay_gym import InputError, Scenario, evaluate, load_scenario, sweep, theory

VARY = {"arrival_rates[0]": [0.2, 0.4], "beta": [0.1, 1]}
PLAN = {"slots": 300, "runs": 3}


def run(out, vary=VARY, policies=("mws", "rq-csma"), **changes):
    return sweep(vary, out, policies, "one-relay-a", **PLAN | changes)


def tables(out):
    return [Path(out, name).read_bytes() for name in ("results.csv", "summary.csv")]


def test_each_row_is_what_evaluate_gives():
    assert run("out").computed == 6  # mws has no beta
    rows = read_csv("out/results.csv")
    assert len(rows) == 24 and Path("out/sweep.png").exists()
    for row in rows:
        policy = "mws" if row["policy"] == "mws" else f"rq-csma:beta={row['beta']}"
        network = Scenario([0.4, 0.7], [float(row["arrival_rates[0]"]), 0.19])
        expected = evaluate(policy, network, **PLAN).mean_backlog.per_run[int(row["run"])]
        assert float(row["mean_backlog"]) == expected


def test_a_stopped_sweep_resumes_to_the_same_result():
    def stop(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("stopped", progress=stop)
    next(Path("stopped/cells").glob("*.json")).write_text('{"format_version": 1, "stab')
    done = run("stopped", jobs=1)
    assert (done.reused, done.computed) == (2, 4)
    run("whole")
    assert tables("stopped") == tables("whole")


def test_changed_settings_are_noticed_and_never_mixed_in():
    run("out")
    before = tables("out")
    with pytest.raises(InputError, match="other settings: slots"):
        run("out", slots=301)
    assert tables("out") == before
    assert run("out", slots=301, overwrite=True).reused == 0
    assert run("out", {**VARY, "beta": [0.1, 1, 2]}, overwrite=True).computed == 2


def test_a_retrained_agent_is_noticed():
    run("out", {"load": [0.5]}, [write_agent("agent")])
    with pytest.raises(InputError, match="content of an agent"):
        run("out", {"load": [0.5]}, [write_agent("agent", biases=(0, 1, -1))])


def test_a_cluster_that_loses_a_worker_gives_the_local_result():
    vary, policies = {"load": [0.5, 0.6, 0.7, 0.8, 0.9, 0.95]}, ["mws", "ub", write_agent("agent")]
    run("local", vary, policies, slots=100_000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=quiet, **options) as cluster,
        Client(cluster) as client,
    ):
        first = set(client.nthreads())

        def lose_a_worker(share):
            if first <= set(client.nthreads()):
                assert share < 1
                shutil.rmtree("agent")  # workers need no shared disk
                client.sync(cluster.workers[0].kill, timeout=5)

        run(
            "remote",
            vary,
            policies,
            slots=100_000,
            scheduler=cluster.scheduler_address,
            progress=lose_a_worker,
        )
        assert not first <= set(client.nthreads())
    assert tables("remote") == tables("local")


def test_the_command(cli):
    line = "sweep --vary load=0.5:0.7:0.1 --vary scenario=one-relay-a,three-relay --policies ub"
    rows = cli(f"{line} --slots 100 --out out --json").json["rows"]
    assert [row["load"] for row in rows[::2]] == [0.5, 0.6, 0.7]
    assert json.loads(Path("out/sweep.json").read_text())["format_version"] == 1
    assert "0 cells computed, 6 reused" in cli(f"{line} --slots 100 --out out").out


def test_a_load_holds_whatever_else_varies(cli):
    line = "sweep --vary on_probs[0]=0.2,0.6 --load 0.9 --policies mws --slots 20000 --json"
    for row in cli(line).json["rows"]:
        network = load_scenario(on_probs=[row["on_probs[0]"], 0.7, 0.8, 0.7])
        expected = evaluate("mws", theory.scale_to_load(network, 0.9), slots=20_000)
        assert row["mean_backlog"] == pytest.approx(expected.mean_backlog.mean)


def test_a_part_of_a_link_budget_can_vary(cli):
    Path("snr.toml").write_text("mean_snr_db = [5, 9]\nthreshold_db = 0\narrival_rates = [0, 0.1]")
    line = "sweep --scenario snr.toml --vary threshold_db=3,5 --vary mean_snr_db[1]=5,13"
    rows = cli(f"{line} --policies mws --slots 10 --json").json["rows"]
    # The relay has all the traffic, so the load is its rate over its ρ.
    margins = [2, 10, 0, 8]
    expected = [0.1 / math.exp(-(10 ** (-margin / 10))) for margin in margins]
    assert [row["load"] for row in rows] == pytest.approx(expected)


def test_hidden_pairs_can_vary(cli):
    line = "sweep --vary hidden_pairs=1-2,2-3 --policies ub --slots 2000 --json"
    assert [row["data_collision_share"] > 0 for row in cli(line).json["rows"]] == [True, True]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"bta": [1]}, "Did you mean 'beta'"),
        ({"beta": [1, -1]}, "beta must be"),
        ({"beta": [1, 1]}, "twice"),
        ({"arrival_rates[2]": [0.1]}, "from 0 to 1"),
        ({"beta": range(1, 1000), "window": range(1, 1000)}, "too large"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_writes(vary, message):
    with pytest.raises(InputError, match=message):
        run("out", vary)
    assert not Path("out").exists()
