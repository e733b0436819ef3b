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
SCRATCH = 5  # working space for the rules, which means nothing between slots


class View(NamedTuple):
    """All that a scheduler may see under full sensing. Its arrays are read-only."""

    queues: Ints  # Q_i
    relayed: Ints  # R_i; row 0, the source's, is always 0
    channels: Ints  # s_i: 1 for ON


class SensedView(NamedTuple):
    """All that a scheduler may see under partial sensing. Its arrays are read-only."""

    queues: Ints
    relayed: Ints
    channels: Floats  # beliefs: the chance that each is ON
    seen: Ints | None  # (2, node, run): the last reports, and their ages


RelayView = View | SensedView
"""Either view. A kernel is compiled for each, from the same source."""


class Networks(NamedTuple):
    """The whole state of a batch. `core.protocols.State` describes the shared fields."""

    queues: Ints
    relayed: Ints
    channels: Ints
    arrivals: Ints  # in the slot just played
    outcome: Ints  # (row, run)
    random: Words  # (4, run)
    traffic: Traffic
    knowledge: ChannelKnowledge | None


def new_networks(scenarios: Sequence[Scenario]) -> Networks:
    """Return a batch with a run for each scenario. Call `rules.restart` before its first slot."""
    runs = len(scenarios)
    queues, relayed, channels, arrivals = np.zeros((4, scenarios[0].nodes, runs), np.int64)
    outcome, random = np.zeros((SCRATCH + 1, runs), np.int64), new_streams(runs)
    traffic, knowledge = new_traffic(scenarios), new_knowledge(scenarios)
    return Networks(queues, relayed, channels, arrivals, outcome, random, traffic, knowledge)


def view_of(networks: Networks) -> RelayView:
    """Return the scheduler's view, which shares the batch's arrays and so stays up to date."""
    queues, relayed, knowledge = networks.queues, networks.relayed, networks.knowledge
    if knowledge is None:
        return View(*map(read_only, (queues, relayed, networks.channels)))
    return SensedView(*map(read_only, (queues, relayed, knowledge.beliefs, knowledge.seen)))
