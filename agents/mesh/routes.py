"""The scorer's view of the whole mesh: the work that the waiting packets will bring to each node.

Packets are taken to follow the random walk of `features`, which prefers short routes. One pass down
each flow's routes spreads its packets' *work*, their mean airtime, over the nodes that they will
occupy. One pass back sums what lies ahead of each node. This is a workload in the sense of Meyn's
*Control Techniques for Complex Networks* (2007), with nodes for the resources.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.agents.mesh.feature_table import RouteFeatures
from relay_gym.core.jit import Floats, Index, Ints, inlined
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.state import View

FADING = 0.5
"""In the sums over what is close, each further hop multiplies a term by this."""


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
    close_behind: Floats  # (flow, node): as `passing`, with `FADING` and without the node's own
    close_ahead: Floats  # (flow, node): as `ahead`, with `FADING`
    channels_ahead: Floats  # (flow, node): how far the channels are above their means, likewise
    flow_packets: Floats  # (flow + 1,): the last is the mean
    inverse_means: Floats  # (link,): 1 over the channel's mean capacity
    work: Floats  # (node,): as a share of the mean node's


def new_routes(mesh: Mesh, walk_probs: Floats, distances: Floats) -> Routes:
    """Return the steps of a walk, whose chances are shaped (link, flow), and empty arrays."""
    links, flows = np.nonzero(walk_probs)
    order = np.lexsort([-distances[mesh.graph.senders[links], flows], flows])
    rates = mesh.mean_rates()
    airtimes = np.minimum(rates[rates > 0].mean() / np.maximum(rates, 1e-9), 10)
    sums = ("passing", "ahead", "congestion", "close_behind", "close_ahead", "channels_ahead")
    return Routes(
        starts=np.searchsorted(flows[order], np.arange(len(mesh.flows) + 1)),
        links=links[order],
        probs=walk_probs[links, flows][order],
        airtimes=airtimes,
        **{name: np.zeros((len(mesh.flows), mesh.nodes)) for name in sums},
        flow_packets=np.zeros(len(mesh.flows) + 1),
        inverse_means=1 / np.maximum(mesh.mean_capacities(), 1e-9),
        work=np.zeros(mesh.nodes),
    )


@inlined
def _ends(view: View, link: Index) -> tuple[np.uint64, np.uint64]:
    return np.uint64(view.graph.senders[link]), np.uint64(view.graph.receivers[link])


@inlined
def _link_congestion(routes: Routes, link: Index, sender: Index, receiver: Index) -> float:
    return routes.airtimes[link] * (routes.work[sender] + routes.work[receiver]) / 2


@inlined
def _follow_packets(view: View, routes: Routes, flow: int, run: int) -> None:
    """Go down one flow's routes: find what comes to each node, and add it to their `work`."""
    passing, close, total = routes.passing[flow], routes.close_behind[flow], 0
    for node in range(len(passing)):
        passing[node], close[node] = view.queues[node, flow, run], 0
        total += view.queues[node, flow, run]
    routes.flow_packets[flow] = total
    for step in range(routes.starts[flow], routes.starts[flow + 1] if total else 0):
        link, prob = np.uint64(routes.links[np.uint64(step)]), routes.probs[np.uint64(step)]
        sender, receiver = _ends(view, link)
        packets = prob * passing[sender]
        passing[receiver] += packets
        close[receiver] += prob * (view.queues[sender, flow, run] + FADING * close[sender])
        routes.work[sender] += packets * routes.airtimes[link]
        routes.work[receiver] += packets * routes.airtimes[link]


@inlined
def _look_ahead(view: View, routes: Routes, flow: int, run: int) -> None:
    """Go back up one flow's routes, and sum what lies ahead of each node."""
    ahead, congestion = routes.ahead[flow], routes.congestion[flow]
    close, channels = routes.close_ahead[flow], routes.channels_ahead[flow]
    for node in range(len(ahead)):
        ahead[node] = congestion[node] = close[node] = channels[node] = 0
    for step in range(routes.starts[flow + 1] - 1, routes.starts[flow] - 1, -1):
        link, prob = np.uint64(routes.links[np.uint64(step)]), routes.probs[np.uint64(step)]
        sender, receiver = _ends(view, link)
        waiting = view.queues[receiver, flow, run]
        on_link = _link_congestion(routes, link, sender, receiver)
        above_mean = view.channels[link, run] * routes.inverse_means[link] - 1
        ahead[sender] += prob * (waiting + ahead[receiver])
        congestion[sender] += prob * (on_link + congestion[receiver])
        close[sender] += prob * (waiting + FADING * close[receiver])
        channels[sender] += prob * (above_mean + FADING * channels[receiver])


@inlined
def survey_routes(view: View, routes: Routes, run: int) -> None:
    """Fill the arrays of `routes` from one run's queues, for the flows that have packets."""
    (flows, nodes), work = routes.passing.shape, routes.work
    all_work = all_packets = 0.0
    for node in range(nodes):
        work[node] = 0
    for flow in range(flows):
        _follow_packets(view, routes, flow, run)
        all_packets += routes.flow_packets[flow]
    routes.flow_packets[flows] = all_packets / flows
    for node in range(nodes):
        all_work += work[node]
    for node in range(nodes):
        work[node] *= nodes / (all_work + 1e-9)
    for flow in range(flows):
        if routes.flow_packets[flow]:
            _look_ahead(view, routes, flow, run)


@inlined
def _squashed(value: float, scale: float) -> float:
    """Return the softsign of value / scale, which lies between −1 and 1."""
    return value / (scale + abs(value))


@inlined
def route_features(view: View, routes: Routes, link: Index, flow: int, run: int) -> RouteFeatures:
    """Return a pair's features, after `survey_routes` for this run."""
    single, (sender, receiver) = np.float32, _ends(view, link)
    left, hops = routes.congestion[flow, receiver], view.graph.hops[receiver, flow]
    gain = routes.congestion[flow, sender] - left
    detour = _link_congestion(routes, link, sender, receiver) - gain
    work = routes.work[sender] + routes.work[receiver]
    behind = routes.passing[flow, sender] - view.queues[sender, flow, run]
    own, mean = routes.flow_packets[flow], routes.flow_packets[len(routes.flow_packets) - 1]
    return RouteFeatures(
        congestion_gain=single(4 * _squashed(gain, 2) - 1),
        congestion_detour=single(3 * _squashed(detour, 0.7)),
        congestion_left=single(6 * (left - hops) / (left + hops + 1) - 0.5),
        work_at_ends=single(10 * _squashed(work, 2.5) - 5),
        packets_behind=single(4 * _squashed(behind, 2) - 1),
        packets_ahead=single(4 * _squashed(routes.ahead[flow, receiver], 2) - 1),
        work_rise=single(3 * _squashed(routes.work[receiver] - routes.work[sender], 1)),
        close_behind=single(3 * _squashed(routes.close_behind[flow, sender], 1) - 0.7),
        close_ahead=single(3 * _squashed(routes.close_ahead[flow, receiver], 1) - 0.7),
        channels_ahead=single(4 * _squashed(routes.channels_ahead[flow, receiver], 1.5)),
        channels_from_sender=single(4 * _squashed(routes.channels_ahead[flow, sender], 1.5)),
        flow_share=single(4 * (own - mean) / (own + mean + 1)),
    )
