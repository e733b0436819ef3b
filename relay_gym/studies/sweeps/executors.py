"""Running cells on this machine's threads, or on a Dask cluster."""

import concurrent.futures
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.evaluation.workers import Progress
from relay_gym.files import versions
from relay_gym.policies.policy import Policy
from relay_gym.studies.sweeps.store import CellRecord

if TYPE_CHECKING:
    from distributed import Client

Task = tuple[Policy, Network, Plan]
"""All that it takes to play one cell."""
Finished = Callable[[int, CellRecord], None]
"""Is called with each task's index and record, in the order in which the tasks finish."""

CONNECT_SECONDS = 10
WAIT_FOR_WORKER_SECONDS = 60


def run_task(task: Task, jobs: int = 1, progress: Progress | None = None) -> CellRecord:
    """Play one cell, and return its record."""
    result = measure(*task, jobs, progress)
    per_run = {name: value.per_run for name, value in result.figures().items() if value}
    for delay in result.packet_delays or ():
        per_run[f"packet_delay_{delay.node}"] = delay.mean.per_run
    for flow, loss in enumerate(result.loss_by_flow or ()):
        per_run[f"flow_loss_{flow}"] = loss.per_run
    record = CellRecord(
        stability=result.stability, notes=result.notes, versions=versions(), per_run=per_run
    )
    if result.loss is not None:
        record["hoards_packets"] = result.hoards_packets
    return record


def run_on_threads(tasks: Sequence[Task], finished: Finished, jobs: int) -> None:
    """Play the tasks on `jobs` threads, and call `finished` in this thread as each one ends."""
    stop = threading.Event()

    def raise_if_stopped(share: float) -> None:
        if stop.is_set():
            raise concurrent.futures.CancelledError

    pool, jobs_each = concurrent.futures.ThreadPoolExecutor(jobs), max(1, jobs // len(tasks))
    try:
        futures = {
            pool.submit(run_task, task, jobs_each, raise_if_stopped): index
            for index, task in enumerate(tasks)
        }
        for future in concurrent.futures.as_completed(futures):
            finished(futures.pop(future), future.result())
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def connect(address: str) -> "Client":
    """Return a client of the Dask scheduler at this address, or raise `InputError`."""
    checks.extra("cluster", "distributed")
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be a Dask scheduler's address, got {address!r}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _records_from_cluster(
    tasks: Sequence[Task], client: "Client"
) -> Iterator[tuple[int, CellRecord]]:
    """Yield each task's index and record as it ends. A cluster's failure raises `InputError`."""
    from distributed import KilledWorker, as_completed

    try:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("the Dask cluster has had no worker for a minute: start one") from None
        futures = client.map(run_task, tasks, pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        # With `with_results`, Dask would yield a cancellation as if it were a result.
        for future in as_completed(futures, loop=client.loop):
            yield indices[future.key], future.result()
    except Exception as error:
        # A client that has lost its scheduler raises errors of many classes.
        lost = isinstance(error, KilledWorker | concurrent.futures.CancelledError | OSError)
        if not lost and client.status == "running":
            raise
        reason = " ".join(str(error).split()) or "its scheduler was lost"
        raise InputError(f"the cluster failed ({reason}). Finished cells are kept") from None


def run_on_cluster(tasks: Sequence[Task], finished: Finished, client: "Client") -> None:
    """Play the tasks on a Dask cluster, and call `finished` here as each one ends.

    Workers need no shared disk. Dask runs a lost worker's cells again elsewhere.
    """
    ours = versions()["relay-gym"]
    for index, record in _records_from_cluster(tasks, client):
        if (theirs := record["versions"]["relay-gym"]) != ours:
            raise InputError(f"a worker has relay-gym {theirs}, and this machine has {ours}")
        finished(index, record)
