"""What the scorer knows of a mesh before the first slot: distances, prices and expected traffic."""

from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.basis import Basis
from relay_gym.agents.mesh.canonical_form import canonical_form
from relay_gym.agents.mesh.feature_table import FixedFeatures
from relay_gym.baselines.mesh.sp_bp import distances, lengths
from relay_gym.core.jit import Floats, Ints, Singles
from relay_gym.core.sensing import LASTING, MEMORY, SIZE, laws_of
from relay_gym.mesh.description import Mesh

DETOUR_PENALTY = 3
"""The random walk takes a link with odds of exp(−penalty × detour), in mean link lengths."""


class MeshFeatures(NamedTuple):
    """The fixed features of a mesh, and the tables from which the changing ones are computed."""

    fixed: Singles  # (link * flows + flow, feature): the fields of `FixedFeatures`
    walk_probs: Floats  # (link, flow): the chance that the walk takes the link from its sender
    distances: Floats  # (node, flow): to the destination, by length
    pressure_per_packet: float  # it falls as the bias grows
    next_links: Ints  # (node, flow): the first link of the shortest route, or -1
    mean_capacities: Floats  # (link,)
    on_capacities: Floats  # (link,): the mean capacity when ON


def _walk_probs(mesh: Mesh, odds: Floats) -> Floats:
    """Return the chance that a packet at a link's sender takes it, if it picks by these odds."""
    total_odds = np.zeros(mesh.graph.hops.shape)
    np.add.at(total_odds, mesh.graph.senders, odds)
    return odds / np.maximum(total_odds[mesh.graph.senders], 1e-300)


def _walk_shares(mesh: Mesh, probs: Floats) -> tuple[Floats, Floats]:
    """Return each flow's share on each link and at each node. The walk must have no cycle."""
    graph = mesh.graph
    node_shares, arriving = np.zeros((2, *graph.hops.shape))
    arriving[graph.sources, np.arange(len(mesh.flows))] = 1
    while arriving.any():
        node_shares += arriving
        moving, arriving = arriving[graph.senders] * probs, np.zeros_like(arriving)
        np.add.at(arriving, graph.receivers, moving)
    return node_shares[graph.senders] * probs, node_shares


def _next_links(mesh: Mesh, detours: Floats, gains: Floats) -> Ints:
    """Return each node's link of least detour for each flow. The canonical order breaks ties."""
    next_links = np.full(mesh.graph.hops.shape, -1)
    for flow, detour in enumerate(detours.T):
        links = np.lexsort([canonical_form(mesh)[1], detour])
        links = links[np.isfinite(detour[links]) & (gains[links, flow] > 0)]
        nodes, first = np.unique(mesh.graph.senders[links], return_index=True)
        next_links[nodes, flow] = links[first]
    return next_links


def _softsign(values: Floats) -> Floats:
    return values / (1 + np.abs(values))


def mesh_features(mesh: Mesh, basis: Basis) -> MeshFeatures:
    """Return the features of a mesh, given its links' prices and lengths."""
    graph, rates, laws, conflicts = mesh.graph, mesh.mean_rates(), laws_of(mesh), mesh.conflicts()
    senders, receivers, hops = graph.senders, graph.receivers, graph.hops
    demands, alive = np.array(mesh.arrival_rates), rates > 0

    # Three measures of a link, and by each the distances to the destinations, as (node, flow).
    length = np.where(alive, basis.drops.astype(float), np.inf)
    prices, times = basis.prices.astype(float), lengths(mesh, "time")
    distance_left = distances(mesh, length)
    time_left = distances(mesh, times / times[alive].mean())
    cost_left = distances(mesh, np.where(alive, prices + 1e-9, np.inf))

    mean_length, gains = length[alive].mean(), distance_left[senders] - distance_left[receivers]
    usable = alive[:, None] & (hops[receivers] >= 0)
    detours = np.where(usable, length[:, None] - gains, np.inf).round(4) / mean_length
    reduced_costs = prices[:, None] - cost_left[senders] + cost_left[receivers]
    walk_probs = _walk_probs(mesh, np.exp(-DETOUR_PENALTY * detours) * (gains > 1e-9))
    link_shares, node_shares = _walk_shares(mesh, walk_probs)
    airtimes = link_shares @ demands / np.where(alive, rates, 1)
    inflows = (node_shares @ demands)[receivers]
    load = cost_left[graph.sources, np.arange(len(demands))] @ demands

    table = FixedFeatures(
        hop_gain=np.clip(hops[senders] - hops[receivers], -1, 1).astype(float),
        distance_gain=np.clip(gains / mean_length, -2, 2),
        time_gain=np.clip(time_left[senders] - time_left[receivers], -2, 2),
        detour=2 * _softsign(np.minimum(detours, 100)) - 0.5,
        reduced_cost=2 * _softsign(4 * reduced_costs * demands.sum()),
        hops_left=np.log1p(np.maximum(hops[receivers], 0)) - 1,
        is_last_hop=hops[receivers] == 0,
        cost_left=2 * _softsign(cost_left[receivers] * demands.sum()) - 0.5,
        link_share=2 * link_shares - 0.5,
        receiver_share=node_shares[receivers] - 0.5,
        price=2 * _softsign(2 * prices * demands.sum())[:, None] - 0.5,
        on_prob=3 * np.array(mesh.on_probs)[:, None] - 2,
        rate_when_on=np.log(np.clip(laws[SIZE] * graph.success_probs, 0.1, 10))[:, None],
        channel_correlation=laws[MEMORY][:, None],
        report_quality=(laws[LASTING][:, None] * (1 - 2 * mesh.sensing_error) - 1) * 2,
        conflict_degree=np.log(conflicts.sum(axis=1))[:, None] / 2 - 1,
        conflict_airtime=2 * _softsign(conflicts @ airtimes)[:, None] - 1,
        receiver_traffic=2 * _softsign(2 * inflows / rates[alive].mean())[:, None] - 1,
        constant=1,
        senses_by_ack=mesh.sensing == "ack",
        conflict_density=2 * conflicts.mean() - 1,
        load=4 * (min(load, 1.1) - 0.8),
        mean_length=np.log(mean_length) / 2 - 1,
    )
    fixed = np.stack(np.broadcast_arrays(*table), axis=-1)
    return MeshFeatures(
        fixed=fixed.reshape(-1, len(table)).astype(np.float32),
        walk_probs=walk_probs,
        distances=distance_left,
        pressure_per_packet=1 / (1 + mean_length / 8),
        next_links=_next_links(mesh, detours, gains),
        mean_capacities=np.array(mesh.mean_capacities()),
        on_capacities=laws[SIZE].copy(),
    )
