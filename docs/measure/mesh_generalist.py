"""The mesh's `generalist` against `tuned`, on random meshes that training never saw."""

import collections

import numpy as np

import relay_gym

COUNT = 24
INTERFERENCE = ("node", "two-hop", "all", "none")
PLAN = {"slots": 20_000, "warmup": 5000, "runs": 16, "seed": 1000, "guard": False}

generator = np.random.default_rng(1000)
ratios, verdicts = collections.defaultdict(list), collections.Counter()
for index in range(COUNT):
    interference = INTERFERENCE[index % len(INTERFERENCE)]
    nodes, flows = generator.integers((6, 2), (31, 9))
    load = generator.uniform(0.7, 0.9)
    mesh = relay_gym.Mesh.random(nodes, flows, load, 1000 + index, interference=interference)
    ours, tuned = (relay_gym.evaluate(name, mesh, **PLAN) for name in ("generalist", "tuned"))
    for group in (interference, "all meshes"):
        ratios[group].append(ours.mean_backlog.mean / tuned.mean_backlog.mean)
    verdicts[f"generalist {ours.stability}, tuned {tuned.stability}"] += 1
    print(f"{mesh.summary()}: {ratios[interference][-1]:.3f}", flush=True)
for group, found in ratios.items():
    mean = np.exp(np.mean(np.log(found)))
    print(f"{group}: geometric mean {mean:.3f}, best {min(found):.3f}, worst {max(found):.3f}")
print(dict(verdicts))
