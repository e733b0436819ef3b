"""The load's linear program, over the routes and the schedulers that have been found so far.

The solver's tolerances are absolute. So where rates are far from 1, its answer is checked, and the
program is solved in other units if the check fails.
"""

from typing import NamedTuple

import numpy as np
import scipy

from relay_gym.checks import InputError
from relay_gym.core.jit import Floats, Ints

LEAST_ORDINARY, MOST_ORDINARY = 1e-4, 100
"""Rates between these, in packets a slot, are well clear of the solver's tolerances."""
TOLERANCE = 1e-8
NEGLIGIBLE = 1e-9
"""A route that could carry no more than this share of its flow is left out of a scaled program."""


class Answer(NamedTuple):
    load: float
    prices: Floats  # (link,)
    traffic: Floats  # (route,): packets a slot
    shares: Floats  # (scheduler,): of the slots


class Columns(NamedTuple):
    """The first schedulers serve one link each, at its mean rate."""

    uses: "scipy.sparse.csr_matrix"  # (link, route): what a packet on the route asks of the link
    flows: Ints  # (route,)
    serves: "scipy.sparse.csr_matrix"  # (link, scheduler): packets a slot
    demand: Floats  # (flow,)

    @property
    def units(self) -> Floats:
        """Each link's mean rate, or 1 for a link that carries nothing."""
        alone = self.serves.diagonal()
        return np.where(alone > 0, alone, 1)


def least_share(columns: Columns, guess: float) -> Answer:
    """The least share of the slots that carries the demand. `guess` is of its order of size."""
    rates = np.append(columns.units, columns.demand[columns.demand > 0])
    is_ordinary = rates.min() >= LEAST_ORDINARY and rates.max() <= MOST_ORDINARY
    answer = _as_it_stands(columns)
    if answer is None or not (is_ordinary or _is_right(columns, answer)):
        answer = _rescaled(columns, guess)
    if answer is None:
        weakest = columns.units.argmin()
        raise InputError(
            f"the load cannot be found: links[{weakest}] carries only "
            f"{columns.units[weakest]:g} packets a slot, and a flow may need a link so weak"
        )
    return answer


def _as_it_stands(columns: Columns) -> Answer | None:
    uses, flows, serves, demand = columns
    links, count = uses.shape
    width = count + serves.shape[1]
    meets = scipy.sparse.csr_matrix((np.ones(count), (flows, range(count))), (len(demand), width))
    costs = (np.arange(width) >= count).astype(float)
    limits = scipy.sparse.hstack([uses, -serves])
    found = scipy.optimize.linprog(costs, limits, np.zeros(links), meets, demand)
    if not found.success:
        return None
    return Answer(found.fun, -found.ineqlin.marginals, found.x[:count], found.x[count:])


def _is_right(columns: Columns, answer: Answer) -> bool:
    """Whether the answer's schedule carries the demand, and its prices show that no less would."""
    uses, flows, serves, demand = columns
    prices, traffic, shares = (np.maximum(each, 0) for each in answer[1:])
    if not np.allclose(np.bincount(flows, traffic), demand, rtol=TOLERANCE, atol=0):
        return False
    unserved = np.maximum(uses @ traffic - serves @ shares, 0)
    enough = shares.sum() + (unserved / columns.units).sum()
    cheapest = np.full(len(demand), np.inf)
    np.minimum.at(cheapest, flows, uses.T @ prices)
    needed = cheapest @ demand / max((serves.T @ prices).max(), 1)
    return bool(np.ptp([needed, answer.load, enough]) <= TOLERANCE * enough)


def _rescaled(columns: Columns, guess: float) -> Answer | None:
    """Traffic counts in shares of its flow, service in its link's mean rate, time in `guess`."""
    diagonal, packets = scipy.sparse.diags, columns.demand[columns.flows]
    per_unit = diagonal(1 / columns.units)
    uses = per_unit @ columns.uses @ diagonal(packets / guess)
    useful = uses.max(axis=0).toarray().ravel() < 1 / NEGLIGIBLE
    whole = np.ones(len(columns.demand))
    scaled = Columns(uses[:, useful], columns.flows[useful], per_unit @ columns.serves, whole)
    if (found := _as_it_stands(scaled)) is None:
        return None
    traffic = np.zeros(len(packets))
    traffic[useful] = found.traffic * packets[useful]
    return Answer(found.load * guess, found.prices / columns.units, traffic, found.shares * guess)
