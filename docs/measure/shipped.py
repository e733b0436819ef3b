"""The headline table: each policy against `optimal`, on the same sample paths."""

import relay_gym

SCENARIOS = ("one-relay-a", "one-relay-b", "one-relay-c", "three-relay")
POLICIES = ("optimal", "tuned", "ppo", "generalist", "learned-backoff", "priority-backoff", "mws")

for scenario in SCENARIOS:
    print(relay_gym.benchmark(POLICIES, scenario, slots=10**6, warmup=10**5, runs=32, seed=1000))
