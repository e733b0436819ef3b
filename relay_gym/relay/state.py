"""The state of a batch of networks. Arrays are int64, shaped (node, run) unless noted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.core.observing import FORWARDED, read_only
from relay_gym.core.sensing import ChannelKnowledge, new_knowledge
from relay_gym.core.streams import new_streams
from relay_gym.core.traffic import Traffic, new_traffic
from relay_gym.relay.description import Scenario

# Rows of `Networks.outcome`, beyond those that every kind has.
RECEIVER = FORWARDED  # the relay that the source forwarded to, or 0
FROM_RELAYED = 4  # 1 if a relay delivered a packet of the source's
SPARE = 5  # scratch


class View(NamedTuple):
    """All that a scheduler may see. It cannot write to it."""

    queues: Ints  # Q_i
    relayed: Ints  # R_i; row 0, the source's, is always 0
    channels: Ints  # s_i: 1 for ON


class SensedView(NamedTuple):
    """The view under partial sensing."""

    queues: Ints
    relayed: Ints
    channels: Floats  # beliefs
    seen: Ints | None  # (2, node, run): the last reports, and their ages


class Networks(NamedTuple):
    queues: Ints
    relayed: Ints
    channels: Ints
    arrivals: Ints  # in the slot just played
    outcome: Ints  # (row, run)
    random: Words  # (4, run)
    traffic: Traffic
    knowledge: ChannelKnowledge | None


def new_networks(scenarios: Sequence[Scenario]) -> Networks:
    """One run for each scenario. `rules.restart` must key a run before its first slot."""
    runs = len(scenarios)
    queues, relayed, channels, arrivals = np.zeros((4, scenarios[0].nodes, runs), np.int64)
    outcome = np.zeros((SPARE + 1, runs), np.int64)
    return Networks(
        queues,
        relayed,
        channels,
        arrivals,
        outcome,
        new_streams(runs),
        new_traffic(scenarios),
        new_knowledge(scenarios),
    )


def view_of(networks: Networks) -> View | SensedView:
    queues, relayed, knowledge = networks.queues, networks.relayed, networks.knowledge
    if knowledge is None:
        return View(*map(read_only, (queues, relayed, networks.channels)))
    return SensedView(*map(read_only, (queues, relayed, knowledge.beliefs, knowledge.seen)))
