"""Each format gives the links that were worked out by hand. No load is solved here."""

import gzip
import json
from pathlib import Path

import pytest

from relay_gym import InputError, read_mesh
from relay_gym.scenarios.topology_files import is_topology, reading_of
from relay_gym.topologies import formats, reading

AB, BA, BC, CB = ("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")


def written(content, name="network"):
    content = content if isinstance(content, str | bytes) else json.dumps(content)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(content, **options):
    assert is_topology(written(content))
    return reading_of("network", options, {"arrival_rates": 0.01})


def chances(content, **options):
    links = read(content, **options).mesh.links
    return {link.ends: round(link.success_prob, 9) for link in links}


def netjson(metric="etx", **more):
    links = [
        {"source": "a", "target": "b", "cost": 2, "properties": {"type": "wifi"}},
        {"source": "b", "target": "c", "cost": 4},
        {"source": "c", "target": "b", "cost": 4096},
        {"source": "c", "cost": 1},
    ]
    nodes = [{"id": "a", "properties": {"location": {"lat": 50, "lng": 8}}}, {"id": "z"}]
    return {"type": "NetworkGraph", "metric": metric, "nodes": nodes, "links": links} | more


def graphml(body, keys="", default="undirected", doctype=""):
    return f'{doctype}<graphml>{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


def test_netjson():
    assert chances(netjson()) == {AB: 0.5, BA: 0.5, BC: 0.25}
    assert chances(netjson("Tq"))[CB] == round(1 / 4096, 9)
    assert chances(netjson(), where={"Type": "WiFi"}) == {AB: 0.5, BA: 0.5}
    found = read(netjson())
    assert found.mesh.positions == {"a": (8, 50)} and found.is_warning
    assert found.counts == {
        "edges dropped for lack of an end": 1,
        "links of quality 0 dropped": 1,
        "nodes without links dropped": 1,
        "nodes that only send or only receive": 1,
    }


def test_a_cost_of_unknown_meaning_is_named_and_not_read():
    assert set(chances(netjson(None)).values()) == {1}
    assert "Not read: cost" in read(netjson(None)).note


def test_a_collection_needs_a_choice():
    graphs = [netjson(label="old"), netjson(None, label="new")]
    collection = {"type": "NetworkCollection", "collection": graphs}
    with pytest.raises(InputError, match=r"2 graphs.*'old', 'new'"):
        read(collection)
    assert chances(collection, where={"graph": "1"})[AB] == 0.5
    assert chances(collection, where={"graph": "new"})[AB] == 1


def test_meshviewer_keeps_the_best_of_each_way():
    nodes = [
        {"node_id": "01", "hostname": "7", "location": {"latitude": 1, "longitude": 2}},
        {"node_id": "02", "hostname": "b", "location": {}, "is_online": False},
    ]
    links = [
        {"source": "01", "target": "02", "source_tq": 0.9, "target_tq": 0.2},
        {"source": "02", "target": "01", "source_tq": 0.4, "target_tq": 0.3},
    ]
    document = {"nodes": nodes, "links": links, "padding": " " * 2**21}  # real ones are one line
    assert chances(document) == {("7", "b"): 0.9, ("b", "7"): 0.4}
    assert read(document).mesh.positions == {"7": (2, 1)}
    assert read(document).counts["nodes that are offline but have links"] == 1


@pytest.mark.parametrize("key", ["links", "edges"])
def test_node_link_joins_numbers_and_their_text(key):
    edges = [{"source": 9, "target": "1", "etx": "2"}, {"source": 1.0, "target": 1}]
    document = {"nodes": [{"id": 1}, {"id": 9}], key: edges}
    assert chances(document) == {(1, 9): 0.5, (9, 1): 0.5}
    assert chances(document | {"directed": True}) == {(9, 1): 0.5}
    assert read(document).mesh.labels == (1, 9)


def test_node_link_may_give_nodes_by_their_place():
    document = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}
    assert chances(document) == {AB: 1, BA: 1}


def test_graphml_with_defaults_mixed_edges_and_one_id_for_all():
    keys = '<key id="q" for="edge" attr.name="PDR" attr.type="int"><default>0.5</default></key>'
    body = """<node id="a"/><node id="g"><graph><node id="b"/><node id="c"/></graph></node>
        <edge id="e" source="b" target="a"/><edge id="e" source="b" target="a" directed="true">
        <data key="q">0.75</data></edge><edge source="b" target="c" directed="true"/>"""
    assert chances(graphml(body, keys)) == {AB: 0.5, BA: 0.75, BC: 0.5}


