"""The load of a mesh: the least share of the slots in which some scheduler carries its flows.

It is a linear program whose columns are generated. A column is a route of a flow, or the mean link
rates of a scheduler. Its dual gives each link a price. At any prices, the flows' cheapest routes
over MaxWeight's earnings bound the load from below, and they are also the next columns.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from relay_gym.checks import InputError
from relay_gym.core.cache import kept
from relay_gym.core.jit import Floats
from relay_gym.core.kind import Load
from relay_gym.core.network import FULL_SENSING
from relay_gym.mesh.graph import routes
from relay_gym.mesh.link_rates import LinkRates, Vectors
from relay_gym.mesh.program import Columns, least_share

SAMPLES = 4096
ROUNDS = 200
WARM_FROM = 50  # links
GAP, EXACT_GAP = 0.002, 1e-9
ERROR = 0.008
"""The sample grows until the error is below this share."""
REPLICATES, SIGMAS = 8, 3
FLOOR = 1e-11
"""A price of 0 is raised to this share of the greatest, so that a free link is still used."""
WIDE = 1e4
"""Where links' rates differ by more than this factor, the floor is on the price of their time."""
MOST_SOLVED = 100
"""Links. On a larger mesh a verdict on stability does not wait for the load itself."""


class Solution(NamedTuple):
    """For traffic of one packet a slot in all."""

    value: float
    low: float
    high: float
    prices: list[float]  # for each link: the load that one more packet a slot on it would add
    carried: list[float]  # the packets a slot on each link


