"""The speed benchmark: each path as a ratio to a peer that is timed in the same run."""

import importlib.util
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from relay_gym.core.jit import Ints, Words
from relay_gym.evaluation.workers import Progress, job_count
from relay_gym.mesh.description import Mesh
from relay_gym.policies.custom import scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View
from relay_gym.studies.evaluate import evaluate
from relay_gym.theory.capacity import scale_to_load

ENV, MESH = "RelayNetwork-v0", "RelayMesh-v0"
Task = Callable[[], float]
"""Does some work, and returns how many steps that was."""


class Race(NamedTuple):
    path: str
    against: str
    target: float | None
    ours: Task
    peer: Task


def _single(name: str, steps: int = 20_000) -> Task:
    env = gymnasium.make(name)
    env.reset(seed=0)
    generator, shape = np.random.default_rng(0), env.action_space.shape
    scores = generator.uniform(-1, 1, (steps, *(shape or ()))).astype(np.float32)
    actions = list(scores) if shape else generator.integers(0, 2, steps).tolist()

    def task() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return task


def _stepper(envs: Any, steps: int) -> Task:
    """Whole episodes' worth of steps, so that resets are counted."""
    envs.reset()
    actions = np.random.default_rng(0).integers(0, 2, (steps, envs.num_envs))

    def task() -> float:
        for row in actions:
            envs.step(row)
        return actions.size

    return task


def _evaluation(
    policy: Any, slots: int, scenario: Any = None, jobs: int = 1, runs: int = 256
) -> Task:
    def task() -> float:
        evaluate(policy, scenario, slots=slots, runs=runs, jobs=jobs)
        return runs * slots

    return task


def _lattice(rows: int, columns: int) -> Mesh:
    """A torus, so that every node has four links out. Four flows cross it."""
    import networkx  # slow to import

    graph = networkx.grid_2d_graph(rows, columns, periodic=True)
    networkx.set_edge_attributes(graph, 0.7, "on_prob")
    flows = [
        ((n, n), ((n + rows // 2) % rows, (n + columns // 2) % columns), 0.2) for n in range(4)
    ]
    return Mesh.from_networkx(graph, flows)


def _longest_queue(view: View, memory: Ints, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    for run in range(runs):
        actions[run], memory[0, run] = 0, view.queues[0, run]
    for relay in range(1, nodes):
        for run in range(runs):
            packets = view.queues[relay, run] + view.relayed[relay, run]
            weight, best, leader = packets * view.channels[relay, run], memory[0, run], actions[run]
            actions[run] = relay if weight > best else leader
            memory[0, run] = max(weight, best)


def _wide(relays: int) -> Scenario:
    return scale_to_load(Scenario([0.4] + [0.7] * relays, [0.6] + [0.15 / relays] * relays), 0.9)


def _races() -> Iterator[Race]:
    cartpole, cart = _single("CartPole-v1"), "CartPole through gym.make"
    yield Race("gym.make(...).step", cart, 3, _single(ENV), cartpole)
    for count, target in ((64, 5), (1024, 5)):
        ours, peer = (_stepper(gymnasium.make_vec(n, count), 2002) for n in (ENV, "CartPole-v1"))
        yield Race(f"vector, {count:,} environments", "CartPole's vector env", target, ours, peer)
    if importlib.util.find_spec("stable_baselines3"):
        from stable_baselines3.common.vec_env import DummyVecEnv

        make_vec_env = importlib.import_module("relay_gym.agents").make_vec_env
        ours = _stepper(make_vec_env(n_envs=128), 2000)
        peer = _stepper(DummyVecEnv([lambda: gymnasium.make(ENV)] * 128), 200)
        yield Race("SB3 VecEnv, 128 environments", "our env in DummyVecEnv", 20, ours, peer)
    mws = _evaluation("mws", 200_000)
    yield Race("evaluate mws, 256 runs", cart, 2000, mws, cartpole)
    for name in ("rq-csma", "rq-csma-bp", "q-csma", "ub"):
        target = 400 if name == "rq-csma" else 150
        yield Race(f"evaluate {name}, 256 runs", cart, target, _evaluation(name, 20_000), cartpole)
    own = _evaluation(scheduler(_longest_queue, memory=1), 80_000)
    yield Race("evaluate a user's compiled scheduler", "mws", None, own, mws)
    if job_count(None) > 1:
        two, one = (_evaluation("mws", 200_000, jobs=jobs) for jobs in (2, 1))
        yield Race("evaluate mws on two cores", "one core", 1.7, two, one)
    for name in ("mws", "rq-csma"):
        narrow = _evaluation(name, 20_000, _wide(3))
        for relays in (30, 64):
            wide = _evaluation(name, 3000, _wide(relays))
            least = 3 / relays if name == "mws" else None
            yield Race(f"evaluate {name}, {relays} relays", "3 relays", least, wide, narrow)
    yield Race("RelayMesh-v0 on grid-3, step", cart, 1, _single(MESH), cartpole)
    for mesh, resolve, target in (
        ("grid-3", "exact", 15),
        ("grid-4", "exact", 6),
        ("grid-4", "greedy", 20),
    ):
        ours = _evaluation(f"sp-bp:resolve={resolve}", 2000, mesh)
        yield Race(f"evaluate sp-bp, {mesh}, {resolve}", cart, target, ours, cartpole)
    large, small = (
        _evaluation("gms", 1500, _lattice(*sides), runs=32) for sides in ((10, 25), (5, 5))
    )
    yield Race("evaluate gms, 1,000 links", "100 links", 1 / 15, large, small)


def _rate(task: Task) -> float:
    started = time.perf_counter()
    return task() / (time.perf_counter() - started)


def _peak_bytes(slots: int) -> int:
    tracemalloc.start()
    try:
        _evaluation("mws", slots)()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _start_up_seconds() -> float:
    script = f"import gymnasium, relay_gym; e = gymnasium.make('{ENV}'); e.reset(); e.step(0)"
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    return time.perf_counter() - started


def measure_speed(repeats: int = 5, progress: Progress | None = None) -> dict[str, Any]:
    """Medians over `repeats` rounds. Path and peer take turns, so that drift hits both alike."""
    races, rows = list(_races()), list[dict[str, Any]]()
    for race in races:
        race.ours(), race.peer()  # compile
        ours, peer = np.array([(_rate(race.ours), _rate(race.peer)) for _ in range(repeats)]).T
        rows.append(
            {
                "path": race.path,
                "steps_per_second": np.median(ours),
                "against": race.against,
                "ratio": np.median(ours / peer),
                "target": race.target,
            }
        )
        if progress is not None:
            progress(len(rows) / len(races))
    return {
        "races": rows,
        "memory_ratio_for_ten_times_the_slots": _peak_bytes(200_000) / _peak_bytes(20_000),
        "start_up_seconds": statistics.median(_start_up_seconds() for _ in range(repeats)),
    }
