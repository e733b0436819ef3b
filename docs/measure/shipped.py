"""The headline table: each policy against `optimal`, on the same sample paths."""

import numpy as np

import relay_gym
from relay_gym import Estimate
from relay_gym.evaluation.statistics import paired_difference

SCENARIOS = ("one-relay-a", "one-relay-b", "one-relay-c", "three-relay")
POLICIES = ("optimal", "ppo", "generalist", "learned-backoff", "priority-backoff", "mws")


def gap(backlog: Estimate, best: Estimate) -> str:
    excess = paired_difference(backlog, best)
    return f"{excess.mean / best.mean:+.1%} ± {(excess.high - excess.mean) / best.mean:.1%}"


for scenario in SCENARIOS:
    found = relay_gym.benchmark(POLICIES, scenario, slots=10**6, warmup=10**5, runs=32, seed=1000)
    best = found.results[0].mean_backlog
    print(scenario, relay_gym.theory.optimum(scenario), best, sep="\n")
    for result in found.results:
        guarded = result.guard_share.mean if result.guard_share else np.nan
        figures = f"{result.mean_backlog.mean:6.2f} {gap(result.mean_backlog, best):>16}"
        print(
            f"  {result.policy:<17}{figures}  {result.stability}, guard {guarded:.4%}", flush=True
        )
