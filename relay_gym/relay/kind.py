"""The relay network, as the rest of the package knows it."""

import numpy as np

from relay_gym.core.kind import Kind
from relay_gym.relay import links, rules, state
from relay_gym.relay.capacity import capacity
from relay_gym.relay.description import NAMED, Scenario
from relay_gym.relay.load import load
from relay_gym.relay.local import RelayAccess
from relay_gym.relay.observation import RelayInterface

RELAY = Kind(
    name="relay network",
    env_id="RelayNetwork-v0",
    description=Scenario,
    named=NAMED,
    default="three-relay",
    new_state=state.new_networks,
    view_of=state.view_of,
    new_actions=lambda network, runs: np.zeros(runs, np.int64),
    restart=rules.restart,
    step=rules.step,
    track_delays=rules.track_delays,
    transmissions=links.transmissions,
    wiring=links.wiring,
    packets_per_level=lambda networks: 1,
    interface=RelayInterface,
    access=RelayAccess,
    load=load,
    least_load=lambda network: load(network).low,
    capacity=capacity,
    home=f"{__name__}:RELAY",
)
