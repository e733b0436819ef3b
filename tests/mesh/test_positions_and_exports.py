import dataclasses
import itertools
import os
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay_gym import InputError, Mesh, Trace, load_scenario
from relay_gym.files import plain
from relay_gym.mesh import exports
from relay_gym.scenarios.kinds import name_of

LINKS = [{"sender": "a", "receiver": "B"}, {"sender": "B", "receiver": 3}]
FLOWS = [{"source": "a", "destination": "B", "rate": 0.1}]
pytestmark = pytest.mark.filterwarnings("ignore:no link leads")


def test_positions_change_nothing_but_what_is_stored():
    bare = load_scenario("grid-3")
    placed = bare.changed({"positions": {0: (1, 2), 4: {"x": 0, "y": 0}}})
    assert placed == bare and hash(placed) == hash(bare) and name_of(placed) == "grid-3"
    for method in (Mesh.identity, Mesh.layout, Mesh.summary):
        assert method(placed) == method(bare)
    assert placed.differences(plain(bare.to_dict())) == []
    assert bare.differences(plain(placed.to_dict())) == []
    assert "positions" not in bare.to_dict()
    for copy in (load_scenario(plain(placed.to_dict())), pickle.loads(pickle.dumps(placed))):
        assert copy.positions == {0: (1, 2), 4: (0, 0)}


def test_coordinates_are_planar_and_nan_where_unknown():
    assert np.isnan(Mesh(LINKS, FLOWS).coordinates()).tolist() == [[True, True]] * 3
    flat = Mesh(LINKS, FLOWS, positions={3: (5, 6), "a": (1, 2)})
    np.testing.assert_array_equal(flat.coordinates(), [[1, 2], [np.nan, np.nan], [5, 6]])
    # A degree is 111.2 km, and one of longitude half of that at 60°. These span the date line.
    places = {
        "a": {"longitude": 179.5, "latitude": 59.5},
        3: {"longitude": -179.5, "latitude": 60.5},
    }
    a, unknown, c = Mesh(LINKS, FLOWS, positions=places).coordinates()
    assert c - a == pytest.approx([55.6, 111.2], abs=0.05) and np.isnan(unknown).all()


def test_a_node_that_is_gone_takes_its_position_with_it():
    mesh = Mesh(LINKS, FLOWS, positions={3: (5, 6), "a": (1, 2)})
    assert mesh.changed({"links": LINKS[:1]}).positions == {"a": (1, 2)}
    assert dataclasses.replace(mesh, links=LINKS[:1]).positions == {"a": (1, 2)}


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ({"z": (1, 2)}, "unknown node 'z'"),
        ({"a": (1, 2, 3)}, "x and y"),
        ({"a": (1, np.nan)}, "finite"),
        ({"a": {"longitude": 0, "latitude": 91}}, "latitude"),
        ({"a": {"longitude": 0, "latitude": 1}, "B": (1, 2)}, "for all nodes"),
        ([(1, 2)], "by node"),
    ],
)
def test_bad_positions_are_refused(positions, message):
    with pytest.raises(InputError, match=message):
        Mesh(LINKS, FLOWS, positions=positions)


def test_a_file_may_have_a_table_of_positions_by_node():
    settings = {"links": LINKS, "flows": FLOWS, "positions": {"B": [1, 2], "3": [3, 4]}}
    Path("m.json").write_text(str(settings).replace("'", '"'))
    assert load_scenario("m.json").positions == {"B": (1, 2), 3: (3, 4)}


@pytest.mark.parametrize(
    ("attributes", "fields"),
    [
        ({"pos": np.array([1, 2])}, ("x", "y")),
        ({"graphics": {"x": "1", "y": "2"}}, ("x", "y")),
        ({"Latitude": 2, "Longitude": 1, "x": 7, "y": 8}, ("longitude", "latitude")),
        ({"properties": {"location": {"lat": 2, "lng": 1}}}, ("longitude", "latitude")),
    ],
)
def test_from_networkx_reads_positions(attributes, fields):
    graph = nx.path_graph(3)
    graph.add_nodes_from([(0, attributes), (1, {"pos": "left", "x": None})])
    positions = Mesh.from_networkx(graph, [(0, 2, 0.1)]).positions
    assert positions == {0: (1, 2)} and positions[0]._fields == fields


