"""The mesh's `generalist` against the tuned rules, on meshes that training never saw.

Without arguments these are random meshes. Otherwise they are the topology files that are named.
"""

import sys
from collections.abc import Iterator

import numpy as np

import relay_gym
from relay_gym.evaluation.statistics import estimate, paired_ratio
from relay_gym.reports.text import interval

COUNT = 16
INTERFERENCE = ("node", "two-hop", "all", "none")
PLAN = {"slots": 12_000, "warmup": 3000, "runs": 16, "seed": 1000, "guard": False}
RULES = ("tuned", "tuned-plus")


def random_meshes() -> Iterator[relay_gym.Mesh]:
    generator = np.random.default_rng(1000)
    for index in range(COUNT):
        interference = INTERFERENCE[index % len(INTERFERENCE)]
        nodes, flows = generator.integers((6, 2), (31, 9))
        load = generator.uniform(0.7, 0.9)
        yield relay_gym.Mesh.random(nodes, flows, load, 1000 + index, interference=interference)


ratios = {rule: [] for rule in RULES}
for mesh in map(relay_gym.read_mesh, sys.argv[1:]) if sys.argv[1:] else random_meshes():
    ours = relay_gym.evaluate("generalist", mesh, **PLAN)
    print(mesh.summary(), ours.stability, ours.policy_settings)
    for rule in RULES:
        theirs = relay_gym.evaluate(f"{rule}:resolve=auto", mesh, **PLAN)
        ratio = paired_ratio(ours.mean_backlog, theirs.mean_backlog)
        ratios[rule].append(ratio.mean)
        print(f"  over {rule}, which is {theirs.stability}: {interval(ratio)}", flush=True)
for rule, found in ratios.items():
    logs = estimate(np.log(found))  # the interval is across meshes
    mean, low, high = np.exp([logs.mean, logs.low, logs.high])
    print(
        f"Over {rule}: {mean:.3f} ({low:.3f} to {high:.3f}), {min(found):.3f} to {max(found):.3f}"
    )