class _Program:
    def __init__(self, mesh: Any, oracle: LinkRates, vectors: Vectors) -> None:
        self.graph, self.oracle, self.vectors = mesh.graph, oracle, vectors
        self.demand, self.alone = np.array(mesh.arrival_rates), mesh.mean_rates()
        ends = zip(mesh.graph.senders.tolist(), mesh.graph.receivers.tolist(), strict=True)
        self.link_at = {pair: link for link, pair in enumerate(ends)}
        self.routes: dict[tuple[int, ...], None] = {}  # a flow, then its links
        self.schedulers: list[Floats] = []
        self.low, self.prices = 0.0, 1 / np.where(self.alone > 0, self.alone, np.inf)
        alive = self.alone[self.alone > 0]
        is_wide = alive.max() > WIDE * alive.min()
        self.units = np.maximum(self.alone, alive.min()) if is_wide else np.ones(len(self.alone))
        self.extend(self.prices)

    def cheapest(self, prices: Floats) -> tuple[Floats, float]:
        """Add each flow's cheapest route. Return the links' traffic on those, and its price."""
        far, onward = routes(self.graph, np.where(self.alone > 0, prices, np.inf))
        carried = np.zeros(len(prices))
        for flow, node in enumerate(self.graph.sources.tolist()):
            links = []
            while (following := onward[node, flow]) >= 0:
                links.append(self.link_at[node, following])
                node = following
            self.routes[flow, *links] = None
            carried[links] += self.demand[flow]
        return carried, far[self.graph.sources, np.arange(len(self.demand))] @ self.demand

    def extend(self, prices: Floats) -> None:
        prices = np.maximum(prices, FLOOR * (prices * self.units).max() / self.units)
        rates = self.oracle.at(prices, self.vectors)
        self.schedulers.append(rates)
        prices /= prices @ rates
        if (bound := self.cheapest(prices)[1]) > self.low:
            self.low, self.prices = bound, prices

    def warm_up(self, steps: int) -> None:
        """Raise the prices of links that get more traffic than service, and keep the mean service
        of each stretch. For a large mesh this finds good columns far sooner than the program."""
        prices, service = self.prices + FLOOR, []
        for step in range(steps):
            block = step % len(self.vectors.rates)
            rates = self.oracle.at(prices, Vectors(*(a[block, None] for a in self.vectors)))
            service.append(rates := rates / self.vectors.shares[block].sum())
            if step == steps // 2:
                self.routes.clear()
            carried, cost = self.cheapest(prices)
            excess = (carried * (prices @ rates) / cost - rates) / np.maximum(self.alone, FLOOR)
            prices = prices * np.exp(np.clip(excess, -4, 4) / math.sqrt(step + 4))
        stretch = len(self.vectors.rates)
        self.extend(prices)
        self.schedulers += list(
            np.reshape(service[steps // 2 :], (-1, stretch, len(prices))).mean(axis=1)
        )

    def solve(self) -> tuple[float, Floats, Floats]:
        """The least load with the columns so far, the links' prices, and their traffic."""
        sparse = scipy.sparse
        links, count = len(self.alone), len(self.routes)
        cells = [(link, column) for column, (_, *way) in enumerate(self.routes) for link in way]
        uses = sparse.csr_matrix((np.ones(len(cells)), np.transpose(cells)), (links, count))
        serves = sparse.hstack(
            [sparse.diags(self.alone), sparse.csr_matrix(np.transpose(self.schedulers))]
        )
        flows = np.array([flow for flow, *_ in self.routes])
        found = least_share(Columns(uses, flows, serves, self.demand), self.low)
        return found.load, found.prices, uses @ found.traffic

    def rounds(self, gap: float) -> Iterator[tuple[float, Floats]]:
        for _ in range(ROUNDS):
            high, prices, carried = self.solve()
            yield high, carried
            if high - self.low <= gap * high:
                return
            # The program's own prices swing wildly, so it also gets columns from near the best.
            for share in (1, 0.3, 0.1):
                self.extend(share * prices + (1 - share) * self.prices)


def _solve(mesh: Any) -> Solution:
    oracle, generator, count = LinkRates(mesh), np.random.default_rng(0), SAMPLES
    if not oracle.is_exact:
        program = _Program(mesh, oracle, oracle.sampled(SAMPLES // 8, generator))
        program.warm_up(1024)
        high, prices, carried = program.solve()
        bound = high * (1 + SIGMAS * oracle.greatest_error(SAMPLES // 8))
        return Solution(high, 0, bound, prices.tolist(), carried.tolist())
    while True:
        vectors = oracle.listed() if oracle.is_listed else oracle.sampled(count, generator)
        program = _Program(mesh, oracle, vectors)
        if len(mesh.links) > WARM_FROM and not oracle.is_listed:
            program.warm_up(max(1024, 2 * len(vectors.rates)))
        *_, (high, carried) = program.rounds(EXACT_GAP if oracle.is_listed else GAP)
        prices, error = program.prices, 0.0
        if not oracle.is_listed:
            fresh = (oracle.sampled(count, generator) for _ in range(REPLICATES))
            earnings = np.array([prices @ oracle.at(prices, each) for each in fresh])
            error = SIGMAS * math.sqrt(np.mean((earnings - 1) ** 2))
        if error < ERROR or count > SAMPLES:
            low = high if high - program.low <= EXACT_GAP * high else program.low
            bounds = low * (1 - error), high * (1 + error)
            return Solution(sum(bounds) / 2, *bounds, prices.tolist(), carried.tolist())
        count *= 8


def _unit(mesh: Any) -> Any:
    """The mesh with all that the load does not depend on left out, and a total rate of 1."""
    total = sum(mesh.arrival_rates)
    flows = [
        dataclasses.replace(
            flow,
            rate=float(f"{flow.rate / total:.10g}") if total else 1 / len(mesh.flows),
            arrivals="bernoulli",
            batch=1,
        )
        for flow in mesh.flows
    ]
    # Beliefs from a fitted chain need not be true of a trace, so there full sensing is the bound.
    memoryless = FULL_SENSING | {"on_burst_lengths": None} if mesh.sees_all or mesh.traces else {}
    return dataclasses.replace(
        mesh, flows=flows, arrival_burst_lengths=None, traces=(), **memoryless
    )


@functools.lru_cache(maxsize=256)
def solution(mesh: Any) -> Solution:
    """Measured channels count as independent ones here. It is kept in the cache."""
    unit = _unit(mesh)
    return Solution(*kept(__name__, unit.identity(), lambda: _solve(unit)))


def load(mesh: Any) -> Load:
    """With ACKs no exact region is known. Reports on every channel would give a lower bound."""
    mesh.need_independent_channels()
    found, total = solution(mesh), sum(mesh.arrival_rates)
    # Rounded, so that a point on the boundary does not fall to one side by the last bits.
    value, low, high = (float(f"{total * each:.8g}") for each in found[:3])
    if mesh.sensing == "ack" or (mesh.traces and not mesh.sees_all):
        if not low and value:
            raise InputError(
                "under this sensing only a lower bound exists, and it needs exact schedules"
            )
        return Load(low, low, math.inf)
    return Load(value, low, high)


def _may_be_overloaded(mesh: Any, oracle: LinkRates) -> bool:
    """Whether the load may be 1 or more. A few rounds usually show that it is not."""
    vectors = (
        oracle.listed()
        if oracle.is_listed
        else oracle.sampled(SAMPLES // 4, np.random.default_rng(0))
    )
    return all(high > 0.98 for high, _ in _Program(mesh, oracle, vectors).rounds(10 * GAP))


def _quick_bound(mesh: Any, oracle: LinkRates) -> float:
    """A lower bound from a fixed amount of work: prices from one sample, tried on another."""
    generator = np.random.default_rng(0)
    program = _Program(mesh, oracle, oracle.sampled(SAMPLES // 16, generator))
    program.warm_up(256)
    if program.low > 0.5:
        list(itertools.islice(program.rounds(GAP), 4))
    if program.low < 1:
        return 0
    earnings = oracle.most_earnings(program.prices, oracle.sampled(SAMPLES, generator))
    return float(f"{program.low / earnings * (1 - SIGMAS * oracle.greatest_error(SAMPLES)):.8g}")


@functools.lru_cache(maxsize=256)
def least_load(mesh: Any) -> float:
    """A lower bound on the load under full sensing, as a clever scheduler could learn more than
    its reports say."""
    mesh.need_independent_channels()
    mesh = mesh if mesh.sees_all else dataclasses.replace(mesh, **FULL_SENSING)
    if not any(mesh.arrival_rates):
        return 0
    if not (oracle := LinkRates(mesh)).is_exact or len(mesh.links) > MOST_SOLVED:
        return _quick_bound(mesh, oracle)
    return load(mesh).low if _may_be_overloaded(mesh, oracle) else 0
