import copy
import itertools
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import make_mesh

from relay_gym import InputError, Mesh, Trace, load_scenario, read_trace
from relay_gym.core.sensing import MEMORY, laws_of
from relay_gym.files import to_json

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:on_prob is unused")

LINKS = [{"sender": u, "receiver": v, "on_prob": 0.6} for u, v in ("ab", "bc", "cd")]
FLOWS = [{"source": "a", "destination": "d", "rate": 0.1}]
LOW, HIGH = [0, 1, 0, 1], [0, 0, 1, 1]


def read(text, **options):
    Path("log.csv").write_text(text, "utf-8")
    return read_trace("log.csv", **options)


def log(shares, header="src,dst", **options):
    """A long table, in which each link is ON in this share of ten slots."""
    rows = [f"{link},{int(n < 10 * share)}\n" for n in range(10) for link, share in shares.items()]
    return read(f"{header},ok\n" + "".join(rows), link=header.split(","), **options)


def counter(names):
    """Two channels with equal shares, which count 0, 1, 2, 3 in binary."""
    return Trace(np.transpose([LOW, HIGH]), names=names)


def channels(env, slots):
    return np.array([env.step(np.zeros(3, np.float32))[0][-3:] for _ in range(slots)])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3), 2)))
def test_each_link_replays_the_channel_that_names_it(order):
    mesh = Mesh(LINKS, FLOWS, traces=counter([("abc"[n], "bcd"[n]) for n in order]))
    assert mesh.on_probs == tuple(0.5 if n in order else 0.6 for n in range(3))
    env = make_mesh(mesh, observation="counts")
    env.reset(seed=0)
    seen = channels(env, 12)
    assert (np.diff(seen[:, order[0]] + 2 * seen[:, order[1]]) % 4 == 1).all()
    # The chains that sensing fits: one channel alternates, and the other has no memory.
    assert laws_of(mesh)[MEMORY, list(order)].tolist() == [-1, 0]


def test_a_vector_environment_joins_by_name_and_keeps_other_joins_apart():
    mesh, swapped = (
        Mesh(LINKS, FLOWS, traces=counter(names)) for names in (["c/d", "a/b"], ["a/b", "c/d"])
    )
    envs = gym.make_vec("RelayMesh-v0", 2, scenario=mesh, observation="counts")
    envs.reset(seed=0)
    seen = np.array([envs.step(np.zeros((2, 3), np.float32))[0][:, -3:] for _ in range(8)])
    assert (np.diff(seen[..., 2] + 2 * seen[..., 0], axis=0) % 4 == 1).all()
    assert mesh.links == swapped.links and mesh != swapped
    assert mesh.identity() != swapped.identity()
    with pytest.raises(InputError, match="not in traces"):
        envs.reset(options={"scenario": [mesh, swapped]})


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("src,dst", "b,c", "a,b"),
        ("u,v", "B,C", "A,B"),
        ("dst,src", "c,b", "b,a"),
        ("band,txNode,rxNode", "11,b,c", "11,a,b"),
        ("link", "b->c", "a-b"),
    ],
)
def test_a_long_table_is_joined_by_name(header, first, second):
    mesh = Mesh(LINKS, FLOWS, traces=log({first: 0.1, second: 0.9}, header))
    assert mesh.on_probs == (0.9, 0.1, 0.6)


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize("form", ["{}/{}", "{}->{}", "{} → {}", "{}_{}", "{}-{}", "ok_0{}_to_0{}"])
def test_headings_name_links_and_numbers_match_text(kind, form):
    links = [{"sender": kind(n), "receiver": kind(n + 1)} for n in range(3)]
    trace = read(f"{form.format(2, 3)},{form.format(0, 1)}\n1,0\n1,0\n0,1\n1,0\n")
    flows = [{"source": kind(0), "destination": kind(3), "rate": 0.1}]
    assert Mesh(links, flows, traces=trace).on_probs == (0.25, 1, 0.75)


