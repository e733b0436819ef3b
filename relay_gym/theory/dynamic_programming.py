"""The least mean backlog that any scheduler can have, for up to three relays."""

import concurrent.futures
import contextlib
import dataclasses
import hashlib
import threading
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.cache import KNOWN
from relay_gym.core.jit import Floats, cache_folder
from relay_gym.core.network import Network
from relay_gym.files import atomic
from relay_gym.relay.description import Scenario
from relay_gym.scenarios.kinds import name_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario
from relay_gym.theory.cap_search import Search
from relay_gym.theory.capacity import load
from relay_gym.theory.value_iteration import NODES

# States times sweeps, which take about 4 ns each.
MAX_UPDATES = 1e10
QUICK_UPDATES = 1e9
REMEMBERED = 16
WORTH_STORING = 5000
"""States. A larger solution is kept beside the compiled kernels."""


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The least steady-state mean backlog.

    `low` and `high` are value iteration's bounds for the capped queues, widened by how far the
    answer moved when the caps last grew. `caps` is for Q_0 and each relay's total, and `values`
    is the relative value of each such state after the scheduler's move.
    """

    mean_backlog: float
    low: float
    high: float
    caps: tuple[int, ...]
    values: Floats = dataclasses.field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "values"}


def why_no_optimum(scenario: Network) -> str | None:
    """What rules out the dynamic program, short of its size."""
    if not isinstance(scenario, Scenario):
        return "it is solved only for the relay network"
    if not scenario.sees_all:
        return "it assumes full sensing, in which the scheduler sees this slot's channels"
    if scenario.relays >= NODES:
        return f"it is solved for up to {NODES - 1} relays, and this network has {scenario.relays}"
    if scenario.traces or scenario.on_burst_lengths:
        return "it assumes channels that are independent from slot to slot, not bursts or traces"
    if scenario.arrivals != "bernoulli":
        return f"it assumes Bernoulli arrivals, not {scenario.arrivals!r}"
    if load(scenario) >= 1:
        return f"the network is overloaded (load {load(scenario):.4g}), so no scheduler is stable"
    return None


def optimum(scenario: ScenarioLike = None) -> Optimum:
    """Solve by average-cost dynamic programming, with the relay chosen freely.

    Raises `InputError`, with the reason, for a network that is too large or overloaded.
    """
    return _optimum(load_scenario(scenario), MAX_UPDATES, 20 * MAX_UPDATES)


def optimum_at_hand(scenario: Network, stop: threading.Event | None = None) -> Optimum | None:
    """The optimum if it has been solved before, or takes only seconds."""
    try:
        return _optimum(scenario, QUICK_UPDATES, QUICK_UPDATES, stop=stop)
    except InputError:
        return None


_TINY = Scenario((0.9, 0.9), (0.1, 0.1))


@contextlib.contextmanager
def solving(scenario: Network, in_background: bool) -> Iterator[Callable[[], Optimum | None]]:
    """Give a function that returns the optimum. A first run solves it while policies compile."""
    if not in_background or why_no_optimum(scenario) or name_of(scenario):
        yield lambda: optimum_at_hand(scenario)
        return
    # Numba compiles under one lock, for which the solver would otherwise wait until the end.
    optimum_at_hand(_TINY)
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(optimum_at_hand, scenario, stop).result
        finally:
            stop.set()


_solved: dict[str, Optimum] = {}


def file_for(network: Any) -> str:
    return f"optimum-{hashlib.sha256(repr(network).encode()).hexdigest()[:32]}.npz"


def _optimum(scenario: Any, *limits: float, stop: threading.Event | None = None) -> Optimum:
    if reason := why_no_optimum(scenario):
        raise InputError(f"no optimum: {reason}")
    network = Scenario(scenario.on_probs, scenario.arrival_rates)
    key = file_for(network)
    if key not in _solved:
        if len(_solved) >= REMEMBERED:
            del _solved[next(iter(_solved))]
        folder = cache_folder(__name__)
        path = folder and folder / key
        stored = _read(KNOWN / key) or _read(path)
        _solved[key] = stored or _from_bounds(*Search(network, stop).solve(*limits))
        if path and not stored and _solved[key].values.size >= WORTH_STORING:
            _store(path, _solved[key])
    return _solved[key]


def _read(path: Path | None) -> Optimum | None:
    try:
        with np.load(path or "") as stored:
            low, high = stored["bounds"].tolist()
            return _from_bounds(low, high, stored["values"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _store(path: Path, found: Optimum) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with atomic(path) as scratch:
            np.savez(scratch, bounds=[found.low, found.high], values=found.values)


def _from_bounds(low: float, high: float, values: Floats) -> Optimum:
    values.flags.writeable = False
    return Optimum((low + high) / 2, low, high, tuple(size - 1 for size in values.shape), values)
