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
    """An optimal solution of the program."""

    load: float
    prices: Floats  # (link,): the dual variables
    traffic: Floats  # (route,): packets a slot
    shares: Floats  # (scheduler,): of the slots


class Columns(NamedTuple):
    """The program's data. The first schedulers serve one link each, at its mean rate."""

    uses: "scipy.sparse.csr_matrix"  # (link, route): what a packet on the route asks of the link
    flows: Ints  # (route,): the flow that it carries
    serves: "scipy.sparse.csr_matrix"  # (link, scheduler): packets a slot
    demand: Floats  # (flow,): packets a slot

    @property
    def units(self) -> Floats:
        """Each link's mean rate, or 1 for a link that carries nothing."""
        mean_rates = self.serves.diagonal()
        return np.where(mean_rates > 0, mean_rates, 1)


def least_share(columns: Columns, guess: float) -> Answer:
    """Find the least share of the slots that carries the demand. `guess` is of its order of size.

    The variables are the traffic on each route and the share of the slots of each scheduler. Each
    flow's routes must carry its demand, and no link may get more traffic than service.
    """
    rates = np.append(columns.units, columns.demand[columns.demand > 0])
    is_ordinary = rates.min() >= LEAST_ORDINARY and rates.max() <= MOST_ORDINARY
    answer = _solve_unscaled(columns)
    if answer is None or not (is_ordinary or _is_optimal(columns, answer)):
        answer = _solve_rescaled(columns, guess)
    if answer is None:
        weakest = columns.units.argmin()
        raise InputError(
            f"the load cannot be found: links[{weakest}] carries only "
            f"{columns.units[weakest]:g} packets a slot, and a flow may need a link so weak"
        )
    return answer


def _solve_unscaled(columns: Columns) -> Answer | None:
    uses, flows, serves, demand = columns
    links, count = uses.shape
    width = count + serves.shape[1]
    cells = flows, range(count)
    route_flows = scipy.sparse.csr_matrix((np.ones(count), cells), (len(demand), width))
    costs = (np.arange(width) >= count).astype(float)
    limits = scipy.sparse.hstack([uses, -serves])
    result = scipy.optimize.linprog(costs, limits, np.zeros(links), route_flows, demand)
    if not result.success:
        return None
    return Answer(result.fun, -result.ineqlin.marginals, result.x[:count], result.x[count:])


def _is_optimal(columns: Columns, answer: Answer) -> bool:
    """Return whether the answer carries the demand, and its prices show that no less would."""
    uses, flows, serves, demand = columns
    prices, traffic, shares = (np.maximum(each, 0) for each in answer[1:])
    if not np.allclose(np.bincount(flows, traffic), demand, rtol=TOLERANCE, atol=0):
        return False
    unserved = np.maximum(uses @ traffic - serves @ shares, 0)
    upper_bound = shares.sum() + (unserved / columns.units).sum()
    cheapest = np.full(len(demand), np.inf)
    np.minimum.at(cheapest, flows, uses.T @ prices)
    lower_bound = cheapest @ demand / max((serves.T @ prices).max(), 1)
    return bool(np.ptp([lower_bound, answer.load, upper_bound]) <= TOLERANCE * upper_bound)


def _solve_rescaled(columns: Columns, guess: float) -> Answer | None:
    """Solve with traffic in shares of its flow, service in mean rates, and time in `guess`."""
    diagonal, packets = scipy.sparse.diags, columns.demand[columns.flows]
    per_unit = diagonal(1 / columns.units)
    uses = per_unit @ columns.uses @ diagonal(packets / guess)
    useful = uses.max(axis=0).toarray().ravel() < 1 / NEGLIGIBLE
    whole = np.ones(len(columns.demand))
    scaled = Columns(uses[:, useful], columns.flows[useful], per_unit @ columns.serves, whole)
    if (result := _solve_unscaled(scaled)) is None:
        return None
    traffic = np.zeros(len(packets))
    traffic[useful] = result.traffic * packets[useful]
    prices = result.prices / columns.units
    return Answer(result.load * guess, prices, traffic, result.shares * guess)
