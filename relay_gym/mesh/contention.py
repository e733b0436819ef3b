"""Links contend in mini-slots (after Ni, Tan and Srikant, 2012).

A link sends an INTENT in its mini-slot, unless it has heard that of a link that it conflicts with.
It wins if its INTENT meets no such link's. So the winners are free of conflicts.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Flags, Ints, kernel

# What became of a link.
QUIET, WON, GAVE_WAY, COLLIDED = range(4)


class Contest(NamedTuple):
    window: int  # W
    conflicts: Flags  # (link, link)
    backoffs: Ints  # (link, run)
    fates: Ints  # (link, run)
    waiting: Ints  # (link + 1,): scratch
    speaking: Ints  # (link + 1,): scratch
    ties: Ints  # (run,): slots so far in which INTENT messages collided


def new_contest(mesh: Any, window: int, runs: int) -> Contest:
    backoffs, fates = np.zeros((2, len(mesh.links), runs), np.int64)
    waiting, speaking = np.zeros((2, len(mesh.links) + 1), np.int64)
    return Contest(
        window, mesh.conflicts(), backoffs, fates, waiting, speaking, np.zeros(runs, np.int64)
    )


@kernel
def contend(contest: Contest) -> None:
    """Turn `backoffs` into `fates`."""
    (links, runs), waiting, speaking = contest.backoffs.shape, contest.waiting, contest.speaking
    for run in range(runs):
        backoffs, count, now, tied = contest.backoffs[:, run], 0, SILENT, False
        for link in range(links):
            contest.fates[link, run], waiting[count] = QUIET, link
            count, now = count + (backoffs[link] < SILENT), min(now, backoffs[link])
        while count:
            speakers, kept, then = 0, 0, SILENT
            for link in waiting[:count]:
                speaking[speakers] = link
                speakers += backoffs[link] == now
            for link in waiting[:count]:
                heard = 0
                for speaker in speaking[:speakers]:
                    heard += contest.conflicts[speaker, link]
                if backoffs[link] == now:
                    contest.fates[link, run], tied = (
                        WON if heard == 1 else COLLIDED,
                        tied | (heard > 1),
                    )
                elif heard:
                    contest.fates[link, run] = GAVE_WAY
                else:
                    waiting[kept], kept, then = link, kept + 1, min(then, backoffs[link])
            count, now = kept, then
        contest.ties[run] += tied
