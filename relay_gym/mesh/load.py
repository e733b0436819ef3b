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
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy

from relay_gym.checks import InputError
from relay_gym.core.cache import cached_result
from relay_gym.core.jit import Floats
from relay_gym.core.kind import Load
from relay_gym.core.network import FULL_SENSING
from relay_gym.mesh.graph import routes
from relay_gym.mesh.linear_program import Columns, least_share
from relay_gym.mesh.link_rates import ChannelVectors, LinkRates
from relay_gym.mesh.links_and_flows import Flow

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

SAMPLES = 4096
"""The channel vectors in a sample."""
MAX_ROUNDS = 200
WARM_UP_LINKS = 50
"""A mesh with more links than this gets its first columns from `warm_up`."""
GAP, EXACT_GAP = 0.002, 1e-9
"""The relative gap between the bounds that is small enough, with sampled and listed vectors."""
MAX_ERROR = 0.008
"""If the relative sampling error is not below this, a larger sample is taken, once."""
REPLICATES, SIGMAS = 8, 3
"""The fresh samples from which that error is estimated, and the standard errors that it spans."""
PRICE_FLOOR = 1e-11
"""A price of 0 is raised to this share of the greatest, so that a free link is still used."""
WIDE_RATIO = 1e4
"""Where links' rates differ by more than this factor, the floor is on the price of their time."""
MAX_SOLVED_LINKS = 100
"""Links. On a larger mesh a verdict on stability does not wait for the load itself."""


class Solution(NamedTuple):
    """The load and the links' part in it, for traffic of one packet a slot in all."""

    value: float
    low: float  # bounds on the value
    high: float
    prices: list[float]  # for each link: the load that one more packet a slot on it would add
    carried: list[float]  # the packets a slot on each link