def test_several_traces_and_reordered_links():
    traces = [Trace(LOW), log({"c,d": 0.3}), read("x\n1\n", names="b/c")]
    assert Mesh(LINKS, FLOWS, traces=traces).on_probs == (0.5, 1, 0.3)
    mesh = Mesh(LINKS, FLOWS, traces=traces[1:])
    assert load_scenario(mesh, links=LINKS[::-1]).on_probs == (0.3, 1, 0.6)
    mixed = Mesh(LINKS, FLOWS, traces=traces)
    assert load_scenario(mixed, links=LINKS[::-1]).on_probs == (0.3, 1, 0.5)
    shorter = load_scenario(mixed, links=LINKS[1::-1], flows=[FLOWS[0] | {"destination": "c"}])
    assert shorter.on_probs == (1, 0.5)


@pytest.mark.parametrize(
    ("traces", "message", "shares"),
    [
        (lambda: log({"x,y": 0.1, "y,z": 0.9}), "'x/y'.* by position", (0.1, 0.9, 0.6)),
        (lambda: read("x->y\n1\n"), "by position", (1, 0.6, 0.6)),
        (lambda: read("b_a\n1\n"), "by position", (1, 0.6, 0.6)),
        (lambda: read("c<-d\n1\n"), "by position", (1, 0.6, 0.6)),
        (
            lambda: log({"b,a": 0.1, "x,y": 0.2, "c,d": 0.3, "d,c": 0.4}),
            "3 of its 4 channels are unused.*'b/a'",
            (0.6, 0.6, 0.3),
        ),
        (lambda: [log({"b,c": 0.1}), log({"b,c": 0.2})], "an earlier channel", (0.6, 0.1, 0.6)),
        (lambda: [Trace(LOW), log({"a,b": 0.1})], "first free link, b → c", (0.1, 0.5, 0.6)),
    ],
)
def test_what_cannot_be_joined_by_name_gets_a_warning(traces, message, shares):
    traces = traces()
    with pytest.warns(UserWarning, match=message):
        assert Mesh(LINKS, FLOWS, traces=traces).on_probs == shares


def test_a_named_link_with_levels_keeps_them():
    links = [*LINKS[:2], {"sender": "c", "receiver": "d", "capacity_probs": [0.25, 0.75]}]
    with pytest.warns(UserWarning, match="'c/d'.*capacity_probs"):
        assert Mesh(links, FLOWS, traces=log({"c,d": 0.1})).on_probs == (0.6, 0.6, 0.75)


def test_headings_that_name_no_links_go_by_position_in_silence():
    mesh = Mesh(LINKS, FLOWS, traces=read("north,south\n1,0\n1,1\n"))
    assert mesh.on_probs == (1, 0.5, 0.6)
    assert mesh.identity()["traces"] == [mesh.traces[0].sha256]


@pytest.mark.parametrize("wide", [False, True])
def test_names_survive_being_stored(wide):
    trace = read("ok_c_d,ok_a_b\n1,0\n0,1\n") if wide else log({"c,d": 0.5, "a,b": 0.5})
    mesh = Mesh(LINKS, FLOWS, traces=trace)
    Path("mesh.json").write_text(to_json(mesh.to_dict()))
    spec = EnvSpec.from_json(gym.make("RelayMesh-v0", scenario=mesh).spec.to_json())
    for again in (
        load_scenario("mesh.json"),
        load_scenario(spec.kwargs["scenario"]),
        pickle.loads(pickle.dumps(mesh)),
    ):
        assert again == mesh and again.replays[0].channels == (2, 0)
        assert not again.differences(json.loads(Path("mesh.json").read_text()))


def test_a_pickle_without_names_is_joined_by_its_origin():
    mesh = Mesh(LINKS, FLOWS, traces=log({"b,c": 0.1, "a,b": 0.9}))
    old = copy.deepcopy(mesh)
    del vars(old)["_assignment"], old.traces[0].names, old.traces[0].headings
    vars(old)["links"] = Mesh(LINKS, FLOWS, traces=Trace(mesh.traces[0].states)).links
    assert old.on_probs == (0.1, 0.9, 0.6)
    assert pickle.loads(pickle.dumps(old)) == mesh
