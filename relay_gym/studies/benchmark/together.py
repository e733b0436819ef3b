"""Making use of several cores for several policies, each of which has only a few runs."""

import concurrent.futures
import contextlib
import dataclasses
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence

from relay_gym.core.jit import told_of_compiling
from relay_gym.core.network import Network
from relay_gym.evaluation.evaluate import Plan, measure
from relay_gym.evaluation.result import Result
from relay_gym.evaluation.workers import Progress, part_of
from relay_gym.policies.catalogue import BUILT_IN
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of, name_of

FEW_RUNS = 32
"""Up to this many, a slot takes about as long for all runs as for half of them."""
_COMPILE = """
import sys, relay_gym
for name in sys.argv[2:]:
    relay_gym.evaluate(name, sys.argv[1], slots=1, runs=1)
"""


@contextlib.contextmanager
def _compiling_from_the_end(policies: Sequence[Policy], network: Network) -> Iterator[None]:
    """Numba compiles one function at a time. So once anything has to be compiled, another process
    starts on the last policies, and leaves their kernels in the cache."""
    names = [
        policy.name for policy in policies[:0:-1] if policy.name in BUILT_IN[kind_of(network).name]
    ]
    others: list[subprocess.Popen[bytes]] = []

    def start(_: int) -> None:
        if not others and names and (scenario := name_of(network)):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _COMPILE, scenario, *names]
            with contextlib.suppress(OSError):
                others.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with told_of_compiling(start):
            yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def measure_all(
    policies: Sequence[Policy], network: Network, plan: Plan, jobs: int, progress: Progress | None
) -> list[Result]:
    count = len(policies)
    if jobs == 1 or count < 2 or plan.runs > FEW_RUNS or not all(p.compiled for p in policies):
        return [
            measure(p, network, plan, jobs, part_of(progress, n, count))
            for n, p in enumerate(policies)
        ]
    shares, stop = [0.0] * count, threading.Event()

    def play(index: int) -> Result:
        def note(share: float) -> None:
            if stop.is_set():
                raise concurrent.futures.CancelledError
            shares[index] = share

        return measure(policies[index], network, plan, max(1, jobs // count), note)

    futures, trial = [], dataclasses.replace(plan, slots=1, runs=1, warmup=0)
    with concurrent.futures.ThreadPoolExecutor(jobs) as pool:
        try:
            with _compiling_from_the_end(policies, network):
                for index, policy in enumerate(policies):
                    measure(policy, network, trial, 1)  # compile here, where Ctrl-C is felt
                    futures.append(pool.submit(play, index))
            while True:
                done, running = concurrent.futures.wait(futures, 0.05)
                results = {future: future.result() for future in done}
                if progress is not None:
                    progress(sum(shares) / count)
                if not running:
                    return [results[future] for future in futures]
        finally:
            stop.set()
