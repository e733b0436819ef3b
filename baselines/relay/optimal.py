"""The dynamic-programming optimum. Far beyond its table's caps `mws` keeps it stable."""

from relay_gym.relay.description import Scenario
from relay_gym.theory.dynamic_programming import optimum
from relay_gym.theory.table_policy import TablePolicy


class Optimal(TablePolicy):
    def __init__(self, scenario: Scenario) -> None:
        solution = optimum(scenario)
        super().__init__(scenario, solution.values)
        self.default_guard = 4 * sum(solution.caps)
