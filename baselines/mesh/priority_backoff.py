"""`priority-backoff`: heavier links contend earlier, so that the winners are nearly `gms`'s.

1. Each link finds its back-pressure weight, from its own channel and the queues at its two ends.
2. The mini-slots are cut into groups. Each `factor` more in weight earns one group earlier.
3. Within a group a link has a fixed mini-slot, its *colour*, which no link that it conflicts with
   shares. So INTENT messages never collide.

The rule is this project's own. It resembles the D-GMS of Ni, Tan and Srikant (2012), whose links
draw their mini-slot within a group at random.
"""

from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.distributed import Distributed, schedule_winners
from relay_gym.baselines.mesh.pressure import BackPressure, PressureState, weigh_links
from relay_gym.baselines.mesh.sp_bp import ShortestPathBackPressure
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Flags, Floats, Ints, Words, entry
from relay_gym.mesh.contention import Contest, new_contest
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.state import View

DEFAULT_GROUPS = 32
MAX_GROUPS = 1000
LEAST_WHOLE_WEIGHT = 0.999
"""Where the last group begins if weights are whole numbers: below 1, as ties lower them a bit."""
LEAST_FRACTIONAL_WEIGHT = 0.25
"""Where it begins if beliefs, losses or a bias make weights below 1. It takes lighter links too."""


class BackoffState(NamedTuple):
    """The constants and the working arrays of priority back-off."""

    contest: Contest
    pressure: PressureState
    thresholds: Floats  # rising: the least weight of each group but the last
    colours: Ints  # (link,): its mini-slot within a group
    group_width: int  # in mini-slots


@entry
def priority_backoff(view: View, state: BackoffState, random: Words, schedule: Ints) -> None:
    """Write the winners of a contention with back-offs by weight into `schedule`."""
    contest, solver = state.contest, state.pressure.solver
    links, runs = view.channels.shape
    weigh_links(view, state.pressure, None)
    for link in range(links):
        weights, backoffs = solver.weights[link], contest.backoffs[link]
        for run in range(runs):
            backoffs[run] = state.colours[link] if weights[run] > 0 else SILENT
        for threshold in state.thresholds:
            for run in range(runs):
                backoffs[run] += state.group_width * (weights[run] < threshold)
    schedule_winners(contest, solver, schedule)


def _colour_greedily(conflicts: Flags) -> Ints:
    """Give each link in turn the first colour that none of its conflicts has."""
    colours = np.zeros(len(conflicts), np.int64)
    for link, row in enumerate(conflicts):
        taken = colours[:link][row[:link]]
        colours[link] = np.bincount(taken, minlength=link + 1).argmin()
    return colours


class PriorityBackoff(Distributed[BackoffState]):
    """Back-off by weight, without collisions.

    Args:
        scenario: The mesh.
        window: W, the number of mini-slots. By default it is large enough for the groups.
        groups: The number of groups. By default it is 32, or as many as fit into `window`.
        factor: The ratio of weights from one group to the next.
        bias: With one, weights are those of `sp-bp`, and not of `gms`. They too need only the
            queues at a link's ends, and fixed distances.
        metric: As for `sp-bp`. This and the settings below need a `bias`.
        power: As for `sp-bp`.
        price_share: As for `sp-bp`.
        sharpness: As for `sp-bp`.
    """

    metrics = ShortestPathBackPressure.metrics
    rule = staticmethod(priority_backoff)

    def __init__(
        self,
        scenario: Mesh,
        window: int | None = None,
        groups: int | None = None,
        factor: float = 1.2,
        bias: float | None = None,
        metric: str = "hops",
        power: float = 1,
        price_share: float = 0.5,
        sharpness: float = 1,
    ) -> None:
        width = int(_colour_greedily(scenario.conflicts()).max()) + 1
        wanted = DEFAULT_GROUPS if groups is None else checks.whole("groups", groups, 1, MAX_GROUPS)
        super().__init__(scenario, max(WINDOW, wanted * width) if window is None else window)
        self.groups = min(wanted, self.window // width) if groups is None else wanted
        if not 0 < self.groups * width <= self.window:
            raise checks.InputError(f"window must be at least {max(self.groups, 1) * width} here")
        self.factor = checks.number("factor", factor, 1)
        self.remarks: dict[str, object] = {}  # on the tuning that chose these settings
        self.weights = BackPressure(scenario, "greedy")
        if bias is not None:
            self.weights = ShortestPathBackPressure(
                scenario,
                bias,
                metric,
                "greedy",
                power=power,
                price_share=price_share,
                sharpness=sharpness,
            )
            self.uses_rates = self.weights.uses_rates
        elif (metric, power, price_share, sharpness) != ("hops", 1, 0.5, 1):
            checks.warn("metric, power, price_share and sharpness are unused without a bias")

    def settings(self) -> dict[str, object]:
        """Return the settings to record beside its results."""
        own = {"groups": self.groups, "factor": self.factor}
        weights = {name: x for name, x in self.weights.settings().items() if name != "resolve"}
        return super().settings() | own | weights | self.remarks

    def new_memory(self, scenario: Mesh, runs: int) -> BackoffState:
        """Return the thresholds, the colours and the working arrays for a batch."""
        is_whole = scenario.sees_all and scenario.graph.success_probs.min() == 1
        is_whole &= type(self.weights) is BackPressure
        least_weight = LEAST_WHOLE_WEIGHT if is_whole else LEAST_FRACTIONAL_WEIGHT
        with np.errstate(over="ignore"):
            thresholds = least_weight * self.factor ** np.arange(1.0, self.groups)
        colours = _colour_greedily(scenario.conflicts())
        contest = new_contest(scenario, self.window, runs)
        pressure = self.weights.new_memory(scenario, runs)
        return BackoffState(contest, pressure, thresholds, colours, int(colours.max()) + 1)
