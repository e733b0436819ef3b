"""The scorer's view of the whole mesh: the work that the waiting packets will bring to each node.

Packets are taken to follow the random walk of `features`, which prefers short routes. One pass down
each flow's routes spreads its packets' *work*, their mean airtime, over the nodes that they will
occupy. One pass back sums what lies ahead of each node. This is a workload in the sense of Meyn's
*Control Techniques for Complex Networks* (2007), with nodes for the resources.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.feature_table import RouteFeatures
from relay_gym.core.jit import Floats, Ints, inlined
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.state import View


class Routes(NamedTuple):
    """The walk's steps, and for one run the packets and the work along them.

    A *step* is a link that the walk of one flow may take. A flow's steps are listed from the
    senders furthest from its destination to the nearest.
    """

    starts: Ints  # (flow + 1,): where each flow's steps begin
    links: Ints  # (step,)
    probs: Floats  # (step,): the chance that a packet at the link's sender takes it
    airtimes: Floats  # (link,): the mean slots to send a packet, as a share of the mean link's
    passing: Floats  # (flow, node): the packets that are at the node, or will come to it
    ahead: Floats  # (flow, node): the packets that one at the node has before it
    congestion: Floats  # (flow, node): the sum of airtime × work over the links before it
    work: Floats  # (node,): as a share of the mean node's


def new_routes(mesh: Mesh, walk_probs: Floats, distances: Floats) -> Routes:
    """Return the steps of a walk, whose chances are shaped (link, flow), and empty arrays."""
    links, flows = np.nonzero(walk_probs)
    order = np.lexsort([-distances[mesh.graph.senders[links], flows], flows])
    rates = mesh.mean_rates()
    airtimes = np.minimum(rates[rates > 0].mean() / np.maximum(rates, 1e-9), 10)
    passing, ahead, congestion = np.zeros((3, len(mesh.flows), mesh.nodes))
    return Routes(
        starts=np.searchsorted(flows[order], np.arange(len(mesh.flows) + 1)),
        links=links[order],
        probs=walk_probs[links, flows][order],
        airtimes=airtimes,
        passing=passing,
        ahead=ahead,
        congestion=congestion,
        work=np.zeros(mesh.nodes),
    )


@inlined
def _ends(view: View, link: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(view.graph.senders[link]), np.uint64(view.graph.receivers[link])


@inlined
def _link_congestion(routes: Routes, link: int, sender: int, receiver: int) -> float:
    return routes.airtimes[link] * (routes.work[sender] + routes.work[receiver]) / 2


@inlined
def survey_routes(view: View, routes: Routes, run: int) -> None:
    """Fill the arrays of `routes` from one run's queues."""
    (flows, nodes), work, total = routes.passing.shape, routes.work, 0.0
    for node in range(nodes):
        work[node] = 0
    for flow in range(flows):
        passing = routes.passing[flow]
        for node in range(nodes):
            passing[node] = view.queues[node, flow, run]
            routes.ahead[flow, node] = routes.congestion[flow, node] = 0
        for step in range(routes.starts[flow], routes.starts[flow + 1]):
            link = np.uint64(routes.links[np.uint64(step)])
            sender, receiver = _ends(view, link)
            packets = passing[sender] * routes.probs[np.uint64(step)]
            airtime = packets * routes.airtimes[link]
            passing[receiver] += packets
            work[sender] += airtime
            work[receiver] += airtime
            total += 2 * airtime
    for node in range(nodes):
        work[node] *= nodes / (total + 1e-9)
    for flow in range(flows):
        ahead, congestion = routes.ahead[flow], routes.congestion[flow]
        for step in range(routes.starts[flow + 1] - 1, routes.starts[flow] - 1, -1):
            link, prob = np.uint64(routes.links[np.uint64(step)]), routes.probs[np.uint64(step)]
            sender, receiver = _ends(view, link)
            on_link = _link_congestion(routes, link, sender, receiver)
            ahead[sender] += prob * (view.queues[receiver, flow, run] + ahead[receiver])
            congestion[sender] += prob * (on_link + congestion[receiver])


@inlined
def route_features(view: View, routes: Routes, link: int, flow: int, run: int) -> RouteFeatures:
    """Return a pair's features, after `survey_routes` for this run."""
    single, (sender, receiver) = np.float32, _ends(view, link)
    left, hops = routes.congestion[flow, receiver], view.graph.hops[receiver, flow]
    gain = routes.congestion[flow, sender] - left
    detour = _link_congestion(routes, link, sender, receiver) - gain
    work = routes.work[sender] + routes.work[receiver]
    behind = routes.passing[flow, sender] - view.queues[sender, flow, run]
    ahead = routes.ahead[flow, receiver]
    return RouteFeatures(
        congestion_gain=single(4 * gain / (2 + abs(gain)) - 1),
        congestion_detour=single(3 * detour / (0.7 + abs(detour))),
        congestion_left=single(6 * (left - hops) / (left + hops + 1) - 0.5),
        work_at_ends=single(10 * work / (work + 2.5) - 5),
        packets_behind=single(4 * behind / (behind + 2) - 1),
        packets_ahead=single(4 * ahead / (ahead + 2) - 1),
    )
