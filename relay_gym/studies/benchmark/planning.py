"""How much a benchmark simulates where the user does not say."""

import dataclasses
from typing import Any

from relay_gym.core.network import Network
from relay_gym.evaluation.measure import Plan
from relay_gym.registry import is_large

LARGE_RUNS = 4
"""The runs on a large mesh. Its queues fill slowly, so its runs are few and long."""
LARGE_SLOTS = (20_000, 10_000, 4_000, 2_000)
"""The lengths to choose from there. A quarter as many slots are played first, as a warm-up."""
MAX_WORK = 10_000_000
"""The most that a chosen length times the mesh's `cells` may be, unless it is the shortest."""


@dataclasses.dataclass(frozen=True)
class Request:
    """The fields of a `Plan` as the user gave them, with None for those left open."""

    slots: int | None = None
    runs: int | None = None
    seed: int = Plan.seed
    warmup: int | None = None
    delays: bool = Plan.delays

    def __post_init__(self) -> None:
        Plan(**self._given())  # refuses a bad value before any work is done

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def plan_for(self, network: Network) -> tuple[Plan, tuple[str, ...]]:
        """Return the plan, and a note if it was fitted to a large mesh."""
        if not is_large(network) or self.slots is not None or self.runs is not None:
            return Plan(**self._given()), ()
        fitting = (slots for slots in LARGE_SLOTS if slots * network.cells <= MAX_WORK)
        slots = next(fitting, LARGE_SLOTS[-1])
        fitted: dict[str, Any] = {"slots": slots, "runs": LARGE_RUNS, "warmup": slots // 4}
        plan = Plan(**fitted | self._given())
        note = (
            f"The mesh is large, so the plan was fitted to its size: {plan.runs} runs of "
            f"{plan.slots:,} slots, with a warm-up of {plan.warmup:,}. Give slots or runs for more."
        )
        return plan, (note,)
