import json
import math
import shutil
from pathlib import Path

import dask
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


def with_figure(name, values):
    return lambda cell: {**cell, "per_run": {**cell["per_run"], name: values}}


def without_figure(name):
    return lambda cell: {**cell, "per_run": {k: v for k, v in cell["per_run"].items() if k != name}}


MISSHAPEN = [
    lambda cell: [cell],
    *(lambda cell, v=v: {**cell, "per_run": v} for v in ({}, [], None, "text")),
    *(lambda cell, v=v: {**cell, "notes": v} for v in (None, "text", [[]], [1])),
    *(lambda cell, v=v: {**cell, "stability": v} for v in (None, "fine", [])),
    *map(without_figure, ("mean_backlog", "idle_share", "packet_delay_1")),
    *(with_figure("throughput", v) for v in (0.5, [], [0.5] * 2, [0.5] * 4, "abc")),
    *(with_figure("throughput", [0.5, 0.5, v]) for v in (None, "1", True, [0.5], 1e999, 10**400)),
]


def test_a_misshapen_cell_without_a_checksum_is_computed_again():
    vary = {"load": [0.5 + index / 100 for index in range(len(MISSHAPEN) + 1)]}
    run("out", vary, ["mws"], delays=True)
    before = tables("out")
    for path, damage in zip(Path("out/cells").iterdir(), [dict, *MISSHAPEN], strict=True):
        cell = json.loads(path.read_text())
        del cell["checksum"]
        path.write_text(json.dumps(damage(cell)))
    assert run("out", vary, ["mws"], delays=True).reused == 1
    assert tables("out") == before


def test_a_cell_with_other_numbers_or_under_another_name_is_computed_again():
    run("out")
    before = tables("out")
    changed, replaced, copied, *_ = Path("out/cells").iterdir()
    cell = with_figure("throughput", [0.5] * 3)(json.loads(changed.read_text()))
    changed.write_text(json.dumps(cell))
    shutil.copy(copied, replaced)
    assert run("out").computed == 2
    assert tables("out") == before


def test_a_cell_with_figures_that_do_not_exist_is_whole():
    empty = {"vary": {"arrival_rates": [[0, 0]]}, "policies": ["mws"], "slots": 1, "delays": True}
    assert [run("out", **empty).reused for _ in range(2)] == [0, 1]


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


@pytest.mark.slow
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


def test_a_lost_scheduler_gets_a_message_and_finished_cells_are_kept():
    vary = {"load": [0.5 + index / 100 for index in range(12)]}
    run("local", vary, ["mws"], slots=100_000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options) as cluster:
        remote = {
            "scheduler": cluster.scheduler_address,
            "progress": lambda share: cluster.sync(cluster.scheduler.close),
        }
        with pytest.raises(InputError, match=r"the cluster failed .* Finished cells are kept"):
            run("remote", vary, ["mws"], slots=100_000, **remote)
        # Or the cluster would try for half a minute to reach its scheduler.
        with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
            cluster.close()
    assert 1 <= run("remote", vary, ["mws"], slots=100_000).reused < 12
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
