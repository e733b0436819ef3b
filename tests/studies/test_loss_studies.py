"""Benchmarks, sweeps and notes on the load, where packets can be lost."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from support import SIGMAS, assert_agrees, make_mesh, read_csv, standard_error

from relay_gym import InputError, Mesh, benchmark, evaluate, load_scenario, registry, sweep
from relay_gym.evaluation.statistics import estimate
from relay_gym.policies.catalogue import BUILT_IN
from relay_gym.reports.curves import fit_loss_axis
from relay_gym.reports.style import new_figure
from relay_gym.studies.benchmark.link_use import link_use
from relay_gym.studies.cost import LOSS
from relay_gym.studies.plots import loss_by_policy
from relay_gym.studies.sweeps import summary
from relay_gym.theory.capacity import load_note

SHORT = {"slots": 1000, "runs": 2}


def one_link(on_prob=1.0, rate=1.0, **settings):
    """By default a packet arrives in every slot, and can leave in the next."""
    link, flow = {"sender": 0, "receiver": 1}, {"source": 0, "destination": 1, "rate": rate}
    return Mesh([link | {"on_prob": on_prob}], [flow]).changed(settings)


def two_flows(rate=0.4):
    """Two links that conflict, each with a flow. Only the first has a deadline."""
    links = [{"sender": node, "receiver": 2} for node in (0, 1)]
    flows = [{"source": node, "destination": 2, "rate": rate} for node in (0, 1)]
    return Mesh(links, [flows[0] | {"deadline": 1}, flows[1]])


def serving(first):
    """A factory of the policy that gives this score to flow 0 on link 0, and serves no other."""

    def factory(scenario):
        scores = -np.ones(make_mesh(scenario).action_space.shape, np.float32)
        scores.flat[0] = first
        return lambda observation: scores

    return factory


@pytest.fixture(autouse=True)
def policies(monkeypatch):
    monkeypatch.setitem(registry._registry, "idle", serving(-1))
    monkeypatch.setitem(registry._registry, "starver", serving(1))
    monkeypatch.setattr("relay_gym.baselines.tuning.tune", lambda *_: {"bias": 2})
    monkeypatch.setitem(BUILT_IN["mesh"], "tuned-plus", BUILT_IN["mesh"]["tuned"])


@pytest.fixture
def figures(monkeypatch):
    """The figures of sweeps, which are kept and not drawn."""
    kept = []
    monkeypatch.setattr(summary, "save_figure", lambda figure, _: kept.append(figure))
    return kept


def test_ratios_and_differences_are_of_losses():
    # The link is ON in half of the slots, and a packet has one chance.
    found = benchmark(["idle", "edf"], one_link(0.5, deadline=1), slots=500, runs=16, warmup=1)
    idle, edf = found.results
    assert idle.loss.mean == 1
    assert_agrees(found.ratio_to_tuned(idle), 2)
    assert_agrees(found.difference_from_mws(idle), 0.5)
    assert found.ratio_to_tuned(edf).mean == 1
    text = str(found)
    assert "Loss: lower is better" in text and "Ratios compare losses" in text
    assert [word for word in ("stab", "bounded", "backlog", "delay") if word in text.lower()] == []


def test_where_tuned_loses_nothing_only_the_same_has_a_ratio():
    found = benchmark(["gms", "idle"], one_link(buffer=10), **SHORT)
    gms, idle = found.results
    assert (gms.loss.mean, idle.loss.mean) == (0, 0.99)
    assert (found.ratio_to_tuned(gms).mean, found.ratio_to_tuned(idle)) == (1, None)
    assert found.difference_from_mws(idle).mean == 0.99
    assert any("tuned lost nothing" in note for note in found.notes)
    low, high = loss_by_policy([gms]).axes[0].get_xlim()
    assert low < 0 < high


def test_filling_a_deep_buffer_loses_nothing_and_wins_nothing():
    found = benchmark(["idle", "gms"], one_link(buffer=10**6), **SHORT)
    idle = found.results[0]
    assert (idle.loss.mean, idle.mean_backlog.mean) == (0, 500.5)
    assert found.ratio_to_tuned(idle) is found.difference_from_mws(idle) is None
    rows = {line.split()[0]: line for line in str(found).splitlines() if "kept filling" in line}
    assert "idle" in rows and "gms" not in rows
    axes = loss_by_policy(found.results).axes[0]
    assert [bar.lines[0].get_ydata()[0] for bar in axes.containers] == [1]


def test_starving_a_flow_without_a_deadline_gets_a_verdict_and_no_ratio():
    found = benchmark(["starver", "mws"], two_flows(), slots=4000, runs=4)
    starver, mws = found.results
    assert starver.loss.mean == 0 < mws.loss.mean
    assert (starver.stability, mws.stability) == ("unstable", "stable")
    assert found.ratio_to_tuned(starver) is None and found.ratio_to_tuned(mws) is not None
    assert "unstable" in str(found) and "Loss of each flow" in str(found)
    assert link_use(type(found)(**vars(found) | {"tuned": None})).policy == "mws"


@pytest.mark.parametrize(
    ("scenario", "added"),
    [
        ("line", set()),
        ("line-buffer", {"tuned-plus"}),
        ("two-source-deadline", {"edf", "tuned-plus"}),
        (one_link(deadline=3), {"edf"}),
    ],
)
def test_the_default_policies_suit_the_losses(scenario, added, monkeypatch):
    monkeypatch.setattr("relay_gym.studies.benchmark.COMPARED", {"mesh": ["gms"]})
    found = benchmark(scenario=scenario, slots=10, runs=2)
    assert {result.policy for result in found.results} == {"gms", *added}


def test_the_files_and_the_page_have_the_loss_and_leave_none_behind(cli):
    one_link(buffer=10).save("lossy.toml")
    line = "benchmark --slots 1000 --runs 2 --out out --policies"
    stored = cli(f"{line} gms,idle --scenario lossy.toml --report r.html --json").json["results"]
    assert [each["loss_by_flow"][0]["mean"] for each in stored] == [0, 0.99]
    for name in ("results", "loss"):
        rows = read_csv(f"out/{name}.csv")
        assert [(r["loss"], r["hoards_packets"]) for r in rows] == [
            ("0.0", "False"),
            ("0.99", "False"),
        ]
    page = Path("r.html").read_text("utf-8")
    assert (
        "<h2>Loss of each policy" in page
        and "acklog" not in page
        and "stable" not in page[: page.index("<h2>Settings")]
    )
    assert Path("out/loss.png").exists()
    cli(f"{line} gms --scenario line")
    assert list(Path("out").glob("loss*")) == []


def test_a_rare_loss_is_not_shown_as_none():
    assert LOSS.text(estimate([2e-6, 2.2e-6])) == "0.00000210 ± 0.00000063"


@pytest.mark.parametrize("losses", [[0, 0], [0, 0.1], [0, 1e-5, 0.3], [math.nan, 0, 0.01, 0.5]])
def test_an_axis_of_losses_has_a_place_for_0(losses):
    _, (axes,) = new_figure()
    fit_loss_axis(axes, losses)
    low, high = axes.get_ylim()
    assert low < 0 <= np.nanmax(losses) < high


def test_an_overload_means_loss_and_not_instability(cli):
    bounded = load_note(one_link(0.5, buffer=3))
    assert "load is 2, which is that of the same mesh without loss" in bounded
    assert bounded.endswith("every scheduler loses packets.")
    assert load_note(two_flows(0.6)).endswith("or lets a queue grow without end.")
    assert "stable" not in load_note(one_link(buffer=3))  # whose load is exactly 1
    text = " ".join(cli("capacity --scenario line-buffer").out.split())
    assert "without loss" in text and "can be carried" not in text


def test_a_sweep_of_limits_meets_the_closed_forms_and_resumes(figures):
    mesh, plan = one_link(0.5, 0.4), {"slots": 4000, "warmup": 200, "runs": 32}
    for name, value, loss in [("buffer", 5, 32 / 1087), ("deadline", 1, 0.5)]:
        first, again = (sweep({name: [value]}, name, ["gms"], mesh, **plan) for _ in range(2))
        assert_agrees([float(row["loss"]) for row in read_csv(f"{name}/results.csv")], loss)
        assert (first.reused, again.reused) == (0, 1)
        assert again.rows[0]["flow_loss_0"] == first.rows[0]["loss"]
        assert math.isnan(again.rows[0]["mean_delay"])
    assert figures[0].axes[0].get_ylabel().startswith("Loss")


def test_a_mixed_sweep_keeps_losses_and_backlogs_apart(cli, figures):
    one_link(buffer=3).save("lossy.toml")
    line = "sweep --scenario lossy.toml --vary buffer=10,1000000,inf --slots 1000 --runs 2"
    for ending in ("6 cells computed", "6 reused"):
        text = cli(f"{line} --policies gms,idle --out out").out
        assert ending in text and "Loss at each" in text and "Mean backlog at each" in text
        rows = [row for row in read_csv("out/summary.csv") if row["policy"] == "idle"]
        assert [(row["loss"], row["hoards_packets"], row["mean_backlog"]) for row in rows] == [
            ("0.99", "False", "9.955"),
            ("0.0", "True", "500.5"),
            ("", "", "500.5"),
        ]
        losses, backlogs = figures[-1].axes
        assert backlogs.get_ylabel().startswith("Mean backlog")
        drawn = {line.get_label(): line.get_ydata() for line in losses.lines}
        np.testing.assert_array_equal(drawn["idle"], [0.99, math.nan])


def test_a_cell_whose_mark_of_hoarding_was_changed_is_played_again(figures):
    arguments = {"buffer": [10**6]}, "out", ["idle"], one_link()
    sweep(*arguments, **SHORT)
    (file,) = Path("out/cells").iterdir()
    file.write_text(json.dumps(json.loads(file.read_text()) | {"hoards_packets": False}))
    again = sweep(*arguments, **SHORT)
    assert (again.computed, again.rows[0]["hoards_packets"]) == (1, True)


def test_a_sweep_without_arrivals_has_no_loss_and_resumes(figures):
    mesh = one_link(rate=1e-9, buffer=1)
    done = [sweep({"buffer": [2]}, "out", ["gms"], mesh, slots=10, runs=2) for _ in range(2)]
    assert done[1].reused == 1 and math.isnan(done[1].rows[0]["loss"])


@pytest.mark.parametrize(
    ("vary", "scenario"), [("deadline[0]", "grid-3-deadline"), ("buffer", "three-relay")]
)
def test_a_limit_that_cannot_vary_is_named(vary, scenario):
    with pytest.raises(InputError, match=vary.removesuffix("[0]")):
        sweep({vary: [20]}, "out", ["mws"], load_scenario(scenario))


def bottleneck(buffer):
    link = {"sender": 0, "receiver": 1, "on_prob": 0.5}
    return Mesh([link], [{"source": 0, "destination": 1, "rate": 0.75}], buffer=buffer)


def test_a_deep_buffer_that_fills_early_is_hoarding_until_a_warm_up_covers_it():
    cold, warm = (evaluate("gms", bottleneck(1500), slots=20_000, warmup=w) for w in (0, 10_000))
    assert cold.hoards_packets and cold.loss.high < 0.25
    assert warm.is_comparable and not warm.notes
    assert abs(warm.loss.mean - 1 / 3) < SIGMAS * standard_error(warm.loss.per_run)


def test_a_few_packets_left_in_the_queues_are_noted_and_count_in_tuning():
    result = evaluate("gms", bottleneck(100), slots=2000, runs=64)
    assert result.is_comparable and "still queued" in result.notes[0]
    error = standard_error(result.throughput.per_run) / 0.75 + standard_error(result.loss.per_run)
    assert abs(result.objective - 1 / 3) < SIGMAS * error < 1 / 3 - result.loss.mean


def test_a_policy_of_observations_refuses_a_mesh_that_adds_slots_left():
    policy = registry.make_policy(lambda observation: [0.0] * 30, load_scenario("line"))
    with pytest.raises(InputError, match="made without deadlines"):
        evaluate(policy, load_scenario("line", deadline=9), slots=5)
