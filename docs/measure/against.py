"""Time large meshes in turns with another installed version, for docs/speed.md."""

import argparse
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import relay_gym
from relay_gym import Mesh


def serve() -> None:
    """Answer each line of `evaluate`'s arguments with its CPU time and its mean backlog."""
    for line in sys.stdin:
        policy, file, slots = json.loads(line)
        mesh = relay_gym.load_scenario(file)
        relay_gym.evaluate("sp-bp:resolve=greedy", mesh, slots=2)  # compiles
        started = time.process_time()
        result = relay_gym.evaluate(policy, mesh, slots=slots)
        print(json.dumps([time.process_time() - started, result.mean_backlog.mean]), flush=True)


def cases() -> dict[str, tuple[str, Mesh, int]]:
    """Return each case's policy, mesh and slots."""
    wide, small = Mesh.random(400, 4, load=0.3, seed=0), Mesh.random(60, 1, load=0.5, seed=0)
    flows = [{"source": node, "destination": 0, "rate": 0.008} for node in range(1, 51)]
    unseen = 0.8 + 1e-9 * random.random()  # so that no cache has the tuning
    return {
        "light": ("sp-bp:resolve=greedy", wide, 5000),
        "sink": ("sp-bp:resolve=greedy", relay_gym.load_scenario(small, flows=flows), 5000),
        "tuned": ("tuned:resolve=greedy", Mesh.random(300, 30, load=unseen, seed=0), 100),
    }


def ask(server: Any, request: list[object]) -> list[float]:
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter that has the other version")
    parser.add_argument("--rounds", type=int, default=7)
    flags = parser.parse_args()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([flags.python, __file__, "--serve"], **pipes) as other,
        subprocess.Popen([sys.executable, __file__, "--serve"], **pipes) as ours,
        tempfile.TemporaryDirectory() as folder,
    ):
        for name, (policy, mesh, slots) in cases().items():
            file, ratios = Path(folder, f"{name}.json"), []
            mesh.save(file)
            for _ in range(1 if name == "tuned" else flags.rounds):  # Tuning is cached after one.
                (theirs, their_backlog), (mine, backlog) = (
                    ask(server, [policy, str(file), slots]) for server in (other, ours)
                )
                ratios.append(theirs / mine)
            print(
                f"{policy} on {mesh.size}: {statistics.median(ratios):.2f} times as fast, in "
                f"{mine:.1f} s. Backlog {backlog:.6g}, against {their_backlog:.6g}.",
                flush=True,
            )


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
