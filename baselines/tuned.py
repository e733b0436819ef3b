"""`sp-bp` with the metric and the bias that do best on the network at hand."""

from typing import Any

from relay_gym.baselines.sp_bp import ShortestPathBackPressure
from relay_gym.baselines.tuning import tune
from relay_gym.scenarios.scenario import Scenario

UNTUNED = (
    "tuned saw no setting to be stable here, so it picked none. It plays plain back-pressure "
    "(bias 0), which is stable at any load below 1."
)


class Tuned(ShortestPathBackPressure):
    def __init__(self, scenario: Scenario) -> None:
        picked = tune(scenario)
        super().__init__(scenario, **picked or {"bias": 0})
        self.uses_rates, self.seen_stable = True, picked is not None
        self.notes = () if picked else (UNTUNED,)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "seen_stable": self.seen_stable}
