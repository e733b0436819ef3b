import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from plain_mesh import INTERFERENCES, random_settings
from support import make_mesh

from relay_gym import InputError, Mesh, Trace, load_scenario, theory

LINKS = [{"sender": "a", "receiver": "b", "on_prob": 0.8}, {"sender": "b", "receiver": "c"}]
FLOWS = [{"source": "a", "destination": "c", "rate": 0.3}]
TOML = """
interference = [[["a", "b"], ["b", "c"]]]
links = [{sender = "a", receiver = "b", on_prob = 0.8}, {sender = "b", receiver = "c"}]
[[flows]]
source = "a"
destination = "c"
rate = 0.3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_give_the_mesh_of_the_same_keywords(encoding):
    settings = {"links": LINKS, "flows": FLOWS, "interference": [[1, 0]]}
    Path("m.toml").write_text(TOML, encoding)
    Path("m.json").write_text(json.dumps(settings), encoding)
    assert load_scenario("m.toml") == load_scenario("m.json") == Mesh(**settings)


def test_to_dict_survives_json():
    bursty = [FLOWS[0] | {"arrivals": "bursts"}]
    for mesh in [
        *(Mesh(**random_settings(2, interference)) for interference in INTERFERENCES),
        Mesh(LINKS, FLOWS, [], node_names=["c", "b", "a", "d"]),
        Mesh([LINKS[0], LINKS[1] | {"on_prob": 0.5}], FLOWS, on_burst_lengths=20),
        Mesh(LINKS, bursty, arrival_burst_lengths=5),
        Mesh.random(5, 2, seed=0),
    ]:
        again = load_scenario(json.loads(json.dumps(mesh.to_dict())))
        assert again == mesh and hash(again) == hash(mesh)


def test_from_networkx():
    graph = nx.DiGraph([("a", "b", {"on_prob": 0.8, "colour": "red"}), ("b", "c")])
    assert Mesh.from_networkx(graph, [("a", "c", 0.3)]).links == Mesh(LINKS, FLOWS).links
    both = Mesh.from_networkx(graph.to_undirected(), FLOWS, interference="all")
    found = {(link.sender, link.receiver): link.on_prob for link in both.links}
    assert found == {("a", "b"): 0.8, ("b", "a"): 0.8, ("b", "c"): 1, ("c", "b"): 1}
    assert both.interference == "all"
    with pytest.raises(InputError, match="Did you mean 'on_prob'"):
        Mesh.from_networkx(nx.Graph([("a", "c", {"on_probs": 0.5})]), FLOWS)


@pytest.mark.parametrize(("nodes", "flows", "load"), [(2, 2, 0.5), (4, 3, 0.9), (3, 1, 3)])
def test_a_random_mesh_has_its_size_and_load(nodes, flows, load):
    mesh = Mesh.random(nodes, flows, load, 0)
    assert (mesh.nodes, len(mesh.flows)) == (nodes, flows)
    assert theory.load(mesh) == pytest.approx(load, rel=1e-5)
    assert mesh == Mesh.random(nodes, flows, load, 0) != Mesh.random(nodes, flows, load, 1)


def test_a_link_replays_its_trace_at_its_capacity():
    states = [1, 1, 0, 1, 0, 0, 0]
    mesh = Mesh([LINKS[0] | {"capacity": 3}, LINKS[1]], FLOWS, traces=[Trace(states)])
    env = make_mesh(mesh, observation="counts")
    seen = [env.reset(seed=0)[0], *(env.step([1, 1])[0] for _ in range(13))]
    first, second = np.transpose(seen)[-2:].tolist()
    assert first in [(3 * np.roll(states * 2, shift)).tolist() for shift in range(7)]
    assert second == [1] * 14 and mesh.on_probs == pytest.approx((3 / 7, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": [FLOWS[0] | {"source": "c", "destination": "a"}]}, "reach.*'c' to node 'a'"),
        ({"links": [LINKS[0], LINKS[1] | {"success_prob": 0}]}, r"flows\[0\] cannot reach"),
        ({"links": [*LINKS, LINKS[1]]}, "from 'b' to 'c' twice"),
        ({"flows": [FLOWS[0] | {"destination": "z"}]}, r"flows\[0\].*unknown node 'z'"),
        ({"node_names": ["a", "b"]}, r"links\[1\].*unknown node 'c'"),
        ({"links": [{"sender": "a", "reciever": "c"}]}, r"links\[0\].*Did you mean 'receiver'"),
        ({"flows": [{"source": "a", "destination": "c"}]}, r"flows\[0\].*no rate"),
        ({"flows": [FLOWS[0] | {"rate": 2}]}, "greater batch"),
        ({"links": [LINKS[0] | {"on_prob": np.nan}]}, r"links\[0\].*on_prob.*nan"),
        ({"links": [LINKS[1] | {"capacity_probs": [0.5, 0.4]}]}, "add up to 0.9"),
        ({"links": [{"sender": "a", "receiver": "a"}]}, "'a' to itself"),
        ({"interferance": "all"}, "Did you mean 'interference'"),
        ({"interference": "twohop"}, "two-hop"),
        ({"interference": [[0, 2]]}, "from 0 to 1"),
        ({"interference": [[["a", "b"], ["c", "b"]]]}, r"unknown link \['c', 'b'\]"),
    ],
)
def test_a_fault_in_a_description_is_named(change, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"links": LINKS, "flows": FLOWS} | change)


def test_the_makers_name_a_misspelt_setting():
    with pytest.raises(InputError, match="Did you mean 'interference'"):
        Mesh.random(3, 1, interferance="all")
    with pytest.raises(InputError, match="Did you mean 'interference'"):
        Mesh.from_networkx(nx.path_graph(2), [(0, 1, 0.1)], interferance="all")


def test_from_networkx_takes_flows_as_the_rows_of_an_array():
    graph = nx.path_graph(3)
    from_array = Mesh.from_networkx(graph, np.array([(0, 2, 0.1)]))
    assert from_array == Mesh.from_networkx(graph, [(0, 2, 0.1)])
