"""Exact schedules under node interference, as maximum-weight matchings.

When links conflict only by having a node in common, a schedule is a matching of the nodes. This
is Edmonds's blossom algorithm (1965) in its primal-dual form, which takes polynomial time.

Each node has a price (its dual variable), such that the prices of a link's two ends add up to at
least its weight. A link is *tight* if they add up to just its weight. A matching of tight links
is the best one as soon as every unmatched node has the price 0. So each unmatched node with a
price grows a tree of tight links, which are out of the matching and in it by turns, until it
finds a partner or some price falls to 0. A *blossom* is an odd cycle in that tree. It is shrunk to
one node, with a price of its own, and is opened again when that price is 0.

Only links with a positive weight take part, so the cost follows the packets, not the mesh's size.
NetworkX has this algorithm too, and the tests compare with it, but a kernel cannot call it.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, inlined, kernel
from relay_gym.mesh.graph import Graph

NONE = -1
OUTER, INNER, FREE = 1, -1, 0
"""A vertex's place in the tree: at an even depth, at an odd one, or not in it."""
WEIGHT_BITS = 57
"""Weights become whole numbers of this many bits, so that tightness is tested without rounding."""


class Matcher(NamedTuple):
    """Working space for one run at a time.

    A *vertex* is a node or a blossom, and blossoms are numbered after the nodes. Each link that
    bids is two *arcs*, one each way, so that `arc ^ 1` is the reverse of `arc`.
    """

    senders: Ints  # (link,)
    receivers: Ints  # (link,)
    tails: Ints  # (arc,): the node that it leaves
    weights: Ints  # (arc,): an even number
    first_arcs: Ints  # (node,): the start of the list of its arcs
    next_arcs: Ints  # (arc,): the next in that list
    prices: Ints  # (vertex,)
    parents: Ints  # (vertex,): the blossom right around it
    outermost: Ints  # (vertex,): the largest blossom around it, or itself
    first_children: Ints  # (vertex,): a vertex on a blossom's cycle; NONE if the number is unused
    next_children: Ints  # (vertex,): the next vertex on its parent's cycle
    cycle_arcs: Ints  # (vertex,): the arc to that one
    mates: Ints  # (vertex,): of an outermost vertex, the matched arc that leaves it
    bases: Ints  # (vertex,): of an outermost vertex, its one node that is not matched within it
    labels: Ints  # (vertex,): of an outermost vertex, OUTER, INNER or FREE
    tree_arcs: Ints  # (vertex,): of an outermost vertex in the tree, the arc towards the root
    tree: Ints  # (vertex,): a list of the tree's vertices, with those inside its blossoms


def new_matcher(graph: Graph) -> Matcher:
    """Return the working space for a mesh."""
    nodes = len(graph.hops)
    arcs, vertices = 2 * len(graph.senders), 2 * nodes
    lengths = {"tails": arcs, "weights": arcs, "next_arcs": arcs, "first_arcs": nodes}
    matcher = Matcher(
        graph.senders.copy(),
        graph.receivers.copy(),
        *(np.full(lengths.get(name, vertices), NONE, np.int64) for name in Matcher._fields[2:]),
    )
    matcher.labels[:] = FREE
    return matcher


@inlined
def _head(matcher: Matcher, arc: int) -> int:
    """Return the outermost vertex that the arc enters."""
    return matcher.outermost[matcher.tails[arc ^ 1]]


@inlined
def _match(matcher: Matcher, vertex: int, arc: int) -> None:
    matcher.mates[vertex], matcher.bases[vertex] = arc, matcher.tails[arc]


@kernel
def _build_graph(matcher: Matcher, weights: Floats, links: Ints, count: int) -> None:
    """Make the arcs of these links, with nothing matched, and set the first prices.

    A node that only receives starts at 0, so that it needs no search. Two senders share a weight.
    """
    greatest = 0.0
    for index in range(count):
        link = links[index]
        greatest = max(greatest, weights[link])
        for node in (matcher.senders[link], matcher.receivers[link]):
            matcher.first_arcs[node] = matcher.mates[node] = NONE
            matcher.outermost[node] = matcher.bases[node] = node
            matcher.prices[node] = 0
    for index in range(count):
        matcher.prices[matcher.senders[links[index]]] = 1
    shift = WEIGHT_BITS - math.frexp(greatest)[1]
    for index in range(count):
        link = links[index]
        sender, receiver = matcher.senders[link], matcher.receivers[link]
        weight = 2 * max(1, int(math.ldexp(weights[link], shift)))
        share = weight // 2 if matcher.prices[receiver] else 0
        matcher.prices[sender] = max(matcher.prices[sender], weight - share)
        matcher.prices[receiver] = max(matcher.prices[receiver], share)
        for arc, node in ((2 * index, sender), (2 * index + 1, receiver)):
            matcher.tails[arc], matcher.weights[arc] = node, weight
            matcher.next_arcs[arc], matcher.first_arcs[node] = matcher.first_arcs[node], arc


