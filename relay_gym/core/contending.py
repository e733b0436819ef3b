"""What contention has in common on every kind of network."""

import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints, Words, kernel
from relay_gym.core.streams import HALF_BITS, next_halves

WINDOW = 48
"""The default number of mini-slots in which a contender may begin to send."""
MAX_WINDOW = 65_536
SILENT = 2**20
"""The back-off of a node or link that does not contend: later than any mini-slot."""


def check_window(window: int | None) -> int:
    """Return the user's window after checking it, or the default for None."""
    return WINDOW if window is None else checks.whole("window", window, 1, MAX_WINDOW)


@kernel
def draw_backoffs(window: int, backoffs: Ints, coins: Ints, random: Words) -> None:
    """Write each contender's uniform mini-slot into `backoffs`, and a spare draw into `coins`.

    Both are shaped (contender, run). A spare draw is uniform below `HALF_RANGE`.
    """
    contenders, runs = backoffs.shape
    slots = np.int64(np.uint32(window))  # tells the compiler that 32 bits will do
    for contender in range(contenders):
        for run in range(runs):
            draw, coins[contender, run] = next_halves(random, run)
            backoffs[contender, run] = (draw * slots) >> HALF_BITS