def test_graphml_of_yed_in_its_declared_encoding():
    node = """<node id="n0"><data key="d"><y:ShapeNode xmlns:y="http://www.yworks.com/xml/graphml">
        <y:Geometry x="1.5" y="2"/><y:NodeLabel>Łódź</y:NodeLabel></y:ShapeNode></data></node>"""
    keys = '<key id="d" for="node" yfiles.type="nodegraphics"/>'
    head = '<?xml version="1.0" encoding="ISO-8859-2"?>'
    text = graphml(node + '<edge source="n0" target="n1"/>', keys, doctype=head)
    assert read(text.encode("iso-8859-2")).mesh.positions == {"Łódź": (1.5, 2)}


def test_gml_of_the_topology_zoo():
    text = """Creator "a graph [ tool"\ngraph [
      node [ id 0 label "Genève" Longitude 6.1 Latitude 46.2 ] node [ id 1 label "None" ]
      node [ id 2 label "None" ]
      edge [ source 1 target 0 source_tq 5e-1 target_tq 0.25 key 0 ]
      edge [ source 1 target 0 source_tq 0.1 target_tq 0.75 key 0 ] edge [ source 1 target 2 ] ]"""
    one, two = "None (1)", "None (2)"
    expected = {("Genève", one): 0.75, (one, "Genève"): 0.5, (one, two): 1, (two, one): 1}
    assert chances(text.encode("latin-1")) == expected
    assert read(text).mesh.positions == {"Genève": (6.1, 46.2)}


def test_k7_counts_what_was_not_heard():
    rows = "datetime,src,dst,channel,pdr\nt,0,1,11,1\nt,0,1,12,0.5\nt,0,2,11,0.5\nt,1,0,11,0.5\n"
    k7 = gzip.compress(f'{{"node_count": 3}}\n{rows}t,,,11,0.1\n'.encode())
    assert chances(k7) == {(0, 1): 0.75, (0, 2): 0.25, (1, 0): 0.5}
    assert chances(k7, where={"channel": 11}) == {(0, 1): 1, (0, 2): 0.5, (1, 0): 0.5}
    assert chances(rows)[0, 2] == 0.5 and not read(k7).is_warning


@pytest.mark.parametrize(
    "table",
    [
        "src,dst,pdr\n1,2,0.5\n2,1,0.25\n1,2,1\n",
        "Links from A to B\n\nTX;RX;PRR\r\n1,0;2,0;0,75\r\n;;\r\n2,0;1,0;0,25\r\n".encode("utf-16"),
        "\ufeff,Target,Source,PDR (%)\n0,2.0,1.0,75\n1,1.0,2.0,25\n",
        "from\tto\tpdr\n1\t2\t75\n2\t1\t25\n",
        '# FromNodeId ToNodeId pdr\n1  2  75%\n"2" 1 25%\n',
        "u,v,pdr\n1,2,0.75\nu,v,pdr\n2,1,0.25\n",
    ],
)
def test_tables_as_they_are_saved(table):
    assert chances(table) == {(1, 2): 0.75, (2, 1): 0.25}


def test_a_row_goes_one_way_where_the_header_gives_a_direction():
    assert chances("source,target\na,b\nb,c\n") == {AB: 1, BC: 1}
    for header in ("Node 1,Node 2\n", "u,v\n", ""):
        assert list(chances(f"{header}a,b\nb,c\n")) == [AB, BA, BC, CB]
    assert chances("a b 0.5\nb a 0.25\n", quality="column 3") == {AB: 0.5, BA: 0.25}
    assert chances("Source,Target,Type\na,b,Undirected\n") == {AB: 1, BA: 1}
    assert list(chances("src,dst\n1.0,1.10\n")) == [("1.0", "1.10")]


def test_ids_that_a_spreadsheet_rewrote():
    assert chances("src,dst\n0.0,1.0\n") == {(0, 1): 1}
    assert chances("src,dst\n1E+00,2\n2.00,1\n1,#N/A\nNaN,2\n") == {(1, 2): 1, (2, 1): 1}
    assert read("src,dst\ne\u0301,b\nb,\u00e9\n").mesh.labels == ("\u00e9", "b")