@kernel
def _add_to_tree(matcher: Matcher, size: int, vertex: int, label: int, arc: int) -> int:
    """Put the vertex and all inside it at the end of the tree's list, and return its new size."""
    matcher.labels[vertex], matcher.tree_arcs[vertex] = label, arc
    matcher.tree[size] = vertex
    place, size = size, size + 1
    while place < size:
        child = first = matcher.first_children[matcher.tree[place]]
        while child != NONE:
            matcher.tree[size], size = child, size + 1
            child = NONE if matcher.next_children[child] == first else matcher.next_children[child]
        place += 1
    return size


@kernel
def _next_event(matcher: Matcher, size: int) -> tuple[int, int, int]:
    """Find how far the outer prices can fall, and what then stops them.

    Returns:
        The fall; the vertex whose price then is 0, or NONE; the arc that then is tight, or NONE.
    """
    least, found_vertex, found_arc = 1 << 62, NONE, NONE
    for place in range(size - 1, -1, -1):  # The newest are the likeliest to have a tight arc.
        vertex = matcher.tree[place]
        outermost, price = matcher.outermost[vertex], matcher.prices[vertex]
        if matcher.first_children[vertex] != NONE:
            if vertex == outermost and matcher.labels[vertex] == INNER and price // 2 < least:
                least, found_vertex, found_arc = price // 2, vertex, NONE
        elif matcher.labels[outermost] == OUTER:
            if price < least:
                least, found_vertex, found_arc = price, vertex, NONE
            arc = matcher.first_arcs[vertex]
            while arc != NONE:
                other = _head(matcher, arc)
                if other != outermost and matcher.labels[other] != INNER:
                    slack = price + matcher.prices[matcher.tails[arc ^ 1]] - matcher.weights[arc]
                    fall = slack // 2 if matcher.labels[other] == OUTER else slack
                    if fall < least:
                        least, found_vertex, found_arc = fall, NONE, arc
                arc = matcher.next_arcs[arc]
        if least == 0:
            break
    return least, found_vertex, found_arc


@kernel
def _change_prices(matcher: Matcher, size: int, fall: int) -> None:
    """Lower the outer nodes' prices and raise the inner ones', so the tree's arcs stay tight."""
    for place in range(size):
        vertex = matcher.tree[place]
        change = fall * matcher.labels[matcher.outermost[vertex]]
        if matcher.first_children[vertex] == NONE:
            matcher.prices[vertex] -= change
        elif matcher.parents[vertex] == NONE:
            matcher.prices[vertex] += 2 * change


@kernel
def _flip_path(matcher: Matcher, vertex: int) -> None:
    """Swap matched and unmatched arcs from this outer vertex to the root, which gains a mate."""
    while matcher.tree_arcs[vertex] != NONE:
        inner = _head(matcher, matcher.tree_arcs[vertex])
        arc = matcher.tree_arcs[inner]
        vertex = _head(matcher, arc)
        _match(matcher, inner, arc)
        _match(matcher, vertex, arc ^ 1)


@kernel
def _shrink(matcher: Matcher, size: int, arc: int) -> int:
    """Make a blossom of the odd cycle that this arc closes, and return the tree's new size."""
    blossom = len(matcher.first_arcs)
    while matcher.first_children[blossom] != NONE:
        blossom += 1
    left, right = _head(matcher, arc ^ 1), _head(matcher, arc)

    # The cycle's base is where the ways from both ends to the root meet.
    vertex = left
    while matcher.tree_arcs[vertex] != NONE:
        matcher.parents[vertex] = blossom
        vertex = _head(matcher, matcher.tree_arcs[vertex])
    matcher.parents[vertex] = blossom
    base = right
    while matcher.parents[base] != blossom:
        matcher.parents[base] = blossom
        above = _head(matcher, matcher.tree_arcs[base])
        matcher.next_children[base], matcher.cycle_arcs[base] = above, matcher.tree_arcs[base]
        base = above
    vertex = base
    while matcher.tree_arcs[vertex] != NONE:
        vertex = _head(matcher, matcher.tree_arcs[vertex])
        matcher.parents[vertex] = NONE

    # The cycle runs down from the base to the left end, over the arc, and up from the right end.
    matcher.next_children[left], matcher.cycle_arcs[left] = right, arc
    while left != base:
        above = _head(matcher, matcher.tree_arcs[left])
        matcher.next_children[above], matcher.cycle_arcs[above] = left, matcher.tree_arcs[left] ^ 1
        left = above

    matcher.first_children[blossom], matcher.outermost[blossom] = base, blossom
    matcher.mates[blossom], matcher.bases[blossom] = matcher.mates[base], matcher.bases[base]
    matcher.labels[blossom], matcher.tree_arcs[blossom] = OUTER, matcher.tree_arcs[base]
    matcher.prices[blossom] = 0
    for place in range(size):
        if matcher.parents[matcher.outermost[matcher.tree[place]]] == blossom:
            matcher.outermost[matcher.tree[place]] = blossom
    matcher.tree[size] = blossom
    return size + 1


