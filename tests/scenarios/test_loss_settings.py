"""Every way of giving a buffer or a deadline, and the relay network's refusal of them."""

import json
import math
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import ENV, make, make_mesh

import relay_gym
from relay_gym import InputError, Mesh, Scenario, load_scenario, read_mesh
from relay_gym.evaluation.measure import Plan
from relay_gym.studies.sweeps.grid import axes_of, cells_of

LINKS = [{"sender": "a", "receiver": "b"}, {"sender": "b", "receiver": "c"}]
FLOWS = [{"source": source, "destination": "c", "rate": 0.2} for source in "ab"]
PLAIN = Mesh(LINKS, FLOWS)
MIXED = Mesh(LINKS, [FLOWS[0] | {"deadline": 5}, FLOWS[1]], buffer=[None, 2, 3])
TOML = """
links = [{sender = "a", receiver = "b"}, {sender = "b", receiver = "c"}]
flows = [
  {source = "a", destination = "c", rate = 0.2 %s},
  {source = "b", destination = "c", rate = 0.2},
]
"""
POINTER = "is for meshes: the relay network has no buffers or deadlines"


def limits(mesh):
    return mesh.buffers, tuple(flow.deadline for flow in mesh.flows)


@pytest.mark.parametrize(
    "text",
    [
        TOML % ", deadline = 5" + "buffer = {b = 2, c = 3}",
        TOML % "" + 'Buffer = ["none", 2, 3]\ndeadline = [5, inf]',
        json.dumps({"links": LINKS, "flows": FLOWS, "buffer": [None, 2, 3], "deadline": [5, None]}),
    ],
)
def test_scenario_files(text):
    file = Path("mesh.json" if text.startswith("{") else "mesh.toml")
    file.write_text(text)
    assert load_scenario(file) == MIXED
    assert limits(MIXED) == ((None, 2, 3), (5, None))


@pytest.mark.parametrize("buffer", [None, 2, [1, 2, 3], [None, 2, 3], {"b": 2}])
@pytest.mark.parametrize("names", ["abc", (0, 1, 2)])
def test_files_graphs_and_specs_give_the_mesh_back(buffer, names):
    a, b, c = names
    links = [{"sender": a, "receiver": b}, {"sender": b, "receiver": c}]
    flows = [{"source": a, "destination": c, "rate": 0.2}] * 2
    changes = {"buffer": {b: 2} if buffer == {"b": 2} else buffer, "deadline": [5, None]}
    mesh = Mesh(links, flows).changed(changes)
    for file in ("mesh.toml", "mesh.json"):
        mesh.save(file)
        assert load_scenario(file) == mesh
    assert Mesh.from_networkx(mesh.to_networkx()) == mesh
    for env in (make_mesh(mesh), make_mesh(Mesh(links, flows), **changes)):
        assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == mesh


def test_graphs_and_random_meshes_take_them():
    mesh = Mesh.from_networkx(
        nx.grid_2d_graph(2, 2), [((0, 0), (1, 1), 0.1)], buffer={(0, 1): 2}, deadline=6
    )
    assert limits(mesh) == ((None, 2, None, None), (6,))
    assert limits(Mesh.from_networkx(PLAIN.to_networkx(), deadline=4))[1] == (4, 4)
    lossy, plain = Mesh.random(5, 2, seed=0, buffer=2, deadline=9), Mesh.random(5, 2, seed=0)
    assert lossy == plain.changed({"buffer": 2, "deadline": 9})
    assert load_scenario(lossy, buffer="none", deadline=math.inf) == plain


def test_a_sweeps_axis_can_take_the_limit_away():
    axes = axes_of({"buffer": [1, math.inf, "none"]})
    cells = cells_of(axes, ["gms"], load_scenario("line-buffer"), Plan())
    assert [cell.scenario.buffer for cell in cells] == [1, None, None]


def test_a_buffer_stays_with_its_node():
    assert MIXED.changed({"node_names": ["c", "b", "a"]}).buffers == (3, 2, None)


