import json
import os
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from relay_gym import InputError, Trace, load_scenario, read_mesh, theory
from relay_gym.mesh import load

LINE = "node1,node2,pdr,type\na,b,0.5,wifi\nb,c,0.5,wifi\n"


@pytest.fixture(autouse=True)
def files(in_a_scratch_folder):
    Path("line.csv").write_text(LINE)
    Path("mixed.csv").write_text(LINE + "a,c,1,vpn\n")
    nodes = [{"id": number, "name": name} for number, name in enumerate("abc")]
    edges = [{"source": 0, "target": 1}, {"source": 1, "target": 2}]
    graph = {"demands": {"0": {"1": 100, "2": 0}, "2": {"1": 300}, "1": {"0": 50}}}
    Path("demands.json").write_text(json.dumps({"nodes": nodes, "edges": edges, "graph": graph}))


def rates(mesh):
    return {flow.ends: pytest.approx(flow.rate) for flow in mesh.flows}


def test_settings_apply_before_the_flows_are_scaled():
    # A packet takes 2 slots on each of two links, which share node b.
    assert rates(read_mesh("line.csv", [("a", "c")])) == {("a", "c"): 0.2}
    free = load_scenario("line.csv", flows=[("a", "c")], interference="none")
    assert rates(free) == {("a", "c"): 0.4}


def test_listed_rates_are_scaled_only_if_asked():
    assert rates(read_mesh("line.csv", [("a", "c", 0.01)])) == {("a", "c"): 0.01}
    assert rates(read_mesh("line.csv", [("a", "c", 0.01)], load=0.4)) == {("a", "c"): 0.1}


def test_demands_keep_their_proportions():
    assert rates(read_mesh("demands.json", load=0.9)) == {
        ("a", "b"): 0.2,
        ("c", "b"): 0.6,
        ("b", "a"): 0.1,
    }
    assert rates(read_mesh("demands.json", 2)) == {("a", "b"): 0.2, ("c", "b"): 0.6}
    with pytest.warns(UserWarning, match="seed is unused"):
        read_mesh("demands.json", seed=1)


@pytest.mark.parametrize("sink", ["to:b", "to:1"])
def test_all_send_to_a_node_by_its_name_or_id(sink):
    assert rates(read_mesh("demands.json", sink)) == {("a", "b"): 0.4, ("c", "b"): 0.4}


def test_pairs_are_drawn_by_the_seed_in_the_largest_part():
    Path("parts.csv").write_text("u,v\nx,y\na,b\nb,c\n")
    drawn = [read_mesh("parts.csv", 2, seed=seed, arrival_rates=0.1) for seed in (0, 0, 1, 2, 3)]
    assert drawn[0] == drawn[1] and len(set(drawn)) > 1
    assert {end for mesh in drawn for flow in mesh.flows for end in flow.ends} == set("abc")
    with pytest.raises(InputError, match="at most 6"):
        read_mesh("parts.csv", 7)


def test_the_load_is_solved_once(monkeypatch, tmp_path):
    solved, solve = [], load._solve
    monkeypatch.setattr("relay_gym.core.cache.cache_folder", lambda module: tmp_path)
    monkeypatch.setattr(load, "_solve", lambda mesh: solved.append(mesh) or solve(mesh))
    load.solution.cache_clear()
    assert theory.load(read_mesh("line.csv", 3, load=0.7)) == pytest.approx(0.7)
    assert len(solved) == 1


def test_measured_channels_are_scaled_as_if_independent(capsys):
    trace = Trace([[1, 0], [0, 1]], names=["a/b", "b/c"])
    mesh = read_mesh("line.csv", [("a", "c")], traces=trace, interference="none")
    assert rates(mesh) == {("a", "c"): 0.2} and "independent" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_the_note_is_a_warning_only_if_something_may_be_amiss(capsys):
    read_mesh("mixed.csv", where={"type": "wifi"})
    assert "3 nodes, 4 links and 4 flows. " in capsys.readouterr().err
    with pytest.warns(UserWarning, match="differ in type") as told:
        read_mesh("mixed.csv")
    assert len(told) == 1 and told[0].filename == __file__


def test_a_saved_mesh_is_no_topology(capsys):
    mesh = read_mesh("demands.json")
    mesh.save("saved.json")
    capsys.readouterr()
    assert load_scenario("saved.json") == mesh and not capsys.readouterr().err
    with pytest.raises(InputError, match="load_scenario"):
        read_mesh("saved.json")


def test_a_spec_reopens_without_the_file():
    env = gym.make("RelayMesh-v0", scenario="line.csv", flows=2, interference="none")
    envs = gym.make_vec("RelayMesh-v0", 2, scenario="line.csv", flows=2, interference="none")
    os.remove("line.csv")
    mesh = env.unwrapped.scenario
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == mesh
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).scenarios == (mesh, mesh)


def test_too_many_flows_keep_the_greatest_demands_or_drawn_sources():
    edges = [{"source": 0, "target": node} for node in range(1, 203)]
    star = {"edges": edges, "demands": [[node, 0, node] for node in range(1, 203)]}
    Path("star.json").write_text(json.dumps(star))
    with pytest.warns(UserWarning, match="demands left out: 2"):
        mesh = read_mesh("star.json", arrival_rates=0.001)
    assert [flow.source for flow in mesh.flows] == list(range(3, 203))
    with pytest.warns(UserWarning, match="for the limit: 2"):
        assert len(read_mesh("star.json", "to:0", arrival_rates=0.001).flows) == 200


def test_the_flags_are_the_arguments(cli):
    flags = "--flows 2 --where type=wifi --quality pdr --flows-seed 3 --load 0.5"
    done = cli(f"capacity --json --scenario mixed.csv {flags} --set interference=none")
    mesh = read_mesh("line.csv", 2, seed=3, load=0.5, interference="none")
    assert load_scenario(done.json["scenario"]) == mesh
    assert done.err.startswith("Note: mixed.csv") and done.err.count("\n") == 1


@pytest.mark.parametrize("flag", ["--flows 2", "--where a=b", "--quality pdr", "--flows-seed 0"])
@pytest.mark.parametrize("scenario", ["", "--scenario line"])
def test_the_flags_are_refused_without_a_topology_file(cli, flag, scenario):
    done = cli(f"capacity {scenario} {flag}")
    assert done.status == 2 and f"{flag.split()[0]} is for a topology file" in done.err