@kernel
def _open(matcher: Matcher, blossom: int) -> None:
    """Undo an outermost blossom: its base keeps its mate, and the rest of its cycle pairs off."""
    base = matcher.bases[blossom]
    while matcher.parents[base] != blossom:
        base = matcher.parents[base]
    matcher.mates[base], matcher.bases[base] = matcher.mates[blossom], matcher.bases[blossom]
    matcher.parents[base] = matcher.first_children[blossom] = NONE
    child = matcher.next_children[base]
    while child != base:
        partner = matcher.next_children[child]
        _match(matcher, child, matcher.cycle_arcs[child])
        _match(matcher, partner, matcher.cycle_arcs[child] ^ 1)
        matcher.parents[child] = matcher.parents[partner] = NONE
        child = matcher.next_children[partner]


@inlined
def _find_outermost(matcher: Matcher, vertex: int) -> int:
    while matcher.parents[vertex] != NONE:
        vertex = matcher.parents[vertex]
    return vertex


@kernel
def _open_around(matcher: Matcher, vertex: int, even_with_price: bool) -> None:
    """Open the blossoms around a vertex from the outside in, up to the first that has a price."""
    while matcher.parents[vertex] != NONE:
        blossom = _find_outermost(matcher, vertex)
        if matcher.prices[blossom] > 0 and not even_with_price:
            break
        _open(matcher, blossom)


@kernel
def _grow_tree(matcher: Matcher, root: int) -> None:
    """Search from an unmatched node, until it is settled or an inner blossom has to be opened."""
    size = _add_to_tree(matcher, 0, matcher.outermost[root], OUTER, NONE)
    while True:
        fall, vertex, arc = _next_event(matcher, size)
        if fall:
            _change_prices(matcher, size, fall)
        if arc == NONE:
            if matcher.first_children[vertex] == NONE:  # This node may go unmatched instead.
                outer = matcher.outermost[vertex]
                _flip_path(matcher, outer)
                matcher.mates[outer], matcher.bases[outer] = NONE, vertex
            break
        outer, other = _head(matcher, arc ^ 1), _head(matcher, arc)
        mate = matcher.mates[other]
        if matcher.labels[other] == OUTER:
            size = _shrink(matcher, size, arc)
        elif mate != NONE:
            size = _add_to_tree(matcher, size, other, INNER, arc ^ 1)
            size = _add_to_tree(matcher, size, _head(matcher, mate), OUTER, mate ^ 1)
        else:  # An augmenting path.
            _flip_path(matcher, outer)
            _match(matcher, outer, arc)
            _match(matcher, other, arc ^ 1)
            break
    for place in range(size):
        _open_around(matcher, matcher.tree[place], False)
    for place in range(size):
        vertex = matcher.tree[place]
        matcher.labels[vertex], matcher.outermost[vertex] = FREE, _find_outermost(matcher, vertex)


@kernel
def best_matching(matcher: Matcher, weights: Floats, links: Ints, count: int) -> int:
    """Keep, of the first `count` links, the heaviest set in which no two share a node.

    Args:
        matcher: The working space.
        weights: One for each link of the mesh. Those of the listed links are positive.
        links: The list. The chosen links move to its front, and keep their order.
        count: The length of the list.

    Returns:
        How many links were chosen.
    """
    _build_graph(matcher, weights, links, count)
    for index in range(count):
        root = matcher.tails[2 * index]
        while matcher.prices[root] > 0:
            vertex = matcher.outermost[root]
            if matcher.mates[vertex] != NONE or matcher.bases[vertex] != root:
                break
            _grow_tree(matcher, root)
    for arc in range(2 * count):
        _open_around(matcher, matcher.tails[arc], True)
    chosen = 0
    for index in range(count):
        if matcher.mates[matcher.tails[2 * index]] == 2 * index:
            links[chosen] = links[index]
            chosen += 1
    return chosen