def test_topology_files_take_them(cli):
    Path("links.csv").write_text("src,dst,pdr\na,b,0.9\nb,c,0.7\nc,a,0.8\n")
    listed = [{"source": "a", "destination": "c", "deadline": 4}]
    assert limits(read_mesh("links.csv", listed, buffer={"b": 2})) == ((None, 2, None), (4,))
    mesh = read_mesh("links.csv", 2, buffer=3, deadline=8)
    assert limits(mesh) == ((3, 3, 3), (8, 8))
    assert mesh.arrival_rates == read_mesh("links.csv", 2).arrival_rates
    env = make_mesh("links.csv", flows=2, buffer=3, deadline=8)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == mesh
    facts = cli("mesh links.csv --flows 2 --buffer 3 --deadline 8 --json").json
    assert facts["buffer"] == 3 and [flow["deadline"] for flow in facts["flows"]] == [8, 8]


@pytest.mark.parametrize(
    "flags",
    [
        "--buffer none,2,3 --deadline 5,none",
        '--buffer {"b":2,"c":3} --deadline [5,null]',
        "--set buffer=inf,2,3 --set deadline=5,none",
    ],
)
def test_flags(cli, flags, monkeypatch):
    PLAIN.save("plain.toml")
    text = cli(f"mesh plain.toml {flags}").out
    assert "for each queue: 2 to 3 or none" in text and "deadline" in text

    def train(network, *_, **__):
        raise InputError(f"it is as expected: {network == MIXED}")

    monkeypatch.setattr("relay_gym.agents.train", train)
    assert "it is as expected: True" in cli(f"train --scenario plain.toml {flags}").err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        *(({"buffer": bad}, "buffer must be a whole number from 1") for bad in (0, 1.5, True, "x")),
        ({"buffer": math.nan}, "buffer must be a whole number"),
        ({"buffer": [1, 2]}, "one for each of the 3 nodes, got 2"),
        ({"buffer": [1, -1, 2]}, "the buffer of node 'b' must be"),
        ({"buffer": {"d": 2}}, "unknown node in buffer 'd'"),
        *(({"deadline": bad}, "from 1 to 1,000") for bad in (0, 1001, 2.5, "soon")),
        ({"deadline": np.array([5, 5, 5])}, "an entry for each of the 2 flows"),
        ({"deadline": 1}, "needs at least 2 hops"),
    ],
)
def test_bad_values(changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(PLAIN, **changes)


def test_the_constructor_says_where_a_deadline_goes():
    with pytest.raises(InputError, match=r"each of its flows the key 'deadline'.*changed"):
        Mesh(LINKS, FLOWS, deadline=5)


def test_a_buffer_that_cannot_fill_is_reported():
    with pytest.warns(UserWarning, match="buffer is unused"):
        PLAIN.changed({"buffer": 5, "deadline": 5})


@pytest.mark.parametrize("name", ["buffer", "deadline"])
def test_the_relay_network_points_to_meshes(name, cli):
    given, relay = {name: 3}, {"on_probs": [0.5, 0.5], "arrival_rates": [0.1, 0.1]}
    Path("relay.json").write_text(json.dumps(relay | given))
    for attempt in (
        lambda: Scenario(**relay, **given),
        lambda: Scenario(**relay).changed(given),
        lambda: load_scenario(**given),
        lambda: load_scenario("three-relay", **given),
        lambda: load_scenario(relay | given),
        lambda: load_scenario("relay.json"),
        lambda: make(**given),
        lambda: make(reward="loss"),
        lambda: make().reset(options=given),
        lambda: gym.make_vec(ENV, 2, **given),
        lambda: relay_gym.sweep({name: [2, 3]}, "sweep"),
    ):
        with pytest.raises(InputError, match=POINTER):
            attempt()
    for line in (
        f"benchmark --{name} 3",
        f"benchmark --set {name}=3 --on-probs 0.5,0.5",
        f"capacity --scenario one-relay-a --{name} 3",
        f"train --{name} 3",
        f"mesh three-relay --{name} 3",
        f"sweep --vary {name}=2,3",
    ):
        outcome = cli(line)
        assert outcome.status and POINTER in " ".join(outcome.err.split())
