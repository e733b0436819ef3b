"""Running cells on this machine's threads, or on a Dask cluster."""

import concurrent.futures
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.workers import Progress
from relay_gym.files import versions
from relay_gym.policies.policy import Policy
from relay_gym.studies.sweeps.store import Record

Task = tuple[Policy, Network, Plan]
Finished = Callable[[int, Record], None]
"""Is given a task's index and its result, in the order in which they finish."""

CONNECT_SECONDS = 10


def run_task(task: Task, jobs: int = 1, progress: Progress | None = None) -> Record:
    result = measure(*task, jobs, progress)
    per_run = {name: value.per_run for name, value in result.figures().items() if value}
    for delay in result.packet_delays or ():
        per_run[f"packet_delay_{delay.node}"] = delay.mean.per_run
    facts = {"stability": result.stability, "notes": result.notes, "versions": versions()}
    return {**facts, "per_run": per_run}


def on_threads(tasks: Sequence[Task], finished: Finished, jobs: int) -> None:
    stop = threading.Event()

    def unless_stopped(share: float) -> None:
        if stop.is_set():
            raise concurrent.futures.CancelledError

    pool, each = concurrent.futures.ThreadPoolExecutor(jobs), max(1, jobs // len(tasks))
    try:
        futures = {pool.submit(run_task, t, each, unless_stopped): i for i, t in enumerate(tasks)}
        for future in concurrent.futures.as_completed(futures):
            finished(futures.pop(future), future.result())
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def connect(address: str) -> Any:
    checks.extra("cluster", "distributed")
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be a Dask scheduler's address, got {address!r}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _from_cluster(tasks: Sequence[Task], client: Any) -> Iterator[tuple[int, Record]]:
    from distributed import KilledWorker, as_completed

    try:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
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


def on_cluster(tasks: Sequence[Task], finished: Finished, client: Any) -> None:
    """Workers need no shared disk. Dask runs a lost worker's cells again elsewhere."""
    ours = versions()["relay-gym"]
    for index, record in _from_cluster(tasks, client):
        if (theirs := record["versions"]["relay-gym"]) != ours:
            raise InputError(f"a worker has relay-gym {theirs}, and this machine has {ours}")
        finished(index, record)
