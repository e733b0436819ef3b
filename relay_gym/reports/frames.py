"""What the rendered frames of every kind of network have in common."""

import warnings

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

ON, OFF = "#009E73", "#BBBBBB"


def heading(slot: int, backlog: int, story: str) -> str:
    return f"Slot {slot:,}    Backlog {backlog:,}    Last slot: {story}"


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """Shaped (row, column, RGB)."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        # `add_fallbacks` says this once, where Matplotlib would for every character.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
