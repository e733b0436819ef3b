"""Measuring several policies in parallel, where each has too few runs to keep the cores busy."""

import concurrent.futures
import contextlib
import dataclasses
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence

from relay_gym.core.jit import on_compile
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.workers import Progress, part_of
from relay_gym.policies.catalogue import BUILT_IN
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of, name_of

FEW_RUNS = 32
"""Up to this many, a slot takes about as long for all runs as for half of them."""
POLL_SECONDS = 0.05
_COMPILE_SCRIPT = """
import sys, relay_gym
for name in sys.argv[2:]:
    relay_gym.evaluate(name, sys.argv[1], slots=1, runs=1)
"""


@contextlib.contextmanager
def _compiling_in_another_process(policies: Sequence[Policy], network: Network) -> Iterator[None]:
    """Share any compiling that the block needs with a second process.

    Numba compiles one function at a time. So once anything has to be compiled, another process
    starts from the last policy backwards, and leaves the kernels in the cache.
    """
    built_in = BUILT_IN[kind_of(network).name]
    names = [policy.name for policy in reversed(policies[1:]) if policy.name in built_in]
    processes: list[subprocess.Popen[bytes]] = []

    def start(_: int) -> None:
        if not processes and names and (scenario := name_of(network)):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _COMPILE_SCRIPT, scenario, *names]
            with contextlib.suppress(OSError):
                processes.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with on_compile(start):
            yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


def measure_all(
    policies: Sequence[Policy], network: Network, plan: Plan, jobs: int, progress: Progress | None
) -> list[Result]:
    """Return each policy's result, in order, using up to `jobs` threads.

    Compiled policies with few runs are played side by side. Otherwise the policies take turns, and
    the threads share each one's runs. The results are the same either way.
    """
    count = len(policies)
    if jobs == 1 or count < 2 or plan.runs > FEW_RUNS or not all(p.compiled for p in policies):
        return [
            measure(policy, network, plan, jobs, part_of(progress, index, count))
            for index, policy in enumerate(policies)
        ]
    shares, stop = [0.0] * count, threading.Event()

    def play(index: int) -> Result:
        def record_progress(share: float) -> None:
            if stop.is_set():
                raise concurrent.futures.CancelledError
            shares[index] = share

        return measure(policies[index], network, plan, max(1, jobs // count), record_progress)

    futures, one_slot = [], dataclasses.replace(plan, slots=1, runs=1, warmup=0)
    with concurrent.futures.ThreadPoolExecutor(jobs) as pool:
        try:
            with _compiling_in_another_process(policies, network):
                for index, policy in enumerate(policies):
                    measure(policy, network, one_slot, 1)  # compile here, where Ctrl-C is felt
                    futures.append(pool.submit(play, index))
            while True:
                done, running = concurrent.futures.wait(futures, POLL_SECONDS)
                results = {future: future.result() for future in done}
                if progress is not None:
                    progress(sum(shares) / count)
                if not running:
                    return [results[future] for future in futures]
        finally:
            stop.set()
