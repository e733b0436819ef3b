"""`tuned`: `sp-bp` with the metric and the bias that do best on the network at hand."""

from typing import Any

from relay_gym.baselines.tuning import tune
from relay_gym.core.network import Network
from relay_gym.policies.policy import Policy
from relay_gym.registry import make_policy

UNTUNED = (
    "tuned saw no setting to be stable here, so it picked none. It plays plain back-pressure "
    "(bias 0), whose exact form is stable below load 1 under full sensing."
)


def tuned(scenario: Network, resolve: str = "exact") -> Policy:
    """Return `sp-bp` with the best setting that is seen to be stable, or else with no bias."""
    best = tune(scenario, resolve)
    policy: Any = make_policy("sp-bp", scenario, (best or {"bias": 0}) | {"resolve": resolve})
    policy.uses_rates, policy.remarks = True, {"seen_stable": best is not None}
    policy.notes = () if best else (UNTUNED,)
    return policy
