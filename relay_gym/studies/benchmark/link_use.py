"""What each link carries under one of a benchmark's policies, from a short run of its own."""

import numpy as np

from relay_gym.checks import InputError
from relay_gym.core.kind import LinkUse
from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan, keys_for
from relay_gym.evaluation.simulation import Simulation
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy
from relay_gym.studies.benchmark.comparison import Comparison

MAX_SLOTS = 5000
"""The slots that are counted, and again those that are played before."""


def _measured(policy: Policy, network: Network, plan: Plan) -> LinkUse:
    """Play the benchmark's first run again, or the start of a long one, and count its end."""
    slots = min(plan.slots, MAX_SLOTS)
    warmup = min(plan.warmup + plan.slots - slots, MAX_SLOTS)
    network_keys, policy_keys = keys_for(plan.seed, plan.runs)
    run = Simulation(policy, [network], network_keys[:1], policy_keys[:1], warmup + slots)
    run.advance(warmup)
    packets = np.zeros(len(run.state.channels))
    for _ in range(slots):
        run.advance(1)
        for sent in run.kind.transmissions(run.state, None, 0):
            packets[sent.link] += sent.packets
    start = f"after a warm-up of {warmup:,}" if warmup else "from empty queues"
    how = (
        f"A link's use is the packets a slot that it moved under {policy.name}, in one run of "
        f"{slots:,} slots {start}, seed {plan.seed}."
    )
    if network.is_lossy:
        how += " It counts packets that were lost later."
    return LinkUse(policy.name, packets / slots, how)


def link_use(comparison: Comparison) -> LinkUse | None:
    """Return the links' use under `tuned`, or else under the policy with the least cost.

    The policy is made anew from its name, so one that no name stands for is passed over. So is
    one whose loss is not comparable.
    """
    by_cost = sorted(comparison.results, key=lambda result: result.objective)
    for result in filter(None, [comparison.tuned, *by_cost]):
        if comparison.scenario.is_lossy and not result.is_comparable:
            continue
        try:
            policy = make_policy(result.policy, comparison.scenario)
        except InputError:
            continue
        use = _measured(policy, comparison.scenario, comparison.plan)
        doubt = " The policy was not found stable, so a longer run may differ."
        return use if result.is_steady else use._replace(how=use.how + doubt)
    return None
