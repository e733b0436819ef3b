"""Every setting changes the simulation, or is reported as unused, or is refused.

Each is tried on each kind of link, channel and flow.
"""

import dataclasses
import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from support import ENV, MESH_ENV

from relay_gym import InputError, Mesh, Scenario, Trace, load_scenario
from relay_gym.mesh.parts import Flow, Link

TRACE, OTHER_TRACE = (Trace(np.random.default_rng(n).random((50, 2)) < 0.6) for n in range(2))
BURSTS = {"arrivals": "bursts", "arrival_burst_lengths": 3}
SHARED = [
    {"on_burst_lengths": 30},
    {"traces": [OTHER_TRACE]},
    {"arrival_rates": [0.1, 0.1]},
    {"on_probs": [0.3, 0.3]},
    {"arrivals": "poisson"},
    BURSTS | {"arrival_burst_lengths": 30},
    {"arrival_burst_lengths": 20},
    {"sensing": "ack"},
    {"sensing_delay": 2},
    {"sensing_error": 0.2},
]
RELAY_SETTINGS = [
    *SHARED,
    {"mean_snr_db": 3, "threshold_db": 4},
    {"hidden_pairs": [(1, 2)], "on_probs": [0.5] * 3, "arrival_rates": [0.1] * 3},
    {"handshake": True},
    {"mishear_prob": 0.1},
    {"ack_period": 5},
    {"minislot_share": 0.001},
]
CHANNELS = [
    {"on_probs": [0.5, 0.6]},
    {"on_probs": [1, 1]},
    {"on_probs": [0, 1]},
    {"on_probs": [0.5, 0.6], "on_burst_lengths": 5},
    {"mean_snr_db": 8, "threshold_db": 5},
    {"traces": [TRACE]},
]
STREAMS = [{}, {"arrivals": "poisson"}, BURSTS, BURSTS | {"arrival_rates": [1, 1]}]
# A mesh's kinds and settings may have keys for all its links or flows.
MESH_SETTINGS = [
    *SHARED,
    {"interference": "none"},
    {"node_names": [2, 1, 0]},
    {"on_prob": 0.3},
    {"capacity": 3},
    {"capacity_probs": [0.3, 0.1, 0.6]},
    {"success_prob": 0.4},
    {"rate": 0.2},
    {"batch": 3},
    {"buffer": 1},
    {"buffer": [None, 1, None]},
    {"buffer": [None, None, 1]},  # at the destination, where nothing waits
    {"deadline": 2},
]
LINKS = [
    {},
    {"on_prob": 0.5},
    {"on_prob": 0.5, "capacity": 2, "on_burst_lengths": 5},
    {"success_prob": 0.7},
    {"capacity_probs": [0.5, 0.5]},
    {"capacity_probs": [0.4, 0.3, 0.3]},
    {"capacity_probs": [0, 0.5, 0.5]},
    {"capacity_probs": [0.01, 0.5, 0.49]},
    {"traces": [TRACE]},
]
FLOWS = [{}, {"arrivals": "poisson"}, {"batch": 2}, BURSTS, BURSTS | {"rate": 1}]
FLOWS += [{"deadline": 1}, {"deadline": 4}]
LINK_KEYS = {field.name for field in dataclasses.fields(Link)[2:]}
FLOW_KEYS = {field.name for field in dataclasses.fields(Flow)[2:]}


def relay(settings):
    return load_scenario({"arrival_rates": [0.4, 0.3]} | settings)


def mesh(settings):
    link, flow = ({k: settings[k] for k in keys & set(settings)} for keys in (LINK_KEYS, FLOW_KEYS))
    links = [{"sender": node, "receiver": 2} | link for node in range(2)]
    flows = [{"source": node, "destination": 2, "rate": 0.6} | flow for node in range(2)]
    rest = {key: value for key, value in settings.items() if key not in link | flow}
    return load_scenario({"links": links, "flows": flows} | rest)


def path(network):
    """What an agent sees while the source, or every link, tries to send."""
    is_mesh = isinstance(network, Mesh)
    env = gym.make(MESH_ENV if is_mesh else ENV, scenario=network, observation="counts").unwrapped
    action = np.ones(env.action_space.shape, np.float32) if is_mesh else 0
    steps = [env.reset(seed=0), *(env.step(action) for _ in range(60))]
    return [(seen.tolist(), info.get("lost", 0)) for seen, *_, info in steps]


def made(make, settings):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        network = make(settings)
    return network, {str(each.message) for each in told if "unused" in str(each.message)}


@pytest.mark.parametrize(
    ("make", "kind", "settings"),
    [
        *((relay, a | b, RELAY_SETTINGS) for a, b in itertools.product(CHANNELS, STREAMS)),
        *((mesh, link, MESH_SETTINGS) for link in LINKS),
        *((mesh, LINKS[1] | flow, MESH_SETTINGS) for flow in FLOWS),
    ],
)
def test_a_setting_changes_the_simulation_or_is_reported(make, kind, settings):
    network, told_before = made(make, kind)
    before, tried = path(network), 0
    for setting in settings:
        try:
            changed, told = made(make, kind | setting)
        except InputError:
            continue
        if changed == network and not told:
            assert setting.items() <= kind.items(), setting
            continue
        # A result names the protocol settings that its policy ignored.
        reports = " ".join([*told, *changed.protocol_settings()])
        assert any(name in reports for name in setting) or path(changed) != before, setting
        if told - told_before and set(setting) == {"on_burst_lengths"}:
            assert path(changed) == before
        tried += 1
    assert tried > len(settings) / 2


def test_every_setting_is_tried():
    assert set().union(*RELAY_SETTINGS) == set(Scenario.settings())
    named = set(Mesh.settings()) - {"links", "flows", "positions"}  # positions only draw
    assert set().union(*MESH_SETTINGS) == named | LINK_KEYS | FLOW_KEYS