class _ColumnGeneration:
    """The columns found so far, with the best lower bound `low` and the `prices` that gave it."""

    def __init__(self, mesh: "Mesh", max_weight: LinkRates, vectors: ChannelVectors) -> None:
        self.graph, self.max_weight, self.vectors = mesh.graph, max_weight, vectors
        self.demand, self.solo_rates = np.array(mesh.arrival_rates), mesh.mean_rates()
        ends = zip(mesh.graph.senders.tolist(), mesh.graph.receivers.tolist(), strict=True)
        self.link_at = {pair: link for link, pair in enumerate(ends)}
        self.routes: dict[tuple[int, ...], None] = {}  # a flow, then its links
        self.schedulers: list[Floats] = []
        self.low, self.prices = 0.0, 1 / np.where(self.solo_rates > 0, self.solo_rates, np.inf)
        usable_rates = self.solo_rates[self.solo_rates > 0]
        is_wide = usable_rates.max() > WIDE_RATIO * usable_rates.min()
        floored_rates = np.maximum(self.solo_rates, usable_rates.min())
        self.units = floored_rates if is_wide else np.ones(len(floored_rates))
        self.add_columns(self.prices)

    def add_cheapest_routes(self, prices: Floats) -> tuple[Floats, float]:
        """Add each flow's cheapest route. Return the links' traffic on those, and its price."""
        distances, next_nodes = routes(self.graph, np.where(self.solo_rates > 0, prices, np.inf))
        carried = np.zeros(len(prices))
        for flow, node in enumerate(self.graph.sources.tolist()):
            links = []
            while (following := next_nodes[node, flow]) >= 0:
                links.append(self.link_at[node, following])
                node = following
            self.routes[flow, *links] = None
            carried[links] += self.demand[flow]
        return carried, distances[self.graph.sources, np.arange(len(self.demand))] @ self.demand

    def add_columns(self, prices: Floats) -> None:
        """Add MaxWeight and the cheapest routes at these prices, and raise `low` if they do."""
        prices = np.maximum(prices, PRICE_FLOOR * (prices * self.units).max() / self.units)
        rates = self.max_weight.mean_rates(prices, self.vectors)
        self.schedulers.append(rates)
        prices /= prices @ rates
        if (bound := self.add_cheapest_routes(prices)[1]) > self.low:
            self.low, self.prices = bound, prices

    def warm_up(self, steps: int) -> None:
        """Find columns by multiplicative updates of the prices, which is quicker on a large mesh.

        Each step raises the prices of links that get more traffic than service. In the second half,
        the mean service of each pass over the channel vectors becomes a column.
        """
        prices, service = self.prices + PRICE_FLOOR, []
        blocks, solo_rates = len(self.vectors.rates), np.maximum(self.solo_rates, PRICE_FLOOR)
        for step in range(steps):
            block = ChannelVectors(*(array[step % blocks, None] for array in self.vectors))
            rates = self.max_weight.mean_rates(prices, block) / block.shares[0].sum()
            service.append(rates)
            if step == steps // 2:
                self.routes.clear()
            carried, cost = self.add_cheapest_routes(prices)
            excess = (carried * (prices @ rates) / cost - rates) / solo_rates
            prices = prices * np.exp(np.clip(excess, -4, 4) / math.sqrt(step + 4))
        self.add_columns(prices)
        passes = np.reshape(service[steps // 2 :], (-1, blocks, len(prices)))
        self.schedulers += list(passes.mean(axis=1))

    def solve(self) -> tuple[float, Floats, Floats]:
        """Return the least load with the columns so far, the links' prices, and their traffic."""
        sparse = scipy.sparse
        links, count = len(self.solo_rates), len(self.routes)
        cells = [(link, column) for column, (_, *route) in enumerate(self.routes) for link in route]
        uses = sparse.csr_matrix((np.ones(len(cells)), np.transpose(cells)), (links, count))
        mean_rates = sparse.csr_matrix(np.transpose(self.schedulers))
        serves = sparse.hstack([sparse.diags(self.solo_rates), mean_rates])
        flows = np.array([flow for flow, *_ in self.routes])
        found = least_share(Columns(uses, flows, serves, self.demand), self.low)
        return found.load, found.prices, uses @ found.traffic

    def rounds(self, gap: float) -> Iterator[tuple[float, Floats]]:
        """Yield an upper bound and its links' traffic, and add columns, until the gap closes."""
        for _ in range(MAX_ROUNDS):
            high, prices, carried = self.solve()
            yield high, carried
            if high - self.low <= gap * high:
                return
            # The program's own prices swing wildly, so it also gets columns from near the best.
            for share in (1, 0.3, 0.1):
                self.add_columns(share * prices + (1 - share) * self.prices)


def _solve(mesh: "Mesh") -> Solution:
    max_weight, generator, count = LinkRates(mesh), np.random.default_rng(0), SAMPLES
    if not max_weight.is_exact:
        program = _ColumnGeneration(mesh, max_weight, max_weight.vectors(SAMPLES // 8, generator))
        program.warm_up(1024)
        high, prices, carried = program.solve()
        bound = high * (1 + SIGMAS * max_weight.greatest_error(SAMPLES // 8))
        return Solution(high, 0, bound, prices.tolist(), carried.tolist())
    while True:
        vectors = max_weight.vectors(count, generator)
        program = _ColumnGeneration(mesh, max_weight, vectors)
        if len(mesh.links) > WARM_UP_LINKS and not max_weight.is_listed:
            program.warm_up(max(1024, 2 * len(vectors.rates)))
        *_, (high, carried) = program.rounds(EXACT_GAP if max_weight.is_listed else GAP)
        prices, error = program.prices, 0.0
        if not max_weight.is_listed:
            fresh = (max_weight.sample_vectors(count, generator) for _ in range(REPLICATES))
            earnings = np.array([prices @ max_weight.mean_rates(prices, each) for each in fresh])
            error = SIGMAS * math.sqrt(np.mean((earnings - 1) ** 2))
        if error < MAX_ERROR or count > SAMPLES:
            low = high if high - program.low <= EXACT_GAP * high else program.low
            bounds = low * (1 - error), high * (1 + error)
            return Solution(sum(bounds) / 2, *bounds, prices.tolist(), carried.tolist())
        count *= 8


def _normalised(mesh: "Mesh") -> "Mesh":
    """Return the mesh without what the load does not depend on, and with a total rate of 1."""
    total = sum(mesh.arrival_rates)
    flows = []
    for flow in mesh.flows:
        rate = float(f"{flow.rate / total:.10g}") if total else 1 / len(mesh.flows)
        flows.append(Flow(flow.source, flow.destination, rate))
    # Beliefs from a fitted chain need not be true of a trace, so there full sensing is the bound.
    changes: dict[str, Any] = {"flows": flows, "arrival_burst_lengths": None, "traces": ()}
    changes["buffer"] = None
    if mesh.sees_all or mesh.traces:
        changes |= FULL_SENSING | {"on_burst_lengths": None}
    return dataclasses.replace(mesh, **changes)


@functools.lru_cache(maxsize=256)
def solution(mesh: "Mesh") -> Solution:
    """Return the solved program, from the cache if it is there. Traces count as independent."""
    normalised = _normalised(mesh)
    return Solution(*cached_result(__name__, normalised.identity(), lambda: _solve(normalised)))


def load(mesh: "Mesh") -> Load:
    """Return the mesh's load, with bounds on it.

    With ACKs, or with traces under partial sensing, no exact capacity region is known. The result
    is then only a lower bound: the load if there were reports on every channel.

    Raises:
        InputError: If several channels are measured, or that bound needs exact schedules and the
            mesh is too large for them.
    """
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


def _quick_bound(mesh: "Mesh", max_weight: LinkRates) -> float:
    """Return a lower bound from a fixed amount of work: one sample's prices, tried on another."""
    generator = np.random.default_rng(0)
    vectors = max_weight.sample_vectors(SAMPLES // 16, generator)
    program = _ColumnGeneration(mesh, max_weight, vectors)
    program.warm_up(256)
    if program.low > 0.5:
        list(itertools.islice(program.rounds(GAP), 4))
    if program.low < 1:
        return 0
    fresh = max_weight.sample_vectors(SAMPLES, generator)
    bound = program.low / max_weight.earnings_bound(program.prices, fresh)
    return float(f"{bound * (1 - SIGMAS * max_weight.greatest_error(SAMPLES)):.8g}")


@functools.lru_cache(maxsize=256)
def least_load(mesh: "Mesh") -> float:
    """Return a quick lower bound on the load, which may be 0 if the load is below 1.

    It assumes full sensing, as a clever scheduler could learn more than its reports say.
    """
    mesh.need_independent_channels()
    if not mesh.sees_all:
        mesh = dataclasses.replace(mesh, sensing="full", sensing_delay=0, sensing_error=0.0)
    if not any(mesh.arrival_rates):
        return 0
    if not (max_weight := LinkRates(mesh)).is_exact or len(mesh.links) > MAX_SOLVED_LINKS:
        return _quick_bound(mesh, max_weight)
    # A few rounds usually show that the load is below 1.
    vectors = max_weight.vectors(SAMPLES // 4, np.random.default_rng(0))
    rounds = _ColumnGeneration(mesh, max_weight, vectors).rounds(10 * GAP)
    return load(mesh).low if all(high > 0.98 for high, _ in rounds) else 0
