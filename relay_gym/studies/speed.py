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
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.policies.custom import scheduler
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View
from relay_gym.scenarios.resolve import ScenarioLike
from relay_gym.studies.evaluate import evaluate
from relay_gym.theory.capacity import scale_to_load

ENV, MESH = "RelayNetwork-v0", "RelayMesh-v0"
Workload = Callable[[], float]
"""Does some work, and returns how many steps that was."""


class Race(NamedTuple):
    """One way of using relay-gym, and the peer that it is timed against.

    Attributes:
        path: What is timed.
        against: What the peer is.
        target: The ratio of our speed to the peer's that is aimed for, if there is one.
        ours: Our work.
        peer: The peer's work.
    """

    path: str
    against: str
    target: float | None
    ours: Workload
    peer: Workload


def _single_env_steps(name: str, steps: int = 20_000, **settings: Any) -> Workload:
    """Return work that steps the environment of this ID with random actions."""
    env = gymnasium.make(name, **settings)
    env.reset(seed=0)
    generator, shape = np.random.default_rng(0), env.action_space.shape
    scores = generator.uniform(-1, 1, (steps, *(shape or ()))).astype(np.float32)
    actions = list(scores) if shape else generator.integers(0, 2, steps).tolist()

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def _vector_env_steps(envs: Any, steps: int) -> Workload:
    """Return work that steps a Gymnasium or SB3 vector env. Whole episodes count resets too."""
    envs.reset()
    actions = np.random.default_rng(0).integers(0, 2, (steps, envs.num_envs))

    def work() -> float:
        for row in actions:
            envs.step(row)
        return actions.size

    return work


def _evaluation(
    policy: object, slots: int, scenario: ScenarioLike = None, jobs: int = 1, runs: int = 256
) -> Workload:
    def work() -> float:
        evaluate(policy, scenario, slots=slots, runs=runs, jobs=jobs)
        return runs * slots

    return work


