"""The inputs of the scorer's neural network, for one pair of link and flow.

Each table's fields are the rows of a weight matrix, in order. So a field is never moved or removed,
and its formula never changes. To add a feature, append a field, and give it a value where its table
is made. Weights that were saved before then need a row of zeros for it, and play as they did.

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
