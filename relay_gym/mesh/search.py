"""The best schedule by branch and bound, for conflicts that fold into no small diagram.

The bound covers the links with cliques, and splits a link's weight among its cliques (after
Tavares, 2016). A schedule has at most one link of each clique.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, inlined, kernel


class Search(NamedTuple):
    """The stack and the buffers of a depth-first search. Each depth takes one more link."""

    free: Ints  # (depth, place): the links that are still to be tried
    bounds: Floats  # (depth, place): on the weight of a schedule of the links up to this place
    counts: Ints  # (depth,): how many of `free` are left
    totals: Floats  # (depth,): the weight of the links taken above
    pool: Ints  # (links + 1,): the links that cliques have yet to cover
    clique: Ints  # (link,): the members of the clique that is being built
    residues: Floats  # (link,): the part of each link's weight that no clique covers yet
    ranks: Ints  # (link,): by rising number of conflicts, so that the most awkward is tried first
    visits: Ints  # (1,): branches so far


def new_search(conflicts: Flags) -> Search:
    """Return a search for these (link, link) conflicts."""
    links = len(conflicts)
    return Search(
        free=np.zeros((links + 1, links), np.int64),
        bounds=np.zeros((links + 1, links)),
        counts=np.zeros(links + 1, np.int64),
        totals=np.zeros(links + 1),
        pool=np.zeros(links + 1, np.int64),
        clique=np.zeros(links, np.int64),
        residues=np.zeros(links),
        ranks=_ranks(conflicts),
        visits=np.zeros(1, np.int64),
    )


@inlined
def is_in_use(search: Search) -> bool:
    """Return whether the search was made for any links."""
    return len(search.ranks) > 0


def _ranks(conflicts: Flags) -> Ints:
    """Rank last the link with most conflicts, and so on among those that are left."""
    ranks, left = np.zeros(len(conflicts), np.int64), np.ones(len(conflicts), bool)
    for rank in range(len(conflicts))[::-1]:
        link = ((conflicts & left).sum(axis=1) * left).argmax()
        ranks[link], left[link] = rank, False
    return ranks


@inlined
def _cover_with_cliques(
    search: Search, conflicts: Flags, weights: Floats, depth: int, count: int
) -> None:
    """Move `pool[:count]` into `free[depth]`, in an order that gives each prefix a bound."""
    pool, clique, residues = search.pool, search.clique, search.residues
    search.visits[0] += 1
    for place in range(count):  # an insertion sort by rank
        link, before = pool[place], place
        residues[link] = weights[link]
        while before and search.ranks[pool[before - 1]] > search.ranks[link]:
            pool[before], before = pool[before - 1], before - 1
        pool[before] = link
    search.counts[depth], done, bound = count, 0, 0.0
    while count:
        # Build a clique greedily. It covers as much of each member's weight as the lightest has.
        size, least = 0, np.inf
        for place in range(count):
            link, member = pool[place], 0
            while member < size and conflicts[clique[member], link]:
                member += 1
            if member == size:
                clique[size], size, least = link, size + 1, min(least, residues[link])
        bound += least
        for member in range(size):
            residues[clique[member]] -= least
        # Links whose weight is all covered leave the pool, with the bound so far.
        remaining = 0
        for place in range(count):
            link = pool[place]
            if residues[link] > 0:
                pool[remaining], remaining = link, remaining + 1
            else:
                search.free[depth, done], search.bounds[depth, done], done = link, bound, done + 1
        count = remaining


@kernel
def search_best(search: Search, conflicts: Flags, weights: Floats, links: Ints, count: int) -> int:
    """Cut the first `count` of `links` down to the best schedule, and return its length."""
    for place in range(count):
        search.pool[place] = links[place]
    _cover_with_cliques(search, conflicts, weights, 0, count)
    depth, best, length = 0, -1.0, 0
    while depth >= 0:
        place = search.counts[depth] - 1
        if place < 0 or search.totals[depth] + search.bounds[depth, place] <= best:
            depth -= 1
            continue
        link, search.counts[depth], count = search.free[depth, place], place, 0
        total = search.totals[depth] + weights[link]
        for other in search.free[depth, :place]:
            search.pool[count] = other
            count += not conflicts[link, other]
        if count:
            depth += 1
            search.totals[depth] = total
            _cover_with_cliques(search, conflicts, weights, depth, count)
        elif total > best:
            best, length = total, depth + 1
            for level in range(length):
                links[level] = search.free[level, search.counts[level]]
    return length