@st.composite
def meshes(draw):
    odd = st.sampled_from(
        ["1", "1.0", "007", " a", "A", "a", 'q"\\', "\x7f\n\0", "=1", "a/b", "😀"]
    )
    name = st.integers(0, 4) | st.just(10**20) | odd | st.text(min_size=1).filter(str.strip)
    nodes = draw(st.lists(name, min_size=2, max_size=4, unique=True))
    pairs = st.sampled_from(list(itertools.permutations(nodes, 2)))
    ends = draw(st.lists(pairs, min_size=1, max_size=5, unique=True))
    share = st.floats(0.01, 0.9)
    plain_channel = st.fixed_dictionaries({}, optional={"on_prob": share, "capacity": st.just(2)})
    channel = plain_channel | st.just({"capacity_probs": [0.1, 0.2, 0.7]})
    links = [
        {"sender": u, "receiver": v, "success_prob": draw(share)}
        | draw(channel if index else plain_channel)
        for index, (u, v) in enumerate(ends)
    ]
    arrivals = draw(st.sampled_from(["bernoulli", "poisson", "bursts"]))
    flow = {
        "source": ends[0][0],
        "destination": ends[0][1],
        "rate": draw(share),
        "arrivals": arrivals,
    }
    conflicts = [
        pair for pair in itertools.combinations(range(len(ends)), 2) if draw(st.booleans())
    ]
    traces = [Trace([1, 0, 1]), Trace([0, 1], {"file": "gone.csv"}, headings=["Rssi"])]
    optional = {
        "interference": st.sampled_from(["two-hop", conflicts]),
        "node_names": st.permutations(nodes),
        "on_burst_lengths": st.floats(10, 99),
        "traces": st.sampled_from(traces),
        "sensing": st.just("ack"),
        "sensing_delay": st.integers(0, 3),
    }
    settings = draw(st.fixed_dictionaries({}, optional=optional))
    if arrivals == "bursts":
        settings["arrival_burst_lengths"] = 10
    keys = draw(st.sampled_from([("x", "y"), ("longitude", "latitude")]))
    place = st.fixed_dictionaries(dict.fromkeys(keys, st.floats(-90, 90)))
    positions = draw(st.dictionaries(st.sampled_from(ends[0]), place))
    return Mesh(links, [flow], positions=positions, **settings)


@pytest.mark.filterwarnings("ignore")
@given(meshes())
def test_every_mesh_comes_back_from_its_files_and_its_graph(mesh):
    copies = [Mesh.from_networkx(mesh.to_networkx())]
    for name in ("m.toml", "m.json"):
        mesh.save(name)
        copies.append(load_scenario(name))
    for copy in copies:
        assert copy == mesh and plain(copy.to_dict()) == plain(mesh.to_dict())


def test_a_saved_trace_keeps_the_link_that_it_names_however_long_it_is():
    trace = Trace(np.arange(7_000_000) % 2, names=[("B", "3")])
    Mesh(LINKS, FLOWS, traces=trace).save("m.toml")
    assert load_scenario("m.toml").on_probs == (1, 0.5)


def test_what_cannot_be_read_back_is_not_saved(monkeypatch):
    with pytest.raises(InputError, match=r"\.toml or \.json"):
        Mesh(LINKS, FLOWS).save("m.yaml")
    monkeypatch.setattr(exports, "MAX_BYTES", 50)
    with pytest.raises(InputError, match="too large"):
        Mesh(LINKS, FLOWS).save("m.toml")
    assert os.listdir() == []
