"""`sp-bp` with the metric and the bias that do best on the network at hand."""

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
    picked = tune(scenario, resolve)
    rule: Any = make_policy("sp-bp", scenario, (picked or {"bias": 0}) | {"resolve": resolve})
    rule.uses_rates, rule.remarks = True, {"seen_stable": picked is not None}
    rule.notes = () if picked else (UNTUNED,)
    return rule