@pytest.mark.parametrize(
    ("table", "remark"),
    [
        ("u,v,etx\na,b,\n", "without a quality, which never fail: 2"),
        (",2\n2,3\n3,4\n", "skipped as titles: 1"),
        ("u,v\n#1,2\n2,3\n", "skipped as comments"),
        ("u,v\nabout 1,2\n2,3\n", "but not ['about 1']"),
        ("u,v\nRoof,b\nb,roof\n", "'Roof' and 'roof' are different nodes"),
        ("u,v\né,b\n".encode("latin-1"), "Windows-1252"),
    ],
)
def test_what_is_doubtful_makes_the_note_a_warning(table, remark):
    found = read(table)
    assert found.is_warning and remark in found.note


BOMB = graphml("<node id='&a;'/>", doctype='<!DOCTYPE graphml [<!ENTITY a "b">]>')
REFUSED = [
    ("", {}, "empty"),
    ('{"nodes": [], "links": []}', {}, "no links"),
    ('{"nodes": [], "links": [', {}, "not valid JSON"),
    ('{"links": [1]}', {}, r"links\[0\] must be an object"),
    ('{"links": ' + "[" * 10**5, {}, "nested too deeply"),
    ("graph [ " + "a [ " * 10**4, {}, "nested too deeply"),
    ("graph [ node 5 ]", {}, "not valid GML"),
    ("<graphml><graph>", {}, "not valid GraphML"),
    ("<html/>", {}, "not GraphML"),
    *((BOMB.encode(code), {}, "entities") for code in ("utf-8", "utf-16", "utf-16-be", "utf-32")),
    ("src,dst,pdr\na,b,NaN\n", {}, "pdr='NaN'"),
    ('{"links": [{"source": 1, "target": 2, "pdr": NaN}]}', {}, "pdr=nan"),
    ("src,dst,pdr\na,b,-0.1\n", {}, "from 0 to 1"),
    ("src,dst,pdr\na,b,1.5\n", {}, "from 0 to 1"),
    ("src,dst,etx\na,b,0.5\n", {}, "1 or more"),
    ("src,dst,pdr\na,b,0\na,a,1\n", {}, "no usable links"),
    ("src,dst,pdr\na,b,0,5\n", {}, "line 2 has a value too many"),
    ("src,dst,pdr\na,b,0.5\nb,a,80\n", {}, "ambiguous whether pdr=0.5"),
    ("src,dst,pdr,etx\na,b,0.5,3\n", {}, 'ambiguous.*quality="1/etx"'),
    ("src,dst,pdr,PDR\na,b,1,1\n", {}, "ambiguous which of 2 columns"),
    ("src,dst,from,to\na,b,c,d\n", {}, "ambiguous which of the columns"),
    ("left,right\na,b\n", {}, "ambiguous whether line 1"),
    ("0,1,1\n1,0,1\n1,1,0\n", {}, "matrix"),
    ("1 2 0,5\n2 1 0,5\n", {}, "commas are decimal"),
    ("src,dst,type\na,b,wifi\n", {"where": {"type": "vpn"}}, "matches no edge.*wifi"),
    ("src,dst,type\na,b,wifi\n", {"where": {"typ": "wifi"}}, "Did you mean 'type'"),
    ("src,dst,pdr\na,b,1\n", {"quality": "prd"}, "unknown edge attribute"),
    ("src,dst\n" + "".join(f"0,{n}\n" for n in range(1, 1001)), {}, "1,001 nodes"),
    ("u,v\n" + "".join(f"a{n % 60},b{n // 60}\n" for n in range(2501)), {}, "5,002 links"),
]


@pytest.mark.parametrize(("content", "options", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_bad_file_is_refused_with_its_name_and_the_cause(content, options, cause):
    with pytest.raises(InputError, match=f"^network: .*{cause}"):
        read_mesh(written(content), **options)


def test_sizes_are_limited_after_unpacking(monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match=r"n\.csv\.gz is too large"):
        read_mesh(written(gzip.compress(b"a,b\n" * 2**19), "n.csv.gz"))
    monkeypatch.setattr(formats, "MAX_GRAPH_CHARACTERS", 10)
    with pytest.raises(InputError, match="limit for GraphML"):
        read_mesh(written(graphml("")))
