"""Names beside the points of a picture, placed so that no two overlap."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from relay_gym.reports.fonts import add_fallbacks, quiet_about_missing_glyphs
from relay_gym.reports.style import literal
from relay_gym.reports.text import shortened

Points = NDArray[np.float64]
_ANGLES = np.radians(45 + 22.5 * np.arange(16))
_WAYS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (5, 1))
_DISTANCES = np.repeat([9, 20, 34, 52, 75], len(_ANGLES))
"""With `_WAYS`, where a label may stand: its direction and its pixels from the point."""
PADDING = np.array([2, 1])
PIXELS_A_POINT = 7
"""A label goes this much further away to leave one more point uncovered."""


def add_labels(
    figure: Figure, axes: Axes, names: Mapping[int, str], points: Points, avoided: Points
) -> None:
    """Write names beside points. The earlier get the better places, and one without room has none.

    Args:
        figure: The figure of the axes.
        axes: Their unit is the figure's pixel.
        names: A name for some of the points, by index.
        points: Shaped (point, 2).
        avoided: More points that labels had better not cover, such as those along a line.
    """
    style = {"size": 9, "ha": "center", "va": "center", "color": "#111111", "zorder": 9}
    box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.8}
    texts = [axes.text(0, 0, literal(shortened(name)), style, bbox=box) for name in names.values()]
    add_fallbacks(figure)
    renderer, obstacles = RendererAgg(1, 1, figure.dpi), np.vstack([points, avoided])
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    # Boxes that no label may touch, as centres and half sizes. The named points are the first.
    centres, halves = points[list(names)], np.full((len(names), 2), 5.0)
    for point, text in zip(points[list(names)], texts, strict=True):
        with quiet_about_missing_glyphs():
            half = np.divide(text.get_window_extent(renderer).size, 2) + PADDING
        anchors = point + _WAYS * _DISTANCES[:, None]
        tried = anchors + half * _WAYS / np.abs(_WAYS).max(axis=1, keepdims=True)
        barred = (np.abs(tried[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        barred |= ((tried - half < low) | (tried + half > high)).any(axis=1)
        if barred.all():
            text.remove()
            continue
        covered = (np.abs(tried[:, None] - obstacles) < half + 2).all(axis=2).sum(axis=1)
        # The line to a distant label should not pass through an earlier label.
        lines = np.linspace(point, anchors, 8)[:, :, None]
        crossed = (np.abs(lines - centres[len(names) :]) < halves[len(names) :]).all(axis=3)
        costs = _DISTANCES + PIXELS_A_POINT * covered + _DISTANCES[-1] * np.any(crossed, (0, 2))
        best = np.where(barred, np.inf, costs).argmin()
        text.set_position(tried[best])
        centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
        if _DISTANCES[best] > _DISTANCES[0]:
            axes.plot(*np.transpose([point, anchors[best]]), c="#111111", lw=0.5, zorder=6)
            obstacles = np.vstack([obstacles, np.linspace(point, anchors[best], 8)])
