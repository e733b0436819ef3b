"""What the rendered frames of every kind of network have in common."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from relay_gym.reports.fonts import quiet_about_missing_glyphs

ON, OFF = "#009E73", "#BBBBBB"
"""The colours of a channel."""


def heading(slot: int, backlog: int, last_slot: str) -> str:
    """Return a frame's first line. `last_slot` says in words what has just happened."""
    return f"Slot {slot:,}    Backlog {backlog:,}    Last slot: {last_slot}"


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """Draw the figure, and return its pixels, shaped (row, column, RGB)."""
    canvas = FigureCanvasAgg(figure)
    with quiet_about_missing_glyphs():
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
