"""The state of a batch of meshes. Arrays are int64, with runs along the last axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.jit import Ints, Words
from relay_gym.core.observing import read_only
from relay_gym.core.sensing import ChannelKnowledge, new_knowledge
from relay_gym.core.streams import HALF_RANGE, new_streams
from relay_gym.core.traffic import Traffic, new_traffic
from relay_gym.mesh.graph import Graph

# Rows of `Meshes.outcome`, beyond those that every kind has.
PROGRESS = 4  # the fall in the hops that all packets still have to go
SPARE = 5  # scratch

# Actions are a *schedule*, shaped (link + 1, run): each run's transmissions in their order, as
# link * STRIDE + flow, and then END.
STRIDE = 256
END = -1


class View(NamedTuple):
    """All that a scheduler may see. It cannot write to it."""

    queues: Ints  # (node, flow, run)
    channels: Ints  # (link, run): the packets that each can carry; or beliefs, as floats
    graph: Graph
    seen: Ints | None  # (2, link, run): under partial sensing, the last reports and their ages


class Meshes(NamedTuple):
    queues: Ints  # (node, flow, run)
    channels: Ints  # (link, run)
    arrivals: Ints  # (flow, run): the batches that came in the slot just played
    works: Ints  # (link, run): 0 if a transmission in that slot failed, or would have
    sent: Ints  # its schedule
    moved: Ints  # like `sent`: the packets that each transmission moved
    outcome: Ints  # (row, run)
    random: Words  # (4, run)
    traffic: Traffic
    knowledge: ChannelKnowledge | None
    graph: Graph
    capacities: Ints  # (link,)
    success_chances: Ints  # (link,): scaled by HALF_RANGE
    batches: Ints  # (flow,)


def new_schedule(mesh: Any, runs: int) -> Ints:
    return np.full((len(mesh.links) + 1, runs), END, np.int64)


def new_meshes(scenarios: Sequence[Any]) -> Meshes:
    """One run for each mesh. `rules.restart` must key a run before its first slot."""
    mesh, runs = scenarios[0], len(scenarios)
    links, flows = len(mesh.links), len(mesh.flows)
    return Meshes(
        queues=np.zeros((mesh.nodes, flows, runs), np.int64),
        channels=np.zeros((links, runs), np.int64),
        arrivals=np.zeros((flows, runs), np.int64),
        works=np.ones((links, runs), np.int64),
        sent=new_schedule(mesh, runs),
        moved=np.zeros((links, runs), np.int64),
        outcome=np.zeros((SPARE + 1, runs), np.int64),
        random=new_streams(runs),
        traffic=new_traffic(scenarios),
        knowledge=new_knowledge(scenarios),
        graph=mesh.graph,
        capacities=np.array([link.capacity for link in mesh.links], np.int64),
        success_chances=np.rint(mesh.graph.success_probs * HALF_RANGE).astype(np.int64),
        batches=np.array([flow.batch for flow in mesh.flows], np.int64),
    )


def fixed(graph: Graph) -> Graph:
    return Graph(*map(read_only, graph))


def view_of(meshes: Meshes) -> View:
    queues, graph, knowledge = read_only(meshes.queues), fixed(meshes.graph), meshes.knowledge
    if knowledge is None:
        return View(queues, read_only(meshes.channels), graph, None)
    return View(queues, read_only(knowledge.beliefs), graph, read_only(knowledge.seen))