def _lattice(rows: int, columns: int, rate: float = 0.2) -> Mesh:
    """Return a torus, in which every node has four links out, with four flows across it."""
    import networkx  # slow to import

    graph = networkx.grid_2d_graph(rows, columns, periodic=True)
    networkx.set_edge_attributes(graph, 0.7, "on_prob")
    flows = [
        ((n, n), ((n + rows // 2) % rows, (n + columns // 2) % columns), rate) for n in range(4)
    ]
    return Mesh.from_networkx(graph, flows)


def _light_mesh(rows: int, columns: int, resolve: str) -> Workload:
    """Return work that evaluates `sp-bp` on a lattice which holds only a few packets."""
    mesh = _lattice(rows, columns, rate=0.05)
    return _evaluation(f"sp-bp:bias=8:resolve={resolve}", 2000, mesh, runs=16)


def _longest_queue(view: View, memory: Ints, random: Words, actions: Ints) -> None:
    """Write the node with the longest usable queue into `actions`, as a user's rule might."""
    nodes, runs = view.queues.shape
    for run in range(runs):
        actions[run], memory[0, run] = 0, view.queues[0, run]
    for relay in range(1, nodes):
        for run in range(runs):
            packets = view.queues[relay, run] + view.relayed[relay, run]
            weight, best, leader = packets * view.channels[relay, run], memory[0, run], actions[run]
            actions[run] = relay if weight > best else leader
            memory[0, run] = max(weight, best)


def _relay_network(relays: int) -> Scenario:
    """Return a network with this many relays, at a load of 0.9."""
    return scale_to_load(Scenario([0.4] + [0.7] * relays, [0.6] + [0.15 / relays] * relays), 0.9)


def _loss_races() -> Iterator[Race]:
    """Yield a mesh with buffers, and one with deadlines, against the same mesh without loss."""
    against = "grid-3 without loss"
    for mesh in ("grid-3-buffer", "grid-3-deadline"):
        ours, peer = (_single_env_steps(MESH, scenario=each) for each in (mesh, "grid-3"))
        yield Race(f"RelayMesh-v0 on {mesh}, step", against, 0.5, ours, peer)
        ours, peer = (_evaluation("sp-bp", 2000, each) for each in (mesh, "grid-3"))
        yield Race(f"evaluate sp-bp, {mesh}", against, 0.5, ours, peer)


def _races() -> Iterator[Race]:
    cartpole, cartpole_name = _single_env_steps("CartPole-v1"), "CartPole through gym.make"
    yield Race("gym.make(...).step", cartpole_name, 3, _single_env_steps(ENV), cartpole)
    for count in (64, 1024):
        ours = _vector_env_steps(gymnasium.make_vec(ENV, count), 2002)
        peer = _vector_env_steps(gymnasium.make_vec("CartPole-v1", count), 2002)
        yield Race(f"vector, {count:,} environments", "CartPole's vector env", 5, ours, peer)
    if importlib.util.find_spec("stable_baselines3"):
        from stable_baselines3.common.vec_env import DummyVecEnv

        make_vec_env = importlib.import_module("relay_gym.agents").make_vec_env
        ours = _vector_env_steps(make_vec_env(n_envs=128), 2000)
        peer = _vector_env_steps(DummyVecEnv([lambda: gymnasium.make(ENV)] * 128), 200)
        yield Race("SB3 VecEnv, 128 environments", "our env in DummyVecEnv", 20, ours, peer)
    mws = _evaluation("mws", 200_000)
    yield Race("evaluate mws, 256 runs", cartpole_name, 2000, mws, cartpole)
    for name in ("rq-csma", "rq-csma-bp", "q-csma", "ub"):
        target = 400 if name == "rq-csma" else 150
        ours = _evaluation(name, 20_000)
        yield Race(f"evaluate {name}, 256 runs", cartpole_name, target, ours, cartpole)
    own = _evaluation(scheduler(_longest_queue, memory=1), 80_000)
    yield Race("evaluate a user's compiled scheduler", "mws", None, own, mws)
    if job_count(None) > 1:
        two, one = (_evaluation("mws", 200_000, jobs=jobs) for jobs in (2, 1))
        yield Race("evaluate mws on two cores", "one core", 1.7, two, one)
    for name in ("mws", "rq-csma"):
        narrow = _evaluation(name, 20_000, _relay_network(3))
        for relays in (30, 64):
            wide = _evaluation(name, 3000, _relay_network(relays))
            least = 3 / relays if name == "mws" else None
            yield Race(f"evaluate {name}, {relays} relays", "3 relays", least, wide, narrow)
    yield Race("RelayMesh-v0 on grid-3, step", cartpole_name, 1, _single_env_steps(MESH), cartpole)
    targets = {("grid-3", "exact"): 15, ("grid-4", "exact"): 6, ("grid-4", "greedy"): 20}
    for (mesh, resolve), target in targets.items():
        ours = _evaluation(f"sp-bp:resolve={resolve}", 2000, mesh)
        yield Race(f"evaluate sp-bp, {mesh}, {resolve}", cartpole_name, target, ours, cartpole)
    yield from _loss_races()
    large = _evaluation("gms", 1500, _lattice(10, 25), runs=32)
    small = _evaluation("gms", 1500, _lattice(5, 5), runs=32)
    yield Race("evaluate gms, 1,000 links", "100 links", 1 / 15, large, small)
    greedy = _light_mesh(14, 25, "greedy")
    yield Race("evaluate sp-bp, 1,400 links, greedy", cartpole_name, None, greedy, cartpole)
    exact = _light_mesh(14, 25, "exact")
    yield Race("evaluate sp-bp, 1,400 links, exact", "greedy", None, exact, greedy)
    large, small = _light_mesh(25, 40, "exact"), _light_mesh(10, 10, "exact")
    yield Race("evaluate sp-bp, 4,000 links, exact", "400 links", None, large, small)


def _steps_per_second(work: Workload) -> float:
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def _memory_ratio(large: Workload, small: Workload) -> float:
    """Return the most memory that one piece of work allocates, over that of another."""
    peaks = []
    for work in (large, small):
        tracemalloc.start()
        try:
            work()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return peaks[0] / peaks[1]


def _start_up_seconds() -> float:
    script = f"import gymnasium, relay_gym; e = gymnasium.make('{ENV}'); e.reset(); e.step(0)"
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    return time.perf_counter() - started


def measure_speed(repeats: int = 5, progress: Progress | None = None) -> Document:
    """Time every race, the memory's growth and the start-up, and return what `--json` prints.

    Times are medians over `repeats` rounds. We and the peer take turns, so that any drift in the
    machine's speed hits both alike.
    """
    races, rows = list(_races()), []
    for race in races:
        race.ours(), race.peer()  # compile
        ours, peer = np.array(
            [(_steps_per_second(race.ours), _steps_per_second(race.peer)) for _ in range(repeats)]
        ).T
        speed = {"path": race.path, "steps_per_second": np.median(ours), "against": race.against}
        rows.append({**speed, "ratio": np.median(ours / peer), "target": race.target})
        if progress is not None:
            progress(len(rows) / len(races))
    return {
        "races": rows,
        "memory_ratio_for_ten_times_the_slots": _memory_ratio(
            _evaluation("mws", 200_000), _evaluation("mws", 20_000)
        ),
        "memory_ratio_for_ten_times_the_links": _memory_ratio(
            _light_mesh(25, 40, "exact"), _light_mesh(10, 10, "exact")
        ),
        "start_up_seconds": statistics.median(_start_up_seconds() for _ in range(repeats)),
    }
