"""Playing many runs: in blocks, on threads, and in short bursts so that Ctrl-C is felt."""

import concurrent.futures
import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.streams import VECTOR_RUNS
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.unrolling import LANES, UnrolledSimulation, is_worth_unrolling
from relay_gym.policies.policy import Policy

Progress = Callable[[float], None]
"""A function that is told the share of the work that is done, from 0 to 1."""

BURST_SECONDS = 0.03
"""How long a thread plays before it reports its progress and looks whether it should stop."""
MAX_BURST_GROWTH = 8
BLOCK_CELLS = 512
"""Cells times runs in a block: enough to vectorise, and few enough to stay in the CPU's cache."""
MIN_BLOCK_RUNS, SLOW_BLOCK_RUNS = 64, 8


class Totals(NamedTuple):
    """Counts by name, with runs along the last axis."""

    whole: dict[str, Ints]  # from the first slot
    measured: dict[str, Ints]  # after the warm-up

    def of(self, runs: slice) -> "Totals":
        """Return the totals of these runs alone."""
        return Totals(*({name: count[..., runs] for name, count in side.items()} for side in self))


def totals_since(before: dict[str, Ints], simulation: Simulation) -> Totals:
    """Return a simulation's totals, given its counts `before`, at the end of the warm-up."""
    after = simulation.totals()
    return Totals(after, {name: after[name] - before[name] for name in after})


def joined(parts: Sequence[Totals]) -> Totals:
    """Return the totals of several blocks of runs as one, in their order."""
    whole, measured = (
        {name: np.concatenate([counts[name] for counts in side], axis=-1) for name in side[0]}
        for side in zip(*parts, strict=True)
    )
    return Totals(whole, measured)


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """Return the `Progress` of one of `count` equal parts of the work, or None without one."""
    return progress and (lambda share: progress((index + share) / count))


def job_count(jobs: int | None) -> int:
    """Return the number of threads or processes to use. None and -1 mean one for each core."""
    if jobs is not None and jobs != -1:
        return checks.whole("jobs (or -1 for all cores)", jobs, 1, 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _play_until(simulation: Simulation, slot: int, after_burst: Callable[[], None]) -> None:
    burst = 1
    while simulation.slot < slot:
        started = time.perf_counter()
        simulation.advance(min(burst, slot - simulation.slot))
        took = time.perf_counter() - started
        burst = max(1, min(MAX_BURST_GROWTH * burst, int(burst * BURST_SECONDS / max(took, 1e-9))))
        after_burst()


def _block_size(policy: Policy, runs: int, cells: int, jobs: int) -> int:
    if not policy.compiled:
        return runs
    cached_runs = max(MIN_BLOCK_RUNS, BLOCK_CELLS // cells // VECTOR_RUNS * VECTOR_RUNS)
    return min(SLOW_BLOCK_RUNS if policy.slow else cached_runs, math.ceil(runs / jobs))


def play(
    policy: Policy,
    scenarios: Sequence[Network],
    network_keys: Words,
    policy_keys: Words,
    slots: int,
    warmup: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    delays: bool = False,
) -> Totals:
    """Play one run for each scenario, and return the totals. They do not depend on `jobs`.

    Args:
        policy: The policy of every run.
        scenarios: A network for each run.
        network_keys: For each run, the key of its channels and arrivals.
        policy_keys: For each run, the key of the policy's own draws.
        slots: The slots that are measured.
        warmup: The slots that are played before those.
        jobs: The most threads to use, as for `job_count`. Only a compiled policy uses several.
        progress: A function to report to, which is called in the caller's thread.
        delays: Whether to follow each packet.
    """
    runs, total, workers = len(scenarios), warmup + slots, job_count(jobs)
    simulate, size = Simulation, _block_size(policy, runs, scenarios[0].cells, workers)
    if is_worth_unrolling(policy, scenarios[0], runs, total):
        simulate, size = UnrolledSimulation, LANES
    blocks = [slice(first, min(first + size, runs)) for first in range(0, runs, size)]
    done = np.zeros(runs)
    stop, caller = threading.Event(), threading.current_thread()

    def start(block: slice) -> Simulation:
        keys = network_keys[block], policy_keys[block]
        return simulate(policy, scenarios[block], *keys, total, warmup if delays else None)

    def report() -> None:
        if progress is not None and threading.current_thread() is caller:
            progress(float(done.mean()))

    def play_block(block: slice) -> Totals:
        simulation = start(block)

        def after_burst() -> None:
            if stop.is_set():
                raise concurrent.futures.CancelledError
            done[block] = simulation.slot / total
            report()

        _play_until(simulation, warmup, after_burst)
        before = simulation.totals()
        _play_until(simulation, total, after_burst)
        return totals_since(before, simulation)

    if workers == 1 or len(blocks) == 1:
        parts = [play_block(block) for block in blocks]
    else:
        start(blocks[0]).advance(1)  # compile here, where Ctrl-C can interrupt it
        pool = concurrent.futures.ThreadPoolExecutor(workers)
        try:
            futures = [pool.submit(play_block, block) for block in blocks]
            for future in futures:
                while not concurrent.futures.wait([future], timeout=0.1).done:
                    report()
                future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
        parts = [future.result() for future in futures]
    report()
    return joined(parts)
