"""Maps of meshes: where the nodes stand, the names beside them, and a benchmark's page."""

import html
import itertools
import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.spatial.distance import cdist, pdist
from support import read_csv

from relay_gym import Mesh, benchmark, load_scenario
from relay_gym.mesh import capacity, picture
from relay_gym.mesh.maps import quality_map, traffic_map
from relay_gym.mesh.overview import page_parts
from relay_gym.mesh.places import places_of
from relay_gym.mesh.sheet import Sheet
from relay_gym.reports.page import Code, write_page
from relay_gym.reports.text import Table
from relay_gym.studies.benchmark.link_use import link_use

GRID = {5 * row + column: (column, row) for row in range(5) for column in range(5)}
SHORT = "--policies sp-bp:bias=8 --slots 200 --runs 2"


def mesh_of(graph, positions=None, flows=((0, 1, 0.1),), **settings):
    return Mesh.from_networkx(graph, list(flows), positions=positions, **settings)


def chain(names, **settings):
    """Return a line whose first link, which is ON half of the time, alone limits the load."""
    links = [{"sender": u, "receiver": v} for u, v in itertools.pairwise(names)]
    links[0]["on_prob"] = 0.5
    flows = [{"source": names[0], "destination": names[-1], "rate": 0.3}]
    return Mesh(links, flows, "none", **settings)


def test_a_degree_of_longitude_is_half_as_long_at_60_degrees_north():
    corners = [(10, 59.5), (11, 59.5), (11, 60.5), (10, 60.5)]
    positions = {n: {"longitude": x, "latitude": y} for n, (x, y) in enumerate(corners)}
    mesh = mesh_of(nx.cycle_graph(4), positions)
    for points in places_of(mesh).points, picture._layout_of(mesh).centres:
        (east, _), (_, north) = points[1] - points[0], points[3] - points[0]
        assert east > 0 and east / north == pytest.approx(0.5)
    axes, points = quality_map(mesh, "").axes[0], Sheet(mesh).points
    (bar,) = (np.ptp(line.get_xdata()) for line in axes.lines if line.get_marker() == "|")
    km = float(axes.texts[0].get_text().removesuffix(" km"))
    assert (points[3, 1] - points[0, 1]) / bar * km == pytest.approx(111.2, abs=0.1)


def test_equal_meshes_with_other_positions_get_other_places():
    wide, tall = (mesh_of(nx.path_graph(2), {0: (0, 0), 1: end}) for end in [(3, 0), (0, 3)])
    assert wide == tall
    assert [places_of(mesh).points[1].tolist() for mesh in (wide, tall)] == [[3, 0], [0, 3]]


def test_a_far_node_is_drawn_at_the_edge_in_its_direction():
    places = places_of(mesh_of(nx.path_graph(26), GRID | {25: (-1000, 2)}))
    points = places.points - places.points[0]
    assert np.flatnonzero(places.far).tolist() == [25]
    assert points[:25] == pytest.approx(np.array(list(GRID.values())))
    assert -1 < points[25, 0] < 0 and points[25, 1] == pytest.approx(2)


def test_nodes_at_one_spot_are_fanned_out_around_it():
    places = places_of(mesh_of(nx.path_graph(40), GRID | dict.fromkeys(range(25, 40), (2, 2))))
    assert pdist(places.points).min() > 0.05
    assert np.abs(places.points[25:] - 2).max() < 0.4


def test_nodes_without_a_position_go_among_their_neighbours_or_else_aside():
    graph = nx.path_graph(25)
    graph.add_edges_from([(25, 0), (25, 6), (26, 27)])
    places = places_of(mesh_of(graph, GRID))
    points = places.points - places.points[0]
    assert np.flatnonzero(places.guessed).tolist() == [25, 26, 27]
    assert points[25] == pytest.approx([0.5, 0.5], abs=0.05)
    assert (np.abs(points[26:] - 2).max(axis=1) > 2).all()


@pytest.mark.parametrize("positions", [{0: (0, 0), 1: (1, 1)}, dict.fromkeys(range(9), (1, 1))])
def test_too_few_positions_are_not_used(positions):
    assert not places_of(mesh_of(nx.path_graph(9), positions)).to_scale


def test_components_lie_apart():
    parts = [nx.cycle_graph(70), nx.star_graph(9), nx.path_graph(2), nx.path_graph(5)]
    points = places_of(mesh_of(nx.disjoint_union_all(parts))).points
    for one, other in itertools.combinations(np.split(points, [70, 80, 82]), 2):
        assert cdist(one, other).min() > 0.5
        assert ((one.max(0) < other.min(0)) | (other.max(0) < one.min(0))).any()


