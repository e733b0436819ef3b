"""A sheet on which a mesh is drawn as dots and lines. Lengths are in pixels, of 100 an inch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relay_gym.core.jit import Flags, Floats, Ints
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
MAX_ALL_NAMED = 40
"""Nodes. In a larger mesh only those that matter are named."""
MAX_NAMES = 30
MAX_AVOIDED = 200
"""Links. Of more than this, names keep off only those that matter."""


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
        tallest = np.clip(120 * math.sqrt(mesh.nodes), 300, 800)
        self._scale = 1 / (span / [WIDTH - 2 * MARGIN, tallest]).max()
        self._height = 2 * math.ceil(span[1] * self._scale / 2 + MARGIN)
        self.points = (self.places.points - span / 2) * self._scale + [WIDTH / 2, self._height / 2]
        self.weight = float(np.clip(22 / math.sqrt(len(mesh.links)), 0.55, 1.5))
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
        steps = np.hypot(*(end - start).T).astype(int) // 14 + 2
        self._avoided += [np.linspace(*line)[1:-1] for line in zip(start, end, steps, strict=True)]

    def _mark_ends(self, ends: Ints, label: str, marker: str, size: float) -> Flags:
        """Mark the flows' sources or their destinations, and return which nodes have a mark."""
        graph, nodes = self.mesh.graph, np.unique(ends)
        has_colours = len(ends) <= len(COLOURS)
        if len(nodes) >= self.mesh.nodes - 1 and not has_colours:  # marks would tell nothing
            self.explain(f"{len(nodes)} of {self.mesh.nodes} nodes are {label}s", ls="")
            return np.zeros(self.mesh.nodes, bool)
        self.explain(label, c=INK, ls="", marker=marker, ms=size, mew=0)
        size *= 0.6 if len(nodes) > MAX_NAMES else 1
        for node in nodes:
            here = np.flatnonzero(ends == node)
            colour = flow_colour(here[0]) if has_colours and len(here) == 1 else INK
            # At a node that is both, the two marks stand side by side.
            is_both = node in graph.sources and node in graph.destinations
            x, y = self.points[node] + [is_both * size * (0.4 if marker == "*" else -0.5), 0]
            fill, edge = ("white", colour) if self.places.guessed[node] else (colour, "white")
            width = 1.4 if self.places.guessed[node] else 0.6
            self.axes.plot(x, y, marker=marker, ms=size, mfc=fill, mec=edge, mew=width, zorder=7)
        return np.isin(np.arange(self.mesh.nodes), nodes)

    def _dots(self, nodes: Flags, label: str, **style: Any) -> None:
        self.axes.plot(*self.points[nodes].T, ls="", zorder=5, **style)
        if label:
            self.explain(label, ls="", **style)

    def nodes(self) -> None:
        """Draw the nodes and the flows' ends, and show which are not at a position of their own."""
        graph, (_, _, guessed, far) = self.mesh.graph, self.places
        marked = self._mark_ends(graph.sources, "source", "^", 10)
        marked |= self._mark_ends(graph.destinations, "destination", "*", 14)
        size = 4.4 * self.weight
        self._dots(~(guessed | far | marked), "", marker="o", ms=size, c=DOT, mew=0)
        if guessed.any():
            label = "hollow: has no position"
            self._dots(guessed & ~marked, label, marker="o", ms=size, c=DOT, mfc="white", mew=0.7)
        if far.any():
            diamond = {"marker": "D", "mfc": "#CCCCCC", "mec": INK, "mew": 0.7}
            self._dots(far & ~marked, "far away, drawn at the edge", ms=size, **diamond)
            self._dots(far & marked, "", ms=13, **diamond)
        if len(self.mesh.flows) <= len(COLOURS):
            for index, flow in enumerate(self.mesh.flows):
                route = " → ".join(shortened(str(end)) for end in flow.ends)
                self.explain(f"flow {index}: {route}", c=flow_colour(index), ls="", marker="s")

    def _names(self, links: Sequence[int]) -> dict[int, str]:
        """Return by node the names that matter: the greatest flows' ends, then these links'."""
        mesh, graph = self.mesh, self.mesh.graph
        ends = np.concatenate([graph.destinations, graph.sources])
        traffic = np.bincount(ends, np.tile(mesh.arrival_rates, 2))
        nodes = sorted(dict.fromkeys(ends.tolist()), key=lambda node: -traffic[node])
        nodes = nodes[: 2 * len(COLOURS) if len(nodes) <= MAX_NAMES else len(COLOURS)]
        nodes += [int(side[link]) for link in links for side in (graph.senders, graph.receivers)]
        nodes = list(dict.fromkeys(nodes))[:MAX_NAMES]
        nodes += range(mesh.nodes if mesh.nodes <= MAX_ALL_NAMED else 0)
        return {node: str(mesh.labels[node]) for node in nodes}

    def _scale_bar(self) -> None:
        """Draw a round number of kilometres, if the positions are on the Earth."""
        positions = (self.mesh.positions or {}).values()
        if self.places.to_scale and any(isinstance(each, Location) for each in positions):
            most = 0.15 * WIDTH / self._scale
            power = 10.0 ** math.floor(math.log10(most))
            km = power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= most)
            end = MARGIN + km * self._scale
            self.axes.plot([MARGIN, end], [10, 10], c=INK, lw=1.2, marker="|")
            words = f"{km:,.0f} km" if km >= 1 else f"{1000 * km:g} m"
            self.axes.text(end + 7, 10, words, size=9, va="center")
            self._avoided.append(np.linspace([MARGIN, 10], [end + 60, 10], 60))

    def finish(
        self,
        heading: str,
        links: Sequence[int] = (),
        scale: tuple[ScalarMappable, str] | None = None,
    ) -> Figure:
        """Return the figure with its heading, its key, and names at flows' and these links' ends.

        `scale` is a range of colours that the key is to show, with what they stand for.
        """
        self._scale_bar()
        if len(self.mesh.links) <= MAX_AVOIDED:
            self.keep_clear(np.flatnonzero(self.mesh.graph.senders < self.mesh.graph.receivers))
        add_labels(
            self.figure, self.axes, self._names(links), self.points, np.vstack(self._avoided)
        )
        columns = 3 if max(len(str(entry.get_label())) for entry in self._key) <= 38 else 2
        key = 2 * math.ceil(KEY_ROW * math.ceil(len(self._key) / columns) / 2 + 8)
        below = key + (56 if scale else 0)
        height = below + self._height + BANNER  # even, as video encoders want
        self.figure.set_size_inches((WIDTH + 0.01) / 100, (height + 0.01) / 100)  # it rounds down
        self.axes.set_position((0, below / height, 1, self._height / height))
        self.figure.text(0.5, 1 - 28 / height, literal(heading), ha="center", size=12)
        self.figure.legend(
            handles=self._key, loc="lower center", ncols=columns, frameon=False, fontsize=9
        )
        if scale:
            bar = self.figure.add_axes((0.3, (key + 24) / height, 0.4, 9 / height))
            self.figure.colorbar(scale[0], bar, orientation="horizontal")
            bar.set_title(literal(scale[1]), size=9, pad=4)
            bar.tick_params(labelsize=8.5, length=2)
        return self.figure
