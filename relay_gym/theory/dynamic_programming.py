"""The least mean backlog that any scheduler can have, for up to three relays."""

import concurrent.futures
import contextlib
import dataclasses
import hashlib
import threading
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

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
from relay_gym.theory.value_iteration import MAX_NODES

# Limits on the work. An update is one state in one sweep, and takes about 4 ns.
MAX_UPDATES = 1e10
MAX_FINAL_UPDATES = 20 * MAX_UPDATES  # once it has begun, the search may outgrow its estimate
QUICK_UPDATES = 1e9
MAX_SOLUTIONS_IN_MEMORY = 16
MIN_STATES_TO_STORE = 5000
"""A solution with this many states or more is stored beside the compiled kernels."""


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The least steady-state mean backlog of a relay network, as `optimum` returns it.

    Attributes:
        mean_backlog: The optimum in packets, which is the middle of `low` and `high`.
        low: Value iteration's lower bound for the capped queues, less how far the answer moved
            when the caps last grew.
        high: Its upper bound, plus that same move.
        caps: The greatest Q_0, and the greatest Q_i + R_i of each relay, that were solved for.
        values: The relative value of each such state after the scheduler's move, with an axis for
            each node. It is read-only.

    Example:
        >>> best = optimum("three-relay")
        >>> best.low < best.mean_backlog < best.high, best.caps
        (True, (58, 10, 14, 10))
    """

    mean_backlog: float
    low: float
    high: float
    caps: tuple[int, ...]
    values: Floats = dataclasses.field(repr=False, compare=False)

    def to_dict(self) -> dict[str, object]:
        """Return every field by name, except the large table of `values`."""
        return {name: value for name, value in vars(self).items() if name != "values"}


def why_no_optimum(scenario: Network) -> str | None:
    """Return why the dynamic program does not apply, or None. Its size is not considered."""
    if not isinstance(scenario, Scenario):
        return "it is solved only for the relay network"
    if not scenario.sees_all:
        return "it assumes full sensing, in which the scheduler sees this slot's channels"
    if scenario.relays >= MAX_NODES:
        return (
            f"it is solved for up to {MAX_NODES - 1} relays, and this network has {scenario.relays}"
        )
    if scenario.traces or scenario.on_burst_lengths:
        return "it assumes channels that are independent from slot to slot, not bursts or traces"
    if scenario.arrivals != "bernoulli":
        return f"it assumes Bernoulli arrivals, not {scenario.arrivals!r}"
    if load(scenario) >= 1:
        return f"the network is overloaded (load {load(scenario):.4g}), so no scheduler is stable"
    return None


def optimum(scenario: ScenarioLike = None) -> Optimum:
    """Return the least mean backlog that any scheduler can have, if it may choose the relay.

    The method is relative value iteration on capped queues, whose caps grow until they no longer
    matter. That takes seconds to minutes. The named scenarios' solutions ship with the package,
    and other large ones are cached on disk.

    A state is the source's queue and each relay's total, and the caps grow until that moves the
    answer by less than 0.2%. So the iteration's error is bounded, and the caps' error is estimated.
    A packet that meets a full queue is charged more than it could cost by staying, so dropping
    never pays. When the backlog passes four times the caps' sum, the policy `optimal` hands over to
    `mws`, which keeps it stable.

    Args:
        scenario: A relay network's `Scenario`, name, file or settings. None is `three-relay`.

    Returns:
        The optimum, with its bounds and its table of values.

    Raises:
        InputError: With the reason, for a mesh, more than 3 relays, partial sensing, bursty or
            measured channels, arrivals that are not Bernoulli, a load of 1 or more, or a problem
            that is too large.

    Example:
        >>> round(optimum("one-relay-a").mean_backlog, 1)
        16.3
    """
    return _optimum(load_scenario(scenario), MAX_UPDATES, MAX_FINAL_UPDATES)


def optimum_at_hand(scenario: Network, stop: threading.Event | None = None) -> Optimum | None:
    """Return the optimum if it was solved before or takes only seconds, and else None.

    Setting `stop` from another thread cancels the search.
    """
    try:
        return _optimum(scenario, QUICK_UPDATES, QUICK_UPDATES, stop=stop)
    except InputError:
        return None


_WARM_UP_SCENARIO = Scenario((0.9, 0.9), (0.1, 0.1))


@contextlib.contextmanager
def solving(scenario: Network, in_background: bool) -> Iterator[Callable[[], Optimum | None]]:
    """Yield a function that returns `optimum_at_hand`.

    With `in_background`, a thread solves it meanwhile, unless it ships with the package or does
    not exist. Leaving the block cancels that thread.
    """
    if not in_background or why_no_optimum(scenario) or name_of(scenario):
        yield lambda: optimum_at_hand(scenario)
        return
    # Compile the solver first. Numba compiles under one lock, for which the solver's thread would
    # otherwise wait until the policies were done.
    optimum_at_hand(_WARM_UP_SCENARIO)
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(optimum_at_hand, scenario, stop).result
        finally:
            stop.set()


_solved: dict[str, Optimum] = {}


def file_for(network: Network) -> str:
    """Return the name of the file that holds this network's solution."""
    return f"optimum-{hashlib.sha256(repr(network).encode()).hexdigest()[:32]}.npz"


def _optimum(
    scenario: Network,
    expected_limit: float,
    final_limit: float,
    stop: threading.Event | None = None,
) -> Optimum:
    """Return the solution from memory, the package or the cache, or else search for it."""
    if reason := why_no_optimum(scenario):
        raise InputError(f"no optimum: {reason}")
    assert isinstance(scenario, Scenario)
    network = Scenario(scenario.on_probs, scenario.arrival_rates)
    key = file_for(network)
    if key not in _solved:
        if len(_solved) >= MAX_SOLUTIONS_IN_MEMORY:
            del _solved[next(iter(_solved))]
        folder = cache_folder(__name__)
        path = folder and folder / key
        stored = _read(KNOWN / key) or _read(path)
        solution = stored or _from_bounds(*Search(network, stop).solve(expected_limit, final_limit))
        _solved[key] = solution
        if path and not stored and solution.values.size >= MIN_STATES_TO_STORE:
            _store(path, solution)
    return _solved[key]


def _read(path: Path | None) -> Optimum | None:
    """Return the stored solution, or None if the file is missing or damaged."""
    try:
        with np.load(path or "") as stored:
            low, high = stored["bounds"].tolist()
            return _from_bounds(low, high, stored["values"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _store(path: Path, solution: Optimum) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with atomic(path) as scratch:
            np.savez(scratch, bounds=[solution.low, solution.high], values=solution.values)


def _from_bounds(low: float, high: float, values: Floats) -> Optimum:
    values.flags.writeable = False
    return Optimum((low + high) / 2, low, high, tuple(size - 1 for size in values.shape), values)
