import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_mesh import INTERFERENCES, PlainMesh, random_settings, relay_settings
from scipy.optimize import linprog
from support import read_csv

from relay_gym import Mesh, Scenario, load_scenario, theory
from relay_gym.mesh.load import least_load, load


def levels(link):
    on = link.get("on_prob", 1)
    pairs = [(0, 1 - on), (link.get("capacity", 1), on)]
    return [
        x
        for x in (enumerate(link["capacity_probs"]) if "capacity_probs" in link else pairs)
        if x[1]
    ]


def full_program(plain):
    """The least share of slots. The variables are that share, each flow's rate on each link, and
    the share of each schedule under each channel vector."""
    links, flows = len(plain.links), len(plain.flows)
    vectors = list(itertools.product(*map(levels, plain.links)))
    uses = list(itertools.product(range(len(vectors)), plain.schedules(range(links))))
    first = 1 + links * flows
    limits = np.zeros((links + len(vectors), first + len(uses)))
    balance, demand = (
        np.zeros((plain.nodes, flows, first + len(uses))),
        np.zeros((plain.nodes, flows)),
    )
    limits[links:, 0] = [-math.prod(chance for _, chance in vector) for vector in vectors]
    for column, (vector, schedule) in enumerate(uses, first):
        limits[links + vector, column] = 1
        for x in schedule:
            limits[x, column] = -vectors[vector][x][0] * plain.links[x].get("success_prob", 1)
    for column, (link, flow) in enumerate(itertools.product(range(links), range(flows)), 1):
        limits[link, column] = 1
        balance[plain.ends[link], flow, column] = 1, -1
    for index, flow in enumerate(plain.flows):
        demand[[flow["source"], flow["destination"]], index] = flow["rate"], -flow["rate"]
    costs = np.arange(limits.shape[1]) == 0
    return linprog(costs, limits, np.zeros(len(limits)), np.vstack(balance), demand.ravel()).fun


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("interference", INTERFERENCES)
def test_the_load_equals_the_full_linear_program(interference, seed):
    settings = random_settings(seed, interference, links=6)
    assert theory.load(Mesh(**settings)) == pytest.approx(full_program(PlainMesh(**settings)))


@pytest.mark.parametrize(
    "network",
    [
        ([0.4, 0.7], [0.59, 0.19]),
        ([0.4, 0.7], [0.1, 0.65]),
        ([0.2, 0.7, 0.6], [0.4, 0, 0.1]),
        ([0, 0.5, 0.9], [0.5, 0.3, 0.1]),
        ([0.4, 0.7, 0.8, 0.7], [0.6, 0.05, 0.05, 0.05]),
    ],
)
def test_the_relay_network_as_a_mesh_has_its_closed_form(network):
    expected = theory.load(Scenario(*network))
    assert theory.load(Mesh(**relay_settings(*network))) == pytest.approx(expected)


def test_scale_to_load_keeps_the_proportions():
    mesh = Mesh(**random_settings(0, "node", links=6))
    scaled = theory.scale_to_load(mesh, 0.5)
    plain = PlainMesh(*(scaled.to_dict()[key] for key in ("links", "flows")))
    assert full_program(plain) == pytest.approx(0.5, rel=1e-5)
    assert np.divide(scaled.arrival_rates, mesh.arrival_rates).std() < 1e-5


def test_the_capacity_command(cli):
    links = [{"sender": "a", "receiver": "b", "on_prob": 0.5}, {"sender": "b", "receiver": "c"}]
    flows = [{"source": "a", "destination": "c", "rate": 0.4}]
    Path("m.json").write_text(json.dumps({"links": links, "flows": flows, "interference": "none"}))
    found = cli("capacity --scenario m.json --json --out out").json
    assert (found["load"], found["limiting_links"]) == (0.8, [0])
    first = read_csv("out/links.csv")[0]
    assert (float(first["price"]), float(first["carried"])) == pytest.approx((2, 0.4))
    assert "a → b" in cli("capacity --scenario m.json").out
    for flag in ("--nodes 0,1", "--optimum"):
        done = cli(f"capacity --scenario m.json {flag}")
        assert done.status and "relay network" in done.err


def test_a_sampled_load_brackets_the_closed_form():
    network = [0.1] * 18, [0.3] + [0.02] * 17
    _, low, high = theory.load_bounds(Mesh(**relay_settings(*network)))
    assert low < theory.load(Scenario(*network)) < high < 1.03 * low


def test_a_nearly_dead_link_is_passed_by_or_counted():
    links = [{"sender": 0, "receiver": 1}, {"sender": 0, "receiver": 2, "on_prob": 1e-12}]
    flows = [{"source": 0, "destination": 2, "rate": 0.3}]
    assert theory.load(Mesh([*links, {"sender": 1, "receiver": 2}], flows)) == pytest.approx(0.6)
    assert theory.load(Mesh(links, flows)) == pytest.approx(0.3e12)


@pytest.mark.parametrize("factor", [1e-9, 1e-5, 10**3, 10**6])
@pytest.mark.parametrize("name", ["line", "two-source", "grid-3"])
def test_the_load_does_not_depend_on_the_unit_of_traffic(name, factor):
    mesh = load_scenario(name)
    key, batch = ("capacity", factor) if factor > 1 else ("success_prob", 1)
    links = [replace(link, **{key: getattr(link, key) * factor}) for link in mesh.links]
    flows = [replace(flow, rate=flow.rate * factor, batch=batch) for flow in mesh.flows]
    found, expected = theory.load_bounds(replace(mesh, links=links, flows=flows)), load(mesh)
    assert found.value == pytest.approx(expected.value, rel=1e-6, abs=expected.high - expected.low)


@pytest.mark.parametrize("weak", [1e-6, 1e-9, 1e-13])
def test_a_tiny_flow_on_a_weak_link_takes_its_share(weak):
    links = [{"sender": 0, "receiver": 2}, {"sender": 1, "receiver": 2, "success_prob": weak}]
    flows = [{"source": n, "destination": 2, "rate": r} for n, r in enumerate([0.5, 0.8 * weak])]
    assert theory.load_bounds(Mesh(links, flows)) == pytest.approx((1.3, 1.3, 1.3))


def star_beside_a_line(senders, on_prob, load, **settings):
    rate = load * (1 - (1 - on_prob) ** senders) / senders
    links = [{"sender": n + 1, "receiver": 0, "on_prob": on_prob} for n in range(senders)]
    links += [{"sender": n, "receiver": n + 1} for n in range(senders + 1, senders + 261)]
    flows = [{"source": n + 1, "destination": 0, "rate": rate} for n in range(senders)]
    return Mesh(links, flows, **settings)


@pytest.mark.parametrize(("senders", "on_prob"), [(4, 0.3), (8, 0.1), (16, 0.05)])
def test_the_upper_bound_of_a_large_mesh_covers_its_sampling_error(senders, on_prob):
    found = theory.load_bounds(star_beside_a_line(senders, on_prob, 1.01))
    assert found.low <= 1.01 <= found.high < 1.2
    assert str(found) == f"at most {found.high:.3g}"


@pytest.mark.parametrize("true_load", [0.99, 1.1])
@pytest.mark.parametrize("interference", ["all", "node"])
def test_the_quick_bound_of_a_large_mesh_holds_and_finds_an_overload(true_load, interference):
    found = least_load(star_beside_a_line(8, 0.1, true_load, interference=interference))
    assert found <= true_load
    assert (found > 1) == (true_load > 1)
