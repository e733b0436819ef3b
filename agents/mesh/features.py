"""What the scorer knows of a mesh before it starts: distances, prices and likely traffic."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.canonical import canonical
from relay_gym.baselines.mesh.sp_bp import distances, lengths
from relay_gym.core.jit import Floats, Ints, Singles
from relay_gym.core.sensing import LASTING, MEMORY, SIZE, laws_of
from relay_gym.mesh.description import Mesh

FIXED = 23


class MeshFeatures(NamedTuple):
    inputs: Singles  # (link * flows + flow, FIXED)
    distance_bias: Floats  # (link, flow)
    level: float  # the unit of pressure, which grows with the bias
    onward: Ints  # (node, flow): the first link of the shortest way, or -1
    means: Floats  # (link,): the mean capacity
    sizes: Floats  # (link,): the same when ON


def _visits(mesh: Mesh, appeal: Floats) -> tuple[Floats, Floats]:
    """The share of a flow on each link and at each node, if packets pick links by their appeal."""
    graph, flows = mesh.graph, np.arange(len(mesh.flows))
    total, visits, here = np.zeros((3, *graph.hops.shape))
    np.add.at(total, graph.senders, appeal)
    chances, here[graph.sources, flows] = appeal / np.maximum(total[graph.senders], 1e-300), 1
    while here.any():
        visits, moving, here = visits + here, here[graph.senders] * chances, np.zeros_like(here)
        np.add.at(here, graph.receivers, moving)
    return visits[graph.senders] * chances, visits


def _squashed(values: Floats) -> Floats:
    return values / (1 + np.abs(values))


def mesh_features(mesh: Mesh, footing: Mapping[str, Singles]) -> MeshFeatures:
    graph, rates, laws = mesh.graph, mesh.mean_rates(), laws_of(mesh)
    senders, receivers, demand = graph.senders, graph.receivers, np.array(mesh.arrival_rates)
    times, alive = lengths(mesh, "time"), rates > 0
    prices, length = (
        footing["prices"].astype(float),
        np.where(alive, footing["drops"].astype(float), np.inf),
    )
    unit, far, soon = (
        length[alive].mean(),
        distances(mesh, length),
        distances(mesh, times / times[alive].mean()),
    )
    cost = distances(mesh, np.where(alive, prices + 1e-9, np.inf))
    gain, usable = far[senders] - far[receivers], alive[:, None] & (graph.hops[receivers] >= 0)
    detour = np.where(usable, length[:, None] - gain, np.inf).round(4) / unit
    share, visits = _visits(mesh, np.exp(-3 * detour) * (gain > 1e-9))
    conflicts, busy = mesh.conflicts(), share @ demand / np.where(alive, rates, 1)
    onward = np.full(graph.hops.shape, -1)
    for flow, column in enumerate(detour.T):
        links = np.lexsort([canonical(mesh)[1], column])
        links = links[np.isfinite(column[links]) & (gain[links, flow] > 0)]
        nodes, first = np.unique(senders[links], return_index=True)
        onward[nodes, flow] = links[first]
    by_pair = [
        np.clip(graph.hops[senders] - graph.hops[receivers], -1, 1),
        np.clip(gain / unit, -2, 2),
        np.clip(soon[senders] - soon[receivers], -2, 2),
        2 * _squashed(np.minimum(detour, 100)) - 0.5,
        2 * _squashed(4 * (prices[:, None] - cost[senders] + cost[receivers]) * demand.sum()),
        np.log1p(np.maximum(graph.hops[receivers], 0)) - 1,
        graph.hops[receivers] == 0,
        2 * _squashed(cost[receivers] * demand.sum()) - 0.5,
        2 * share - 0.5,
        visits[receivers] - 0.5,
    ]
    by_link = [
        2 * _squashed(2 * prices * demand.sum()) - 0.5,
        3 * np.array(mesh.on_probs) - 2,
        np.log(np.clip(laws[SIZE] * graph.success_probs, 0.1, 10)),
        laws[MEMORY],
        (laws[LASTING] * (1 - 2 * mesh.sensing_error) - 1) * 2,
        np.log(conflicts.sum(axis=1)) / 2 - 1,
        2 * _squashed(conflicts @ busy) - 1,
        2 * _squashed(2 * (visits @ demand)[receivers] / rates[alive].mean()) - 1,
    ]
    load = cost[graph.sources, np.arange(len(demand))] @ demand
    overall = [
        1,
        mesh.sensing == "ack",
        2 * conflicts.mean() - 1,
        4 * (min(load, 1.1) - 0.8),
        np.log(unit) / 2 - 1,
    ]
    columns = np.broadcast_arrays(*by_pair, *(each[:, None] for each in by_link), *overall)
    inputs = np.stack(columns, axis=-1).reshape(-1, FIXED).astype(np.float32)
    distance_bias, means = np.ascontiguousarray(gain), np.array(mesh.mean_capacities())
    return MeshFeatures(inputs, distance_bias, 1 + unit / 8, onward, means, laws[SIZE].copy())
