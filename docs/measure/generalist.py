"""`generalist` against `tuned`, `mws` and `optimal`, on random networks that training never saw."""

import collections
import functools

import numpy as np

import relay_gym
from relay_gym import Result, Scenario
from relay_gym.agents.training.evolution import random_network
from relay_gym.evaluation.statistics import paired_difference


@functools.cache
def run(policy: str, network: Scenario) -> Result:
    return relay_gym.evaluate(policy, network, slots=100_000, warmup=20_000, runs=8, seed=1000)


def compare(rival: str, networks: list[Scenario]) -> None:
    ours, theirs = ([run(name, network) for network in networks] for name in ("generalist", rival))
    pairs = [(a.mean_backlog, b.mean_backlog) for a, b in zip(ours, theirs, strict=True)]
    ratios = np.array([a.mean / b.mean for a, b in pairs])
    print(f"Against {rival}, on {len(networks)} networks")
    print(f"  geometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {ratios.max():.3f}")
    print(f"  the worst is {networks[ratios.argmax()]}")
    print(f"  significantly worse on {sum(paired_difference(*pair).low > 0 for pair in pairs)}")
    print(f"  significantly better on {sum(paired_difference(*p).high < 0 for p in pairs)}")
    print(f"  best {ratios.min():.3f}, median {np.median(ratios):.3f}")
    print(f"  verdicts {dict(collections.Counter(result.stability for result in ours))}")
    print(
        f"  the guard's greatest share {max(r.guard_share.mean for r in ours if r.guard_share):.2%}"
    )


generator = np.random.default_rng(1000)
fresh = [random_network(generator) for _ in range(200)]
compare("tuned", fresh)
compare("mws", fresh)
compare("optimal", [random_network(generator, relays=1 + index % 2) for index in range(60)])