def test_a_crowded_map_names_only_what_matters_and_no_names_overlap():
    positions = GRID | dict.fromkeys(range(25, 60), (2, 2))
    graph = nx.relabel_nodes(nx.path_graph(60), "node-{}".format)
    flows = [(f"node-{node}", f"node-{node + 1}", 0.01) for node in range(30, 40, 2)]
    mesh = mesh_of(graph, {f"node-{node}": at for node, at in positions.items()}, flows)
    figure = traffic_map(mesh, "", np.ones(len(mesh.links)), "", {0: 1}, "")
    FigureCanvasAgg(figure).draw()
    texts = figure.axes[0].texts
    assert {text.get_text() for text in texts} == {f"node-{n}" for n in [0, 1, *range(30, 40)]}
    boxes = [text.get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_the_links_use_is_what_the_benchmarks_first_run_moved():
    mesh = chain("abc")
    policies = {"unnamed": "mws", "sp-bp:bias=8": "sp-bp:bias=8"}
    found = benchmark(policies, mesh, slots=400, warmup=50, runs=2, seed=3)
    use = link_use(type(found)(**vars(found) | {"tuned": None}))
    assert use.policy == "sp-bp:bias=8" and "400 slots after a warm-up of 50" in use.how
    assert use.packets[1] == found.results[1].throughput.per_run[0]
    assert link_use(found).policy == "tuned"


@pytest.mark.parametrize(
    ("settings", "words"), [({}, "limiting: 1"), ({"sensing": "ack"}, "Only a lower bound")]
)
def test_the_page_names_the_limiting_link_and_says_if_the_load_is_a_bound(settings, words):
    parts = page_parts(chain("abc", **settings), None)
    text = " ".join(part for part in parts if isinstance(part, str))
    assert words in text and ("bound" in text) == bool(settings)
    assert parts[2].rows == [["a → b", "-", "0.5", "100.0%"]]


def test_the_page_says_if_only_an_upper_bound_is_known(monkeypatch):
    solved = capacity.solution(chain("abc"))
    monkeypatch.setattr(capacity, "solution", lambda _: solved._replace(low=0))
    assert "Only an upper bound" in page_parts(chain("abc"), None)[1]


def test_no_link_limits_a_mesh_without_traffic():
    parts = page_parts(chain("abc").changed({"arrival_rates": 0}), None)
    assert "No link limits" in parts[1] and [part.title for part in parts[2:]] == ["Flows"]


def test_long_tables_and_texts_are_folded_away():
    for count in (40, 41):
        write_page(Path("p.html"), "", 1, [Table(["a"], [["x"]] * count), Code("", "x\n" * count)])
        assert Path("p.html").read_text().count("<details>") == 2 * (count == 41)


def test_the_command_tells_saves_draws_and_overwrites_nothing_unasked(cli):
    rows = "a,b,0.9,wifi\nb,c,0.6,wifi\nd,e,0.3,wifi\na,c,1,vpn\n"
    Path("roofs.csv").write_text("node1,node2,pdr,type\n" + rows)
    line = "mesh roofs.csv --flows 2 --where type=wifi --load 0.5 --out new/roofs.toml"
    found = cli(line, "--json").json
    assert (found["nodes"], found["links"], found["components"]) == (5, 6, [3, 2])
    assert (found["mean_success_prob"], found["load"]) == pytest.approx((0.6, 0.5), rel=0.01)
    assert f"read as {found['format']}, gives" in found["note"] and "table" in found["format"]
    assert load_scenario(found["out"]).to_dict()["flows"] == found["flows"]
    assert Path(found["picture"]).read_bytes().startswith(b"\x89PNG")
    Path("new/roofs.toml").unlink()
    assert "roofs.png exists" in cli(line).err and not Path("new/roofs.toml").exists()
    assert str(Path("new/roofs.png")) in cli(line, "--overwrite").out
    assert "Links: 6" in cli("mesh new/roofs.toml --picture map.pdf").out
    assert cli("mesh new/roofs.toml --json").json["picture"] is None
    assert Path("map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("three-relay", "not a mesh"),
        ("line --flows 2", "--flows is for a topology file"),
        ("line --out line.txt", ".toml or .json"),
        ("line --picture line.gif", ".png or .pdf or .svg"),
        ("g.json --out g.json --overwrite", "the topology file itself"),
    ],
)
def test_the_command_refuses(cli, line, message):
    Path("g.json").write_text(json.dumps({"links": [{"source": 1, "target": 2}]}))
    done = cli(f"mesh {line}")
    assert done.status == 2 and message in done.err
    assert [path.name for path in Path().iterdir()] == ["g.json"]


@pytest.mark.filterwarnings("error")
def test_names_stay_text_everywhere(cli):
    names = ["=1+[b]$\\x$", "_<script>&", "\x1b[2J\x9b\x00\u202e\ud800", "节点 ש", "long\n" * 500]
    shown = ["=1+[b]$\\x$", "_<script>&", r"\x1b[2J", "节点 ש", "…"]
    flows = [{"source": u, "destination": v, "rate": 0.1} for u, v in itertools.pairwise(names)]
    mesh = chain(names).changed({"flows": flows})
    mesh.save("m.json")
    terminal = cli("mesh m.json --picture m.svg").out
    limits = cli("capacity --scenario m.json --out out").out
    report = cli(f"benchmark --scenario m.json {SHORT} --delays --report r.html").out
    page = Path("r.html").read_text("utf-8")
    frame = picture.Frame(mesh, 0, np.zeros((5, 4), int), np.ones(4, int), [])
    for text in terminal, limits, report, page, picture.text(frame):
        assert not re.search("[\x00\x1b\x9b\u202e]", text)
    assert all(name in terminal and html.escape(name) in page for name in shown)
    assert "<script" not in page and page.count("<img") == 3
    assert read_csv("out/links.csv")[0]["sender"] == "'" + names[0]
    assert Path("out/map.png").exists() and picture.picture(frame).ndim == 3
    key = [text.get_text() for text in quality_map(mesh, "").legends[0].texts]
    assert r"flow 0: =1+[b]\$\x\$ → _<script>&" in key
