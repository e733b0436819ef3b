"""Playing many runs: in blocks, on threads, and in short bursts so that Ctrl-C is felt."""

import concurrent.futures
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.evaluation.simulation import LANES, Simulation
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

Progress = Callable[[float], None]
"""Is told the share of the work that is done, from 0 to 1."""

BURST_SECONDS = 0.03
WORTH_UNROLLING = 2_000_000
"""Slots in all, from which a job gets kernels for its own shape. They are cached like the rest."""
BLOCK_CELLS = 512
"""Cells times runs in a block: enough to vectorise, and few enough to stay in the CPU's cache."""


class Totals(NamedTuple):
    """Counts by name, with runs along the last axis."""

    whole: dict[str, Ints]
    measured: dict[str, Ints]  # after the warm-up

    def of(self, runs: slice) -> "Totals":
        return Totals(*({name: count[..., runs] for name, count in side.items()} for side in self))


def totals_since(before: dict[str, Ints], simulation: Simulation) -> Totals:
    """`before` has the simulation's totals at the end of the warm-up."""
    after = simulation.totals()
    return Totals(after, {name: after[name] - before[name] for name in after})


def joined(parts: Sequence[Totals]) -> Totals:
    whole, measured = (
        {name: np.concatenate([counts[name] for counts in side], axis=-1) for name in side[0]}
        for side in zip(*parts, strict=True)
    )
    return Totals(whole, measured)


def part_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """The progress of one of `count` equal parts of the work."""
    return progress and (lambda share: progress((index + share) / count))


def job_count(jobs: int | None) -> int:
    if jobs is not None and jobs != -1:
        return checks.whole("jobs (or -1 for all cores)", jobs, 1, 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _play_until(simulation: Simulation, slot: int, between: Callable[[], None]) -> None:
    burst = 1
    while simulation.slot < slot:
        started = time.perf_counter()
        simulation.advance(min(burst, slot - simulation.slot))
        took = time.perf_counter() - started
        burst = max(1, min(8 * burst, int(burst * BURST_SECONDS / max(took, 1e-9))))
        between()


def _block_size(policy: Policy, runs: int, cells: int, jobs: int) -> int:
    if not policy.compiled:
        return runs
    most = 8 if policy.slow else max(64, BLOCK_CELLS // cells // 16 * 16)
    return min(most, -(-runs // jobs))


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
    """Play one run for each scenario, for `warmup` and then `slots` slots."""
    runs, total, workers = len(scenarios), warmup + slots, job_count(jobs)
    is_long = policy.compiled and runs >= LANES and runs * total >= WORTH_UNROLLING
    unrolled = is_long and kind_of(scenarios[0]).step_for_lanes(scenarios[0]) is not None
    size = LANES if unrolled else _block_size(policy, runs, scenarios[0].cells, workers)
    blocks = [slice(first, min(first + size, runs)) for first in range(0, runs, size)]
    done = np.zeros(runs)
    stop, caller = threading.Event(), threading.current_thread()

    def new(block: slice) -> Simulation:
        keys = network_keys[block], policy_keys[block]
        start, is_whole = warmup if delays else None, block.stop - block.start == LANES
        return Simulation(policy, scenarios[block], *keys, total, start, unrolled and is_whole)

    def report() -> None:
        if progress is not None and threading.current_thread() is caller:
            progress(float(done.mean()))

    def work(block: slice) -> Totals:
        simulation = new(block)

        def between() -> None:
            if stop.is_set():
                raise concurrent.futures.CancelledError
            done[block] = simulation.slot / total
            report()

        _play_until(simulation, warmup, between)
        before = simulation.totals()
        _play_until(simulation, total, between)
        return totals_since(before, simulation)

    if workers == 1 or len(blocks) == 1:
        parts = [work(block) for block in blocks]
    else:
        new(blocks[0]).advance(1)  # compile here, where Ctrl-C can interrupt it
        pool = concurrent.futures.ThreadPoolExecutor(workers)
        try:
            futures = [pool.submit(work, block) for block in blocks]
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
