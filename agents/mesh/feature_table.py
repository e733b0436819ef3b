"""The inputs of the scorer's neural network, for one pair of link and flow.

Each table's fields are the rows of a weight matrix, in order. So a field is never moved or removed,
and its formula never changes. New features go into a table of their own, which agents that were
saved without its matrix do not compute.

Every feature is shifted and scaled to lie roughly between −2 and 2, which the descriptions leave
out. None is the index of a node, link or flow, so one set of weights serves any mesh.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats


class FixedFeatures(NamedTuple):
    """The features that depend on the mesh alone. `features.mesh_features` makes them.

    Each broadcasts to the shape (link, flow). A link's *length* includes the bias of `tuned`, and
    its *price* is a dual variable of the linear program for the load. *Expected* traffic is that of
    a random walk which prefers short routes.
    """

    # Of the pair.
    hop_gain: Floats
    """Whether the link takes a packet a hop nearer to its destination, or further away."""
    distance_gain: Floats
    """How much nearer it takes the packet, by length."""
    time_gain: Floats
    """How much nearer it takes the packet, by mean transmission time."""
    detour: Floats
    """How much longer the best route through the link is than the shortest one."""
    reduced_cost: Floats
    """How much dearer the best route through the link is than the cheapest one."""
    hops_left: Floats
    """The logarithm of the hops from the receiver to the destination."""
    is_last_hop: Floats
    """Whether the receiver is the destination."""
    cost_left: Floats
    """The price of the cheapest route from the receiver to the destination."""
    link_share: Floats
    """The share of the flow that is expected to cross the link."""
    receiver_share: Floats
    """The share of the flow that is expected to reach the receiver."""

    # Of the link.
    price: Floats
    """The link's price, which is high at a bottleneck."""
    on_prob: Floats
    """The probability that its channel is ON."""
    rate_when_on: Floats
    """The logarithm of the mean packets that it delivers in a slot when it is ON."""
    channel_correlation: Floats
    """The correlation of its channel from one slot to the next."""
    report_quality: Floats
    """How well a late or noisy report tells the state of its channel."""
    conflict_degree: Floats
    """The logarithm of the number of links that it conflicts with, itself included."""
    conflict_airtime: Floats
    """The share of slots that those links need for their expected traffic, summed."""
    receiver_traffic: Floats
    """The expected traffic of all flows into its receiver."""

    # Of the mesh.
    constant: float
    """Always 1, so its weights are the hidden layer's biases."""
    senses_by_ack: float
    """Whether the scheduler learns of channels from acknowledgements."""
    conflict_density: float
    """The share of pairs of links that conflict."""
    load: float
    """The load, as the price of sending all flows by their cheapest routes."""
    mean_length: float
    """The logarithm of the mean length of a link."""


class ChangingFeatures(NamedTuple):
    """The features that change from slot to slot. `scorer._changing_features` makes them.

    A node's *queue* counts all its packets for the flow's destination. A pair's *weight* is its
    expected rate times its pressure, or 0 if that is negative, and a link's is that of its best
    pair. A *channel* is the packets that the link can carry, or under partial sensing their belief.
    """

    sender_queue: np.float32
    """The logarithm of the sender's queue."""
    receiver_queue: np.float32
    """The logarithm of the receiver's queue."""
    inverse_sender_queue: np.float32
    """The reciprocal of the sender's queue, which tells the shortest queues apart."""
    receiver_has_packets: np.float32
    """Whether the receiver's queue has a packet."""
    sender_other_packets: np.float32
    """The logarithm of the sender's packets for other destinations."""
    receiver_other_packets: np.float32
    """The logarithm of the receiver's packets for other destinations."""
    channel: np.float32
    """The link's channel, as a share of its mean when ON."""
    channel_above_mean: np.float32
    """How far the link's channel is above its mean."""
    pressure: np.float32
    """The pair's pressure."""
    conflicting_weight: np.float32
    """The total weight of the links that conflict with this one."""
    lead_over_conflicts: np.float32
    """How far the pair's weight is above that of the heaviest of those links."""
    lead_over_best_link: np.float32
    """The pair's weight less the flow's greatest on any link from the sender, so at most 0."""
    next_queue: np.float32
    """The logarithm of the queue one hop beyond the receiver, on the shortest route."""
    next_channel: np.float32
    """How far the channel of that hop is above its mean."""
    shortest_route_channel: np.float32
    """How far the channel of the sender's first link on its shortest route is above its mean."""
    receiver_weight: np.float32
    """The greatest weight of a link from the receiver."""
    link_fill: np.float32
    """How much of the link's mean capacity when ON the flow's packets at the sender would fill."""
    backlog: np.float32
    """The packets in the whole mesh, for each flow."""


class RouteFeatures(NamedTuple):
    """The features that look along whole routes. `routes.route_features` makes them.

    A node's *work* is the airtime that all waiting packets will need of it. A link's *congestion*
    is its airtime times the work at its ends, and a route's is the sum over its links.
    """

    congestion_gain: np.float32
    """How much less congestion lies ahead of the receiver than of the sender."""
    congestion_detour: np.float32
    """How much more lies on the way through this link than on the sender's usual ways."""
    congestion_left: np.float32
    """The congestion ahead of the receiver, for each hop."""
    work_at_ends: np.float32
    """The work of the sender and the receiver."""
    packets_behind: np.float32
    """The flow's packets that will come to the sender."""
    packets_ahead: np.float32
    """The flow's packets that wait on the way on from the receiver."""
    work_rise: np.float32
    """How much more work the receiver has than the sender."""
    close_behind: np.float32
    """The packets behind the sender, where each counts for less the further back it is."""
    close_ahead: np.float32
    """The packets ahead of the receiver, likewise."""
    channels_ahead: np.float32
    """How far the channels on from the receiver are above their means, likewise."""
    channels_from_sender: np.float32
    """The same from the sender."""
    flow_share: np.float32
    """The flow's packets in the whole mesh, against those of the mean flow."""


class LossFeatures(NamedTuple):
    """The features of a lossy mesh. `scorer._loss_features` makes them.

    The *slots to spare* are those left to the sender's most urgent packet, less the hops that it
    would have to go from the receiver.
    """

    urgency: np.float32
    """The reciprocal of the slots to spare."""
    slack: np.float32
    """The slots to spare, for each hop to go."""
    receiver_urgency: np.float32
    """The urgency of the receiver's most urgent packet."""
    is_source: np.float32
    """Whether the sender is the flow's source."""
    sender_fill: np.float32
    """The reciprocal of the room in the sender's queue, plus 1."""
    receiver_fill: np.float32
    """The reciprocal of the room in the receiver's queue."""
