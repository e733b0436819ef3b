"""The scheduler of least mean backlog, which `theory.optimum` finds by relative value iteration."""

from relay_gym.relay.description import Scenario
from relay_gym.theory.dynamic_programming import optimum
from relay_gym.theory.table_policy import TablePolicy

GUARD_FACTOR = 4
"""`mws` takes over at this multiple of the sum of the table's caps, and so keeps it stable."""


class Optimal(TablePolicy):
    """The policy `optimal`, which makes the move of least value in the optimum's table."""

    def __init__(self, scenario: Scenario) -> None:
        solution = optimum(scenario)
        super().__init__(scenario, solution.values)
        self.default_guard = GUARD_FACTOR * sum(solution.caps)
