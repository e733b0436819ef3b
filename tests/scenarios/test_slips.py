"""Likely slips get one warning, and settings stay with their links and flows."""

import dataclasses
import pickle
from pathlib import Path

import pytest

from relay_gym import InputError, Mesh, Trace, load_scenario, theory
from relay_gym.agents.mesh.canonical_form import canonical_form
from relay_gym.scenarios.kinds import NAMED

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLIPS = Path(__file__).with_name("slips")
LINKS = [{"sender": u, "receiver": v} for u, v in ("ab", "bc", "ac")]
FADING = [link | {"on_prob": 0.5} for link in LINKS]
FLOWS = [{"source": "a", "destination": "c", "rate": 0.2}]
CAUSES = {
    "near-names": "'mast' and 'Mast' are different nodes",
    "mixed-ids": "1 and '1' are different nodes",
    "id-gaps": "901 nodes.*node_names",
    "overridden": r"on_probs replaces the on_prob of links\[2\], so its 0.2 is unused",
}


@pytest.mark.parametrize("name", CAUSES)
def test_a_slip_is_told_once_at_the_users_line(name):
    with pytest.warns(UserWarning, match=CAUSES[name]) as told:
        mesh = load_scenario(SLIPS / f"{name}.toml")
    assert [warning.filename for warning in told] == [__file__]
    load_scenario(pickle.loads(pickle.dumps(mesh)), on_probs=0.5).scaled(0.5, 1)
    canonical_form(dataclasses.replace(mesh, interference="all"))


def test_the_command_line_has_one_plain_line(cli, recwarn):
    done = cli("capacity --load 0.5 --scenario", SLIPS / "near-names.toml")
    (line,) = [line for line in done.err.splitlines() if "Mast" in line]
    assert done.status == 0 and line.startswith("Warning: 'mast' and 'Mast'")


def test_clean_input_is_silent():
    for network in [*NAMED.values(), *(Mesh.random(4, 2, seed=seed) for seed in range(3))]:
        assert load_scenario(network.to_dict()) == network
    link, flow = {"sender": 7, "receiver": 9}, {"source": 7, "destination": 9, "rate": 0.1}
    assert Mesh([link], [flow], node_names=[7, 9]).nodes == 2
    assert load_scenario(Mesh(FADING, FLOWS), on_probs=0.9).on_probs == (0.9,) * 3
    measured = load_scenario(Mesh(FADING, FLOWS), traces=[Trace([1, 0, 0, 0])])
    assert Mesh(measured.links, FLOWS, traces=measured.traces) == measured


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"links": [*LINKS, {"sender": "a", "receiver": "d"}]}, r"no link leads out.*\['d'\]"),
        ({"links": [*LINKS, {"sender": "d", "receiver": "a"}]}, r"no link leads in.*\['d'\]"),
        ({"flows": FLOWS, "arrival_rates": 0.3}, "its 0.2 is unused"),
        ({"links": FADING, "on_burst_lengths": [9, 5, 5], "traces": [Trace([0, 1])]}, r"\[0\]"),
    ],
)
def test_a_change_warns_of_what_it_brings(settings, cause):
    with pytest.warns(UserWarning, match=cause):
        load_scenario(Mesh(LINKS, FLOWS), **settings)


@pytest.mark.parametrize("change", [load_scenario, dataclasses.replace])
def test_conflicts_and_bursts_stay_with_their_links(change):
    pairs, turned = [[("a", "b"), ("b", "c")]], [FADING[2], *FADING[:2]]
    mesh = Mesh(FADING, FLOWS, pairs, on_burst_lengths=[2, 3, 4])
    assert change(mesh, links=turned) == Mesh(turned, FLOWS, pairs, on_burst_lengths=[4, 2, 3])
    assert change(mesh, links=turned, interference=[(0, 2)]).interference == ((0, 2),)
    assert change(mesh, links=FADING[:2][::-1]).on_burst_lengths == (3, 2)
    with pytest.warns(UserWarning, match="links that are gone"):
        others = [FADING[0], FADING[1] | {"receiver": "a"}, FADING[2]]
        assert change(mesh, links=others, on_burst_lengths=5).interference == ()


def test_bursts_stay_with_their_flows():
    flows = [FLOWS[0] | {"arrivals": "bursts", "rate": rate} for rate in (0.1, 0.2)]
    mesh = Mesh(LINKS, flows, arrival_burst_lengths=[2, 9])
    assert load_scenario(mesh, flows=flows[::-1]).arrival_burst_lengths == (9, 2)
    assert load_scenario(mesh, arrival_rates=[0.3, 0.4]).arrival_burst_lengths == (2, 9)


def test_traces_stay_with_their_links_or_say_that_they_cannot():
    both = Trace([[1, 1], [0, 1], [0, 1], [0, 0]])
    for traces in ([both], [Trace(column) for column in both.states.T]):
        mesh = Mesh(LINKS, FLOWS, traces=traces)
        assert load_scenario(mesh, links=[LINKS[1], LINKS[0], LINKS[2]]).on_probs == (0.75, 0.25, 1)
        with pytest.warns(UserWarning, match="traces cannot follow"):
            load_scenario(mesh, links=LINKS[::-1])


def test_a_load_beyond_one_packet_a_slot_names_the_ways_out():
    links = [LINKS[2] | {"capacity": 10}]
    with pytest.raises(InputError, match=r'at most 0.1 .*arrivals="poisson".*batch'):
        theory.scale_to_load(Mesh(links, FLOWS), 0.8)
    for way in ({"arrivals": "poisson"}, {"batch": 10}):
        scaled = theory.scale_to_load(Mesh(links, [FLOWS[0] | way]), 0.8)
        assert scaled.arrival_rates == pytest.approx([8])
