"""Links contend in mini-slots (after Ni, Tan and Srikant, 2012).

A link sends an INTENT in its mini-slot, unless it has heard that of a link that it conflicts with.
It wins if its INTENT meets no such link's. So the winners are free of conflicts.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Flags, Ints, kernel

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

FATES = 4
QUIET, WON, GAVE_WAY, COLLIDED = range(FATES)
"""A link did not contend, won, heard a conflicting INTENT first, or sent its own along with one."""


class Contest(NamedTuple):
    """The contention of a batch. A caller fills `backoffs`, calls `contend`, and reads `fates`."""

    window: int  # the number of mini-slots
    conflicts: Flags  # (link, link)
    backoffs: Ints  # (link, run): the mini-slot of each link's INTENT, or SILENT
    fates: Ints  # (link, run): QUIET, WON, GAVE_WAY or COLLIDED
    waiting: Ints  # (links + 1,): a buffer for the links whose mini-slot is still to come
    speaking: Ints  # (links + 1,): a buffer for those that send in the present mini-slot
    ties: Ints  # (run,): slots so far in which INTENT messages collided


def new_contest(mesh: "Mesh", window: int, runs: int) -> Contest:
    """Return a contest with `window` mini-slots, for a batch of this many runs."""
    backoffs, fates = np.zeros((2, len(mesh.links), runs), np.int64)
    waiting, speaking = np.zeros((2, len(mesh.links) + 1), np.int64)
    ties = np.zeros(runs, np.int64)
    return Contest(window, mesh.conflicts(), backoffs, fates, waiting, speaking, ties)


@kernel
def contend(contest: Contest) -> None:
    """Play the mini-slots of `backoffs` in every run. Write `fates`, and add to `ties`."""
    (links, runs), waiting, speaking = contest.backoffs.shape, contest.waiting, contest.speaking
    for run in range(runs):
        backoffs, count, mini_slot, tied = contest.backoffs[:, run], 0, SILENT, False
        for link in range(links):
            contest.fates[link, run], waiting[count] = QUIET, link
            count, mini_slot = count + (backoffs[link] < SILENT), min(mini_slot, backoffs[link])
        while count:
            speakers, remaining, next_mini_slot = 0, 0, SILENT
            for link in waiting[:count]:
                speaking[speakers] = link
                speakers += backoffs[link] == mini_slot
            for link in waiting[:count]:
                heard = 0
                for speaker in speaking[:speakers]:
                    heard += contest.conflicts[speaker, link]
                if backoffs[link] == mini_slot:
                    contest.fates[link, run] = WON if heard == 1 else COLLIDED  # it hears itself
                    tied |= heard > 1
                elif heard:
                    contest.fates[link, run] = GAVE_WAY
                else:
                    waiting[remaining] = link
                    remaining, next_mini_slot = remaining + 1, min(next_mini_slot, backoffs[link])
            count, mini_slot = remaining, next_mini_slot
        contest.ties[run] += tied
