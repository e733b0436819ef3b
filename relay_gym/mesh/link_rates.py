"""The mean rates that MaxWeight gives the links of a mesh, at given prices.

MaxWeight here weighs a link by its price times the packets that it would carry. Its *earnings* are
the mean weight of its schedules: the prices times the links' mean rates.
"""

import functools
import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relay_gym.core.jit import Floats, Ints, kernel
from relay_gym.core.sensing import laws_of, posterior_on
from relay_gym.mesh.scheduling import LANES, ScheduleSolver, solve_schedules
from relay_gym.mesh.search import is_in_use
from relay_gym.mesh.solvers import has_quick_general_method, new_solver
from relay_gym.mesh.state import END, STRIDE, new_schedule

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

MAX_LISTED = 2**14
"""The most channel vectors that are listed. Where there are more, they are sampled."""


class ChannelVectors(NamedTuple):
    """States of all the channels, and how often each occurs, in blocks of `LANES` states."""

    rates: Floats  # (block, link, lane): what each link would carry
    shares: Floats  # (block, lane): of the slots


@functools.lru_cache(maxsize=1024)
def _belief_law(share: float, memory: float, lasting: float, error: float) -> tuple[Floats, Floats]:
    """Return the chances of ON that a channel can be believed to have, and how often each is.

    The channel has the ON `share` and the `memory` of `core.sensing`. `lasting` is what is left of
    that memory when a report arrives, and `error` is the chance that the report is wrong.
    """
    if error and memory and 0 < share < 1:  # a belief hangs on all past reports, so is sampled
        generator, count = np.random.default_rng(0), 2**15
        on, chances = generator.random(count) < share, np.full(count, share)
        for _ in range(200):
            on = generator.random(count) < share + (on - share) * memory
            chances = share + (chances - share) * memory
            if_on = np.where(on != (generator.random(count) < error), 1 - error, error)
            chances = chances * if_on / (chances * if_on + (1 - chances) * (1 - if_on))
        frequencies = np.full(count, 1 / count)
        chances = np.sort(chances * share / chances.mean())
    else:
        chances = np.array([posterior_on(share, on, error) for on in (False, True)])
        reported_on = share * (1 - error) + (1 - share) * error
        frequencies = np.array([1 - reported_on, reported_on])
    believed = share + (chances - share) * lasting
    return (believed, frequencies) if lasting else (np.array([share]), np.ones(1))


def _rate_laws(mesh: "Mesh") -> list[tuple[Floats, Floats]]:
    """Return for each link the packets that a transmission can expect to move, and how often."""
    laws = []
    for link, (share, memory, lasting, size) in zip(mesh.links, laws_of(mesh).T, strict=True):
        if mesh.sees_all:
            chances = np.array(link.level_probs)
            rates = np.arange(len(chances)) * link.capacity * link.success_prob
        else:
            believed, chances = _belief_law(share, memory, lasting, mesh.sensing_error)
            rates = believed * size * link.success_prob
        laws.append((rates[chances > 0], chances[chances > 0] / chances.sum()))
    return laws


def _in_blocks(rates: Floats, shares: Floats) -> ChannelVectors:
    padding = -len(shares) % LANES
    rates = np.pad(rates, ((0, padding), (0, 0))).reshape(-1, LANES, rates.shape[1])
    shares = np.pad(shares, (0, padding)).reshape(-1, LANES)
    return ChannelVectors(rates.transpose(0, 2, 1).copy(), shares)


@kernel
def _add_mean_rates(
    vectors: ChannelVectors, prices: Floats, solver: ScheduleSolver, schedule: Ints, out: Floats
) -> None:
    """Add to `out` the packets a slot that MaxWeight gives each link in these states."""
    for block in range(len(vectors.rates)):
        for link in range(len(prices)):
            for lane in range(LANES):
                solver.weights[link, lane] = prices[link] * vectors.rates[block, link, lane]
        solve_schedules(solver, schedule)
        for lane in range(LANES):
            for transmission in schedule[:, lane]:
                if transmission == END:
                    break
                link = transmission // STRIDE
                out[link] += vectors.shares[block, lane] * vectors.rates[block, link, lane]


