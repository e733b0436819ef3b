"""The best schedule by branch and bound, for conflicts that fold into no small diagram.

The bound covers the links with cliques, and splits a link's weight among its cliques (after
Tavares, 2016). A schedule has at most one link of each clique.
"""

from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, inlined, kernel


class Search(NamedTuple):
    free: Ints  # (depth, place): the links that are still to be tried
    bounds: Floats  # (depth, place): on the weight of a schedule of the links up to this place
    counts: Ints  # (depth,)
    totals: Floats  # (depth,): the weight of the links taken above
    pool: Ints  # (link,): scratch
    clique: Ints  # (link,): scratch
    residues: Floats  # (link,): scratch


def new_search(links: int) -> Search:
    depths = links + 1
    return Search(
        *(np.zeros((depths, links), kind) for kind in (np.int64, float)),  # type: ignore[arg-type]
        *(np.zeros(depths, kind) for kind in (np.int64, float, np.int64, np.int64, float)),  # type: ignore[arg-type]
    )


@inlined
def _cover(search: Search, conflicts: Flags, weights: Floats, depth: int, count: int) -> None:
    """Order the first `count` links of the pool, so that each prefix has a bound."""
    pool, clique, residues = search.pool, search.clique, search.residues
    for place in range(count):
        residues[pool[place]] = weights[pool[place]]
    search.counts[depth], done, bound = count, 0, 0.0
    while count:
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
        kept = 0
        for place in range(count):
            link = pool[place]
            if residues[link] > 0:
                pool[kept], kept = link, kept + 1
            else:
                search.free[depth, done], search.bounds[depth, done], done = link, bound, done + 1
        count = kept


@kernel
def search_best(search: Search, conflicts: Flags, weights: Floats, links: Ints, count: int) -> int:
    """Cut the first `count` of `links` down to the best schedule, and return its length."""
    for place in range(count):
        search.pool[place] = links[place]
    _cover(search, conflicts, weights, 0, count)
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
            _cover(search, conflicts, weights, depth, count)
        elif total > best:
            best, length = total, depth + 1
            for level in range(length):
                links[level] = search.free[level, search.counts[level]]
    return length
