"""A link of greater weight picks an earlier group of mini-slots, so the winners are nearly `gms`'s.

A link needs only its own channel, and the queues at its two ends. Within a group it has a fixed
mini-slot, which no link that it conflicts with shares. So INTENT messages never collide.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.mesh.distributed import Distributed, Links, winners_send
from relay_gym.baselines.mesh.mws import GreedyMaximal
from relay_gym.baselines.mesh.pressure import PressureState, weigh
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Flags, Floats, Ints, Words, entry
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.state import View

GROUPS = 32


class BackoffState(NamedTuple):
    links: Links
    slope: PressureState
    rungs: Floats  # the least weight of each group but the last, rising
    colours: Ints  # (link,): its mini-slot within a group
    width: int  # mini-slots in a group


@entry
def priority_backoff(view: View, ladder: BackoffState, random: Words, schedule: Ints) -> None:
    contest, solver, (links, runs) = (
        ladder.links.contest,
        ladder.slope.solver,
        view.channels.shape,
    )
    weigh(view, ladder.slope, None)
    for link in range(links):
        weights, backoffs = solver.weights[link], contest.backoffs[link]
        for run in range(runs):
            backoffs[run] = ladder.colours[link] if weights[run] > 0 else SILENT
        for rung in ladder.rungs:
            for run in range(runs):
                backoffs[run] += ladder.width * (weights[run] < rung)
    winners_send(contest, solver, schedule)


def _colours(conflicts: Flags) -> Ints:
    """Each link in turn takes the first colour that none of its conflicts has."""
    colours = np.zeros(len(conflicts), np.int64)
    for link, row in enumerate(conflicts):
        colours[link] = np.bincount(colours[:link][row[:link]], minlength=link + 1).argmin()
    return colours


class PriorityBackoff(Distributed):
    """Settings: `groups`, the `factor` in weight from one to the next, and `window` (W)."""

    rule = staticmethod(priority_backoff)

    def __init__(
        self,
        scenario: Mesh,
        window: int | None = None,
        groups: int | None = None,
        factor: float = 1.2,
    ) -> None:
        width = int(_colours(scenario.conflicts()).max()) + 1
        wanted = GROUPS if groups is None else checks.whole("groups", groups, 1, 1000)
        super().__init__(scenario, max(WINDOW, wanted * width) if window is None else window)
        self.groups = min(GROUPS, self.window // width) if groups is None else wanted
        if not 0 < self.groups * width <= self.window:
            raise checks.InputError(f"window must be at least {max(self.groups, 1) * width} here")
        self.factor = checks.number("factor", factor, 1)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "groups": self.groups, "factor": self.factor}

    def new_memory(self, scenario: Mesh, runs: int) -> BackoffState:
        # Beliefs and losses make weights below 1.
        is_whole = scenario.sees_all and scenario.graph.success_probs.min() == 1
        with np.errstate(over="ignore"):
            rungs = (0.999 if is_whole else 0.25) * self.factor ** np.arange(1.0, self.groups)
        colours, slope = (
            _colours(scenario.conflicts()),
            GreedyMaximal(scenario).new_memory(scenario, runs),
        )
        return BackoffState(
            super().new_memory(scenario, runs), slope, rungs, colours, int(colours.max()) + 1
        )