class LinkRates:
    """MaxWeight on one mesh, averaged over the states of its channels.

    Attributes:
        is_exact: Whether its schedules are exact. Where those would be slow, they are greedy.
        is_listed: Whether, besides, the channel vectors are few enough to list.
    """

    def __init__(self, mesh: "Mesh") -> None:
        self.laws = _rate_laws(mesh)
        self.is_exact = has_quick_general_method(mesh)
        self.is_listed = self.is_exact and math.prod(len(c) for _, c in self.laws) <= MAX_LISTED
        self.solver = new_solver(mesh, "exact" if self.is_exact else "greedy", LANES)
        self.schedule = new_schedule(mesh, LANES)

    def vectors(self, count: int, generator: np.random.Generator) -> ChannelVectors:
        """Return every channel vector if `is_listed`, and otherwise a sample of `count`."""
        if not self.is_listed:
            return self.sample_vectors(count, generator)
        rates, chances = (list(itertools.product(*side)) for side in zip(*self.laws, strict=True))
        return _in_blocks(np.array(rates), np.prod(chances, axis=1))

    def sample_vectors(self, count: int, generator: np.random.Generator) -> ChannelVectors:
        """Return a Latin hypercube sample, scaled so that each link has its mean exactly."""
        columns = []
        for rates, chances in self.laws:
            quantiles = (np.arange(count) + generator.random()) / count
            drawn = rates[np.searchsorted(np.cumsum(chances)[:-1], quantiles)]
            drawn[drawn.argmax()] = rates.max()
            columns.append(generator.permutation(drawn * (rates @ chances / (drawn.mean() or 1))))
        return _in_blocks(np.transpose(columns), np.full(count, 1 / count))

    def greatest_error(self, count: int) -> float:
        """Return the most that the standard error of a sample's earnings is, as a share of them.

        Each link has its mean exactly, so the error comes from conflicting links that are ON
        together. Two links then lose the lesser of their weights, whose mean square is at most the
        product of their means. Over all pairs that is half the square of the earnings, which
        links that are seldom ON come close to.
        """
        varies = np.array([len(rates) > 1 for rates, _ in self.laws])
        conflicts = self.solver.conflicts
        is_additive = varies.sum() < 2 or conflicts[varies].sum() == varies.sum()
        return 0 if is_additive else math.sqrt(0.5 / count)

    def earnings_bound(self, prices: Floats, vectors: ChannelVectors) -> float:
        """Return earnings that no scheduler exceeds at these prices.

        Without exact schedules, the links are split into cliques, whose members all conflict, and
        each clique earns what its best link would.
        """
        if self.is_exact:
            return float(prices @ self.mean_rates(prices, vectors))
        order = np.argsort(-prices * [rates @ chances for rates, chances in self.laws])
        conflicts = self.solver.conflicts[np.ix_(order, order)]
        left, earnings = np.ones(len(order), bool), 0.0
        while left.any():
            members, fits = [], left.copy()
            while fits.any():
                members.append(order[place := fits.argmax()])
                left[place] = False
                fits &= conflicts[place] & left
            weights = vectors.rates[:, members] * prices[members, None]
            earnings += (weights.max(axis=1) * vectors.shares).sum()
        return earnings

    def mean_rates(self, prices: Floats, vectors: ChannelVectors) -> Floats:
        """Return the packets a slot that MaxWeight gives each link at these prices."""
        rates = np.zeros(len(prices))
        # A few blocks at a time, so that Ctrl-C is felt in a slow search.
        blocks = 1 if is_in_use(self.solver.search) else 256
        for first in range(0, len(vectors.rates), blocks):
            part = ChannelVectors(*(array[first : first + blocks] for array in vectors))
            _add_mean_rates(part, prices, self.solver, self.schedule, rates)
        return rates
