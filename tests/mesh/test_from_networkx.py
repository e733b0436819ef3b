import networkx as nx
import numpy as np
import pytest

from relay_gym import InputError, Mesh, theory

pytestmark = pytest.mark.filterwarnings("error")

FLOWS = [("a", "b", 0.5)]


def edge(**attributes):
    return nx.DiGraph([("a", "b", attributes)])


@pytest.mark.parametrize(
    "name", ["pdr", "ETX", "source_tq", "cost", "weight", "capacity_mbps", "capacity_bps", "loss"]
)
@pytest.mark.parametrize("value", [0.3, "0.3"])
def test_an_unread_attribute_is_named(name, value):
    with pytest.warns(UserWarning, match=f"not read: {name}.*quality="):
        assert Mesh.from_networkx(edge(**{name: value}), FLOWS) == Mesh.from_networkx(edge(), FLOWS)


def test_attributes_that_say_nothing_of_a_link_give_no_warning():
    graph = edge(color="red", id="7", opacity=0.5, length=12.5, weight=1, on_prob=0.5)
    assert Mesh.from_networkx(graph, FLOWS).on_probs == (0.5,)


@pytest.mark.parametrize("quality", ["pdr", "1/etx", "1 / etx"])
def test_quality_is_the_chance_of_success(quality):
    mesh = Mesh.from_networkx(edge(pdr=0.3, etx=str(1 / 0.3)), FLOWS, quality=quality)
    assert theory.load(mesh) == pytest.approx(0.5 / 0.3)


@pytest.mark.parametrize(
    ("quality", "message"),
    [
        ("etx", "'a' to 'b' has etx=2.*1/etx"),
        ("1/pdr", "1 or more"),
        ("pdrs", "Did you mean 'pdr'"),
    ],
)
def test_a_quality_that_cannot_be_one_is_refused(quality, message):
    with pytest.raises(InputError, match=message):
        Mesh.from_networkx(edge(pdr=0.5, etx=2), FLOWS, quality=quality)


@pytest.mark.parametrize(
    ("other", "message", "success"),
    [
        ({}, "1 of the 2 edges have no pdr", 1),
        ({"pdr": np.nan}, "1 of the 2 edges have no pdr", 1),
        ({"pdr": 0.2, "success_prob": 0.9}, "pdr takes the place", 0.2),
    ],
)
def test_a_quality_that_is_lacking_or_given_twice_gets_a_warning(other, message, success):
    graph = nx.DiGraph([("a", "b", {"pdr": 0.5}), ("b", "a", other)])
    with pytest.warns(UserWarning, match=message):
        mesh = Mesh.from_networkx(graph, FLOWS, quality="pdr")
    assert [link.success_prob for link in mesh.links] == [0.5, success]


@pytest.mark.parametrize(("name", "quality"), [("success_prob", None), ("pdr", "pdr")])
def test_a_graphml_default_serves_edges_without_their_own(name, quality):
    graph = nx.parse_graphml(
        f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="q" for="edge" attr.name="{name}" attr.type="double"><default>0.25</default></key>
        <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/>
        <edge source="b" target="a"><data key="q">0.75</data></edge></graph></graphml>"""
    )
    mesh = Mesh.from_networkx(graph, FLOWS, quality=quality)
    assert [link.success_prob for link in mesh.links] == [0.25, 0.75]


@pytest.mark.parametrize("in_graph", [int, np.int64, float])
@pytest.mark.parametrize("in_flow", [int, np.int64, float])
def test_nodes_match_by_equality(in_graph, in_flow):
    graph = nx.path_graph([(in_graph(0), in_graph(y)) for y in range(3)], nx.DiGraph)
    a, b, c = ((in_flow(0), in_flow(y)) for y in range(3))
    mesh = Mesh.from_networkx(
        graph, [(a, c, 0.1)], interference=[((a, b), (b, c))], node_names=[c, b, a]
    )
    assert (mesh.graph.sources[0], mesh.graph.destinations[0]) == (2, 0)
    assert mesh.conflicts()[0, 1]
    assert mesh.labels[0] == ("(0.0, 2.0)" if in_graph is float else "(0, 2)")
