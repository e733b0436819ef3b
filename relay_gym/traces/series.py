"""One link's rows, on their way to slots."""

from typing import NamedTuple

import numpy as np

from relay_gym.traces.arrays import Floats, Ints, States


class Series(NamedTuple):
    """The rows of one link."""

    name: str  # "" where the table is not split by link
    lines: Ints  # each row's line in the file
    keys: Floats  # each row's time or sequence number
    states: States  # (row, channel)

    @property
    def of_link(self) -> str:
        """The words that name the link in a message, if the table has links."""
        return f" of link {self.name!r}" if self.name else ""

    def rows(self, chosen: Ints | slice) -> "Series":
        """Return the series of these rows alone, in this order."""
        return Series(self.name, self.lines[chosen], self.keys[chosen], self.states[chosen])

    def oldest_first(self) -> "Series":
        """Return the series, reversed if its keys mostly fall: many exports begin at the end."""
        steps = np.diff(self.keys)
        falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
        return self.rows(slice(None, None, -1)) if falls > 4 * rises + 1 else self


def usual_step(keys: Floats) -> float:
    """Return the median distance between neighbours that differ, or 0 if none do."""
    steps = np.abs(np.diff(keys))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def side_by_side(links: list[Series], parts: list[States], notes: list[str]) -> States:
    """Join the slots of links that share no clock, each from its start, cut to the shortest."""
    lengths = [len(part) for part in parts]
    shortest = min(lengths)
    if shortest < max(lengths):
        notes.append(
            f"the links have from {shortest:,} to {max(lengths):,} slots, and all were cut to those"
            f"{links[lengths.index(shortest)].of_link}. Read them one by one with links= "
            "(--trace-links), or align them with time= (--trace-time)"
        )
    return np.hstack([part[:shortest] for part in parts])
