"""The best set of links without conflicts, by a zero-suppressed decision diagram (Minato, 1993).

The diagram holds every such set. Links are decided in a fixed order. A node of the diagram stands
for the links that are still free: the first of them is either skipped, or is taken and rules out
those that it conflicts with. One pass over the nodes then finds the best set for any weights.
Meshes that lie in a plane have small diagrams.

A diagram is an array shaped (node, 3), with the columns `LINK`, `SKIP` and `TAKE`. Node 0 is the
end, where no link is free. Each node comes after the two that it leads to. The last is the root.
"""

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, inlined

LINK, SKIP, TAKE = range(3)
"""The link that a node decides, the next node if it is skipped, and the next if it is taken."""
MAX_NODES = 40_000
ORDERS_TRIED = 6
NO_DIAGRAM = np.zeros((0, 3), np.int64)


def diagram_of(conflicts: Flags) -> Ints:
    """Return the smallest diagram from a few orders of the links, or `NO_DIAGRAM` if too large."""
    conflict_sets, best = _as_bit_sets(conflicts), NO_DIAGRAM
    for first_link in np.argsort(conflicts.sum(axis=1), kind="stable")[:ORDERS_TRIED].tolist():
        max_nodes = len(best) - 2 if len(best) else MAX_NODES  # the end node does not count
        diagram = _build(conflicts, _order_from(first_link, conflict_sets), max_nodes)
        best = diagram if len(diagram) else best
    return best


def _as_bit_sets(conflicts: Flags) -> list[int]:
    """Return each row as an integer, whose bit n is set if the link conflicts with link n."""
    return [int.from_bytes(np.packbits(row, bitorder="little"), "little") for row in conflicts]


def _order_from(link: int, conflict_sets: list[int]) -> list[int]:
    """Order the links from this one on, always taking one that brings fewest new ones into play."""
    order, left, in_play = [], set(range(len(conflict_sets))), 0
    while True:
        order.append(link)
        left.remove(link)
        in_play |= conflict_sets[link]
        if not left:
            return order
        *_, link = min(
            (not in_play >> n & 1, (conflict_sets[n] & ~in_play).bit_count(), n) for n in left
        )


def _build(conflicts: Flags, order: list[int], max_nodes: int) -> Ints:
    """Return the diagram for this order of the links, or `NO_DIAGRAM` if it has too many nodes."""
    conflict_sets = _as_bit_sets(conflicts[np.ix_(order, order)])
    # The bit sets of free links, by the position of their first link. The empty set goes to -1.
    levels: list[set[int]] = [set() for _ in range(len(order) + 1)]
    levels[0].add(2 ** len(order) - 1)
    nodes = []
    for position, link in enumerate(order):
        for free in sorted(levels[position]):
            skip, take = free & (free - 1), free & ~conflict_sets[position]
            nodes.append((free, link, skip, take))
            for rest in (skip, take):
                levels[(rest & -rest).bit_length() - 1].add(rest)
        if len(nodes) > max_nodes:
            return NO_DIAGRAM
    nodes.reverse()
    numbers = {0: 0} | {free: number for number, (free, *_) in enumerate(nodes, 1)}
    rows = [(link, numbers[skip], numbers[take]) for _, link, skip, take in nodes]
    return np.array([(0, 0, 0), *rows], np.int64)


@inlined
def weigh_nodes(diagram: Ints, weights: Floats, first_run: int, lanes: int, values: Floats) -> None:
    """Write into `values[node, lane]` the greatest weight that the node's free links can add.

    `weights` is shaped (link, run), and lane i is the run `first_run + i`.
    """
    for node in range(1, len(diagram)):
        link_weights = weights[np.uint64(diagram[node, LINK]), first_run:]
        after_skip = values[np.uint64(diagram[node, SKIP])]
        after_take = values[np.uint64(diagram[node, TAKE])]
        for lane in range(lanes):
            if_skipped, if_taken = after_skip[lane], after_take[lane] + link_weights[lane]
            values[node, lane] = if_taken if if_taken > if_skipped else if_skipped


@inlined
def read_best_links(
    diagram: Ints, weights: Floats, run: int, lane: int, values: Floats, links: Ints
) -> int:
    """Write one run's best set into `links`, and return its size. `weigh_nodes` gave `values`."""
    node, count = np.uint64(len(diagram) - 1), 0
    while node:
        link, skip, take = diagram[node, LINK], diagram[node, SKIP], diagram[node, TAKE]
        weight = weights[np.uint64(link), run]
        is_taken = (weight > 0) & (values[np.uint64(take), lane] + weight >= values[node, lane])
        links[np.uint64(count)] = link
        node, count = np.uint64(take if is_taken else skip), count + is_taken
    return count
