"""A sheet on which a mesh is drawn as dots and lines. Lengths are in pixels, of 100 an inch."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relay_gym.core.jit import Floats, Ints
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.places import places_of
from relay_gym.mesh.positions import Location
from relay_gym.reports.labels import add_labels
from relay_gym.reports.style import literal
from relay_gym.reports.text import shortened

COLOURS = ("#0072B2", "#D55E00", "#AA3377", "#997700", "#332288", "#661100", "#5588BB", "#555555")
"""Of the flows."""
INK, DOT = "#222222", "#555555"
WIDTH, MARGIN, BANNER, KEY_ROW = 900, 45, 40, 21
TALLEST, TALLEST_SMALL = 760, 400
KEY_COLUMNS = 3
MAX_ALL_NAMED = 25
"""Nodes. In a larger mesh only those that matter are named."""
MAX_NAMES = 30


def flow_colour(flow: int) -> str:
    """Return the colour of a flow. Beyond `COLOURS` they repeat."""
    return COLOURS[flow % len(COLOURS)]


class Sheet:
    """A figure with room for a mesh, a heading above it, and a key below.

    Draw the links, then the nodes, and then `finish` it.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.places = mesh, places_of(mesh)
        span = self.places.points.max(axis=0)
        tallest = TALLEST if mesh.nodes > MAX_ALL_NAMED else TALLEST_SMALL
        self._scale = 1 / (span / [WIDTH - 2 * MARGIN, tallest]).max()
        self._height = 2 * math.ceil(span[1] * self._scale / 2 + MARGIN)
        self.points = (self.places.points - span / 2) * self._scale + [WIDTH / 2, self._height / 2]
        self.weight = float(np.clip(12 / math.sqrt(mesh.nodes), 0.55, 1.6))
        """A factor on the sizes of dots and lines, which is less in a larger mesh."""
        self.figure = Figure((WIDTH / 100, self._height / 100), dpi=100)
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, self._height))
        self.axes.set_axis_off()
        self._key: list[Line2D] = []
        self._avoided = [np.zeros((0, 2))]

    def explain(self, label: str, **style: Any) -> None:
        """Add an entry to the key: a line or a marker in this style."""
        self._key.append(Line2D([], [], label=literal(label), **style))

    def segments(self, links: Ints | slice = slice(None), aside: Floats | float = 0) -> Floats:
        """Return the links' ends, shaped (link, end, 2), moved `aside` to their right."""
        graph = self.mesh.graph
        ends = self.points[np.column_stack([graph.senders, graph.receivers])[links]]
        along = ends[:, 1] - ends[:, 0]
        right = along[:, ::-1] * [1, -1] / (np.hypot(*along.T)[:, None] + 1e-9)
        return ends + (right * np.reshape(aside, (-1, 1)))[:, None]

    def lines(self, segments: Floats, **style: Any) -> None:
        """Draw the segments in a `LineCollection`'s style."""
        self.axes.add_collection(LineCollection(list(segments), **style), autolim=False)

    def arrows(self, links: Ints, colours: Any, widths: Floats) -> None:
        """Draw links side by side with their ways back, each with a head if it is long enough."""
        segments = self.segments(links, 0.7 * widths + 0.3)
        self.lines(segments, colors=colours, linewidths=widths, capstyle="round", zorder=3)
        along = segments[:, 1] - segments[:, 0]
        lengths, sizes = np.hypot(*along.T)[:, None] + 1e-9, (5 + 1.8 * widths)[:, None]
        head = along / lengths * sizes * (lengths > 2.2 * sizes)
        base, wing = segments[:, 0] + 0.58 * along - head / 2, head[:, ::-1] * [0.45, -0.45]
        heads = np.stack([base + head, base + wing, base - wing], axis=1)
        self.axes.add_collection(PolyCollection(list(heads), fc=colours, lw=0, zorder=3))

    def keep_clear(self, links: Ints) -> None:
        """Keep names off these links, where there is room elsewhere."""
        start, end = self.segments(links).transpose(1, 0, 2)
        self._avoided.append(np.linspace(start, end, 9)[1:-1].reshape(-1, 2))

    def nodes(self) -> None:
        """Draw every node as a dot, and mark those that are not at a position of their own."""
        guessed, far, size = self.places.guessed, self.places.far, 4.2 * self.weight
        dot: dict[str, Any] = {"ls": "", "marker": "o", "ms": size, "mew": 0.7, "zorder": 5}
        self.axes.plot(*self.points[~guessed & ~far].T, **dot | {"c": DOT, "mew": 0})
        for nodes, label, style in (
            (guessed, "node without a position", dot | {"mfc": "white", "mec": DOT}),
            (far, "far node, drawn at the edge", dot | {"marker": "D", "mfc": "#CCC", "mec": INK}),
        ):
            if nodes.any():
                self.axes.plot(*self.points[nodes].T, **style)
                self.explain(label, **style)

    def flows(self) -> list[int]:
        """Mark the flows' ends, and return those nodes, the busiest first."""
        graph, flows = self.mesh.graph, self.mesh.flows
        has_colours = len(flows) <= len(COLOURS)
        for ends, label, marker, full_size in (
            (graph.sources, "source", "^", 10),
            (graph.destinations, "destination", "*", 14),
        ):
            size = full_size * (0.6 if len(set(ends)) > MAX_NAMES else 1)
            style: dict[str, Any] = {"ls": "", "marker": marker, "mec": "white", "mew": 0.6}
            self.explain(label, c=INK, ms=full_size, **style)
            for node in np.unique(ends):
                here = np.flatnonzero(ends == node)
                colour = flow_colour(here[0]) if has_colours and len(here) == 1 else INK
                # At a node that is both, the two marks stand side by side.
                is_both = node in graph.sources and node in graph.destinations
                x, y = self.points[node] + [is_both * size * (0.5 if marker == "*" else -0.6), 0]
                self.axes.plot(x, y, c=colour, ms=size, zorder=7, **style)
        for index, flow in enumerate(flows if has_colours else ()):
            route = " → ".join(shortened(str(end), 12) for end in flow.ends)
            self.explain(f"flow {index}: {route}", c=flow_colour(index), ls="", marker="s")
        ends = np.concatenate([graph.destinations, graph.sources])
        traffic = np.bincount(ends, np.tile(self.mesh.arrival_rates, 2))
        busiest = sorted(dict.fromkeys(ends.tolist()), key=lambda node: -traffic[node])
        return busiest[: 2 * len(COLOURS)]

    def _scale_bar(self) -> None:
        """Draw a round number of kilometres, if the positions are on the Earth."""
        positions = (self.mesh.positions or {}).values()
        if self.places.to_scale and any(isinstance(each, Location) for each in positions):
            most = 0.15 * WIDTH / self._scale
            power = 10.0 ** math.floor(math.log10(most))
            km = power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= most)
            end = MARGIN + km * self._scale
            self.axes.plot([MARGIN, end], [10, 10], c=INK, lw=1.2, marker="|")
            words = f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m"
            self.axes.text(end + 7, 10, words, size=9, va="center")
            self._avoided.append(np.linspace([MARGIN, 10], [end + 60, 10], 60))

    def finish(
        self, heading: str, named: Iterable[int], scale: tuple[ScalarMappable, str] | None = None
    ) -> Figure:
        """Return the figure with its heading, its key, and the names of these nodes.

        `scale` is a range of colours that the key is to show, with what they stand for.
        """
        self._scale_bar()
        everyone = range(self.mesh.nodes if self.mesh.nodes <= MAX_ALL_NAMED else 0)
        nodes = list(dict.fromkeys([*named, *everyone]))[:MAX_NAMES]
        names = {node: str(self.mesh.labels[node]) for node in nodes}
        add_labels(self.figure, self.axes, names, self.points, np.vstack(self._avoided))
        key = 2 * math.ceil(KEY_ROW * math.ceil(len(self._key) / KEY_COLUMNS) / 2 + 8)
        below = key + (56 if scale else 0)
        height = below + self._height + BANNER  # even, as video encoders want
        self.figure.set_size_inches((WIDTH + 0.01) / 100, (height + 0.01) / 100)  # it rounds down
        self.axes.set_position((0, below / height, 1, self._height / height))
        self.figure.text(0.5, 1 - 28 / height, literal(heading), ha="center", size=12)
        self.figure.legend(
            handles=self._key, loc="lower center", ncols=KEY_COLUMNS, frameon=False, fontsize=9
        )
        if scale:
            bar = self.figure.add_axes((0.3, (key + 24) / height, 0.4, 9 / height))
            self.figure.colorbar(scale[0], bar, orientation="horizontal")
            bar.set_title(literal(scale[1]), size=9, pad=4)
            bar.tick_params(labelsize=8.5, length=2)
        return self.figure
