"""One mesh's state, as text or as a picture. Lengths are in pixels."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from relay_gym.core.jit import Bytes, Flags, Floats, Ints
from relay_gym.core.kind import Transmission
from relay_gym.core.observing import LOST
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.links import transmissions
from relay_gym.mesh.places import places_of
from relay_gym.mesh.sheet import COLOURS, INK, Sheet, flow_colour
from relay_gym.mesh.state import Meshes
from relay_gym.reports.fonts import add_fallbacks
from relay_gym.reports.frames import OFF, ON, heading, pixels
from relay_gym.reports.style import literal
from relay_gym.reports.text import shortened, visible

PALE_ON, QUEUE, LOSS = "#8FD0BC", "#E69F0099", "#B00020"
CELL_WIDTH, ROW_HEIGHT, LETTER_WIDTH = 46, 22, 10
SLOTS_LEFT_WIDTH = 30
"""What a cell gains on a mesh with deadlines."""
LONGEST_NAME = 16  # characters
MAX_CELLS = 16
"""Flows. With more, or on a crowded picture, a node shows its total alone."""
MAX_CARDS, MAX_CARD_LINKS, LEAST_ZOOM = 40, 200, 0.6
"""With more nodes or links, or if the cards would shrink to this, nodes are drawn as dots."""
GAP, MARGIN, BANNER = 85, 20, 50
LEAST_ROOM, MOST_ROOM = np.array([620, 260]), np.array([2200, 1600])


class Frame(NamedTuple):
    """All that is shown of one run at one moment."""

    mesh: Mesh
    slot: int
    queues: Ints  # (node, flow)
    channels: Ints  # (link,)
    moves: list[Transmission]  # of the last slot
    slots_left: Ints | None = None  # (node, flow), on a lossy mesh
    lost: int = 0  # packets, in the last slot
    lost_so_far: int = 0  # in this episode


class Layout(NamedTuple):
    """All that the frames of one mesh have in common. Each node is a card."""

    size: Floats  # of the part that holds the mesh
    centres: Floats  # (node, 2)
    card: Floats  # its width and height
    columns: int  # of a card's cells, one for each flow; 0 if it has only the total
    zoom: float
    guessed: Flags  # (node,): it has no position, though others have


def frame_of(mesh: Mesh, state: Meshes, run: int, slot: int) -> Frame:
    """Return a copy of what is to be shown of one run."""
    moves = transmissions(state, None, run)
    frame = Frame(mesh, slot, state.queues[..., run].copy(), state.channels[:, run].copy(), moves)
    if state.losses is None:
        return frame
    return frame._replace(
        slots_left=state.losses.slots_left[..., run].copy(),
        lost=int(state.outcome[LOST, run]),
        lost_so_far=int(state.losses.lost[:, run].sum()),
    )


def _heading(frame: Frame) -> str:
    last_slot = "idle" if frame.slot else "none yet"
    if frame.moves:
        packets = [move.packets for move in frame.moves]
        last_slot = f"{sum(packets):,} moved" + f", {packets.count(0)} in vain" * (0 in packets)
    last_slot += f", {frame.lost:,} lost" * (frame.lost > 0)
    return heading(frame.slot, int(frame.queues.sum()), last_slot)


def _loss_line(frame: Frame, explains_queues: bool = True) -> str:
    """Return the line that follows the heading on a lossy mesh."""
    form = "packets" + "/buffer" * (frame.mesh.buffer is not None)
    form += " (fewest slots left)" * frame.mesh.has_deadlines
    return f"Lost so far: {frame.lost_so_far:,}" + f"    Queues: {form}" * explains_queues


def _queue_words(frame: Frame, node: int, flow: int, count: Callable[[int], str] = str) -> str:
    """Return a queue's packets, with any buffer and any slots left, as "2/4 (7)"."""
    words = count(frame.queues[node, flow])
    if buffer := frame.mesh.buffers[node]:
        words += f"/{count(buffer)}"
    if frame.slots_left is not None and frame.slots_left[node, flow]:
        words += f" ({frame.slots_left[node, flow]})"
    return words


def _by_link(moves: list[Transmission]) -> list[tuple[int, int, int, int]]:
    """Return each scheduled link with its flow, its packets, and those of them that were lost."""
    found = []
    for (link, flow), group in itertools.groupby(moves, lambda move: (move.link, move.flow)):
        packets = {move.result: move.packets for move in group}
        found.append((link, flow, sum(packets.values()), packets.get("dropped", 0)))
    return found


def _aligned_lines(rows: list[list[object]]) -> list[str]:
    cells = [[visible(" ".join(str(cell).splitlines())) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def text(frame: Frame) -> str:
    """Return the frame as a heading, a table of queues and a table of links."""
    mesh = frame.mesh
    queues: list[list[object]] = [["node", *mesh.owners]]
    for node, label in enumerate(mesh.labels):
        queues.append([label, *(_queue_words(frame, node, f) for f in range(len(mesh.flows)))])
    links: list[list[object]] = [["link", "channel", "last slot"]]
    for link, packets in zip(mesh.links, frame.channels, strict=True):
        links.append([link, f"ON ×{packets}" if packets > 1 else "ON" if packets else "OFF", ""])
    for link, flow, packets, dropped in _by_link(frame.moves):
        outcome = f"moved {packets} of flow {flow}" if packets else f"flow {flow} in vain"
        links[link + 1][2] = outcome + f", {dropped} lost at a full queue" * (dropped > 0)
    headings = [_heading(frame), *([_loss_line(frame)] if mesh.is_lossy else [])]
    return "\n".join([*headings, *_aligned_lines(queues), "", *_aligned_lines(links)]) + "\n"


def _short_name(label: object) -> str:
    return shortened(str(label), LONGEST_NAME)


def _layout_of(mesh: Mesh) -> Layout | None:
    """Return where the cards go, or None if the mesh is too crowded for cards."""
    if mesh.nodes > MAX_CARDS or len(mesh.links) > MAX_CARD_LINKS:
        return None
    placed, flows = places_of(mesh), len(mesh.flows)
    places = placed.points / scipy.spatial.distance.pdist(placed.points, "chebyshev").min()
    span = np.maximum(places.max(axis=0), 1)
    name = LETTER_WIDTH * max(len(_short_name(label)) for label in mesh.labels) + 12
    side = flows if flows <= 3 else math.ceil(math.sqrt(flows))
    for columns in (side * (flows <= MAX_CELLS), 0):
        rows = math.ceil(flows / columns) if columns else 1
        cells = columns * (CELL_WIDTH + SLOTS_LEFT_WIDTH * mesh.has_deadlines) or CELL_WIDTH
        card = np.array([max(name, cells), ROW_HEIGHT * (1 + rows)])
        pitch = card + (GAP if columns else GAP // 2)
        if placed.to_scale:  # one scale for both axes, at which the closest cards are a pitch apart
            closest = scipy.spatial.distance.pdist(places / pitch, "chebyshev").min()
            pitch = np.full(2, max(1 / closest, min(LEAST_ROOM / span)))
        zoom = min(1, *(MOST_ROOM / (span * pitch)))
        if zoom > LEAST_ZOOM:
            break
    if zoom <= LEAST_ZOOM or placed.far.any():
        return None
    room = np.clip(span * pitch, LEAST_ROOM, MOST_ROOM)
    room = span * pitch * zoom if placed.to_scale else room
    size = 2 * np.ceil((room + card * zoom) / 2 + MARGIN)  # video encoders want even sides
    centres = size / 2 + (places - places.max(axis=0) / 2) * room / span
    return Layout(size, centres, card * zoom, columns, zoom, placed.guessed)


def _write(axes: Axes, layout: Layout, at: Floats, words: str, colour: str, **style: Any) -> None:
    style.setdefault("size", 10.5 * layout.zoom)
    x, y = at
    axes.text(x, y, literal(words), c=colour, ha="center", va="center_baseline", zorder=5, **style)


def _short_count(packets: int) -> str:
    """Write the number in four characters at most, to fit in a cell."""
    power = (len(str(packets)) - 1) // 3 if packets > 9999 else 0
    return f"{packets // 1000**power}{' kMGTPE'[power]}".strip()


def _draw_nodes(axes: Axes, frame: Frame, layout: Layout) -> None:
    graph, columns = frame.mesh.graph, max(layout.columns, 1)
    cell = np.array([layout.card[0] / columns, ROW_HEIGHT * layout.zoom])
    for node, (label, centre) in enumerate(zip(frame.mesh.labels, layout.centres, strict=True)):
        corner = centre - layout.card / 2
        fill, dashes = ("white", "--") if layout.guessed[node] else ("#F2F2F2", "-")
        axes.add_artist(Rectangle(corner, *layout.card, fc=fill, ec=INK, ls=dashes, zorder=3))
        title = corner + layout.card - [layout.card[0] / 2, cell[1] / 2]
        _write(axes, layout, title, _short_name(label), INK, weight="bold")
        groups = np.arange(len(graph.sources)).reshape((-1, 1) if layout.columns else (1, -1))
        for place, flows in enumerate(groups):
            packets = int(frame.queues[node, flows].sum())
            ends = node in graph.sources[flows], node in graph.destinations[flows]
            words = "▲" * ends[0] + "★" * ends[1]
            if not layout.columns:
                words += _short_count(packets)
            elif not ends[1]:
                words += _queue_words(frame, node, place, _short_count)
            colour = flow_colour(place) if layout.columns else COLOURS[-1]
            row, column = divmod(place, columns)
            at = corner + [0, layout.card[1]] + cell * [column, -row - 2]
            fill = colour if packets else "white"
            axes.add_artist(Rectangle(at, *cell, fc=fill, ec=INK, lw=0.5, zorder=4))
            size = min(10.5 * layout.zoom, 0.92 * cell[0] / len(words))
            _write(axes, layout, at + cell / 2, words, "white" if packets else colour, size=size)


def _arrow_ends(mesh: Mesh, layout: Layout, aside: float) -> Floats:
    """Return points shaped (link, end, 2), from card to card, moved aside so both ways show."""
    start, end = layout.centres[mesh.graph.senders], layout.centres[mesh.graph.receivers]
    length = np.linalg.norm(end - start, axis=1, keepdims=True)
    along = (end - start) / length
    shift = along[:, ::-1] * [1, -1] * aside * layout.zoom

    def clear(way: Floats) -> Floats:
        reach = (layout.card / 2 + 3 - shift * np.sign(way)) / np.maximum(np.abs(way), 1e-9)
        return way * np.clip(reach.min(axis=1, keepdims=True), 0, 0.45 * length)

    return np.stack([start + shift + clear(along), end + shift + clear(-along)], axis=1)


def _draw_arrows(axes: Axes, arrows: Floats, colour: str, width: float, dashes: str) -> None:
    start, tip = arrows[:, 0], arrows[:, 1]
    head = (tip - start) / np.linalg.norm(tip - start, axis=1, keepdims=True) * (6 + 2.6 * width)
    base, wing = tip - head, head[:, ::-1] * [0.4, -0.4]
    shafts, heads = np.stack([start, base], 1), np.stack([tip, base + wing, base - wing], 1)
    axes.add_collection(LineCollection(list(shafts), colors=colour, lw=width, linestyles=dashes))
    axes.add_collection(PolyCollection(list(heads), facecolors=colour, lw=0, zorder=2))


def _draw_links(axes: Axes, frame: Frame, layout: Layout) -> None:
    arrows, on = _arrow_ends(frame.mesh, layout, 5), frame.channels > 0
    _draw_arrows(axes, arrows[~on], OFF, 1.5, ":")
    _draw_arrows(axes, arrows[on], ON, 1.5 * layout.zoom**2, "-")
    box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none"}
    for link in np.flatnonzero(frame.channels > 1):
        words = f"×{_short_count(frame.channels[link])}"
        _write(axes, layout, [0.3, 0.7] @ arrows[link], words, ON, bbox=box)


def _draw_moves(axes: Axes, frame: Frame, layout: Layout) -> None:
    arrows = _arrow_ends(frame.mesh, layout, 18)
    for link, flow, packets, dropped in _by_link(frame.moves):
        colour = flow_colour(flow)
        _draw_arrows(axes, arrows[link, None], colour, 4 * layout.zoom, "-" if packets else ":")
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour}
        words = _short_count(packets) if packets else "✕"
        if len(frame.mesh.flows) > len(COLOURS):  # the colour no longer tells the flow
            words += f" (flow {flow})"
        if dropped:
            words, colour = f"{words} ({_short_count(dropped)} lost)", LOSS
        _write(axes, layout, [0.62, 0.38] @ arrows[link], words, colour, bbox=box, weight="bold")


def _as_dots(frame: Frame) -> Figure:
    """Return the frame of a crowded mesh, in which a disc shows all that waits at a node."""
    sheet, on, waiting = Sheet(frame.mesh), frame.channels > 0, frame.queues.sum(axis=1)
    sheet.lines(sheet.segments(np.flatnonzero(~on), 1), colors=OFF, lw=0.7, linestyles=":")
    sheet.lines(sheet.segments(np.flatnonzero(on), 1), colors=PALE_ON, lw=0.7 * sheet.weight)
    sheet.explain("ON now", c=PALE_ON)
    sheet.explain("OFF now", c=OFF, ls=":")
    if moved := [move for move in frame.moves if move.packets]:
        links, colours = [m.link for m in moved], [flow_colour(m.flow) for m in moved]
        sheet.arrows(np.array(links), colours, np.full(len(moved), 1.5 + sheet.weight))
    sheet.explain("moved last slot", c=INK, lw=2.5)
    for move in frame.moves:
        if not move.packets:
            x, y = sheet.points[[move.sender, move.receiver]].mean(axis=0)
            sheet.axes.plot(x, y, marker="x", mew=1.5, c=flow_colour(move.flow), zorder=6)
    sheet.explain("tried in vain", c=INK, ls="", marker="x")
    full = max(int(waiting.max()), 10)  # so that a lone packet is no large disc
    (x, y), areas = sheet.points.T, (17 * sheet.weight) ** 2 * (waiting / full)
    sheet.axes.scatter(x, y, areas, color=QUEUE, lw=0, zorder=4)
    sheet.explain("queue, by area", c=QUEUE, ls="", marker="o", ms=11, mew=0)
    sheet.nodes()
    losses = f"    {_loss_line(frame, False)}" * frame.mesh.is_lossy
    figure = sheet.finish(f"{_heading(frame)}    Most at a node: {waiting.max():,}{losses}")
    add_fallbacks(figure)
    return figure


def picture(frame: Frame) -> Bytes:
    """Return the frame as RGB pixels, shaped (height, width, 3)."""
    layout, flows = _layout_of(frame.mesh), frame.mesh.flows
    if layout is None:
        return pixels(_as_dots(frame))
    routes = [" → ".join(map(_short_name, flow.ends)) for flow in flows]
    names = [f"flow {index}: {route}" for index, route in enumerate(routes)]
    column = 9 * max(map(len, names)) + 40
    width = max(layout.size[0], 800)
    columns = min(len(flows), int((width - 2 * MARGIN) // column))
    below = BANNER + ROW_HEIGHT * math.ceil(len(flows) / columns)
    loss_line = ROW_HEIGHT * frame.mesh.is_lossy
    height = below + layout.size[1] + loss_line + BANNER
    figure = Figure(((width + 0.01) / 100, (height + 0.01) / 100), dpi=100)  # it rounds down
    left = (layout.size[0] - width) / 2
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, left + width), ylim=(-below, height - below))
    axes.set_axis_off()
    for draw in (_draw_links, _draw_moves, _draw_nodes):
        draw(axes, frame, layout)
    middle = layout.size[0] / 2
    axes.text(middle, layout.size[1] + loss_line + 10, _heading(frame), ha="center", size=15)
    if loss_line:
        words = _loss_line(frame, layout.columns > 0)
        axes.text(middle, layout.size[1] + 7, words, ha="center", size=11)
    if layout.guessed.any():
        axes.text(
            middle, layout.size[1] - 10, "A dashed node has no position.", ha="center", size=9
        )
    for flow, name in enumerate(names):
        row, place = divmod(flow, columns)
        at = middle + (place - columns / 2) * column + 15, -ROW_HEIGHT * (row + 0.6)
        axes.text(*at, literal(f"■ {name}"), color=flow_colour(flow), size=11)
    legend = [
        Line2D([], [], color=ON, label="ON now (×packets)"),
        Line2D([], [], color=OFF, ls=":", label="OFF now"),
        Line2D([], [], color=INK, lw=4, label="moved last slot"),
        Line2D([], [], color=INK, ls="", marker="x", label="tried in vain"),
        Line2D([], [], color=INK, ls="", marker="^", label="source"),
        Line2D([], [], color=INK, ls="", marker="*", ms=9, label="destination"),
    ]
    spacing = {"columnspacing": 1.2, "handlelength": 1.4, "handletextpad": 0.5}
    figure.legend(handles=legend, loc="lower center", ncols=6, frameon=False, **spacing)
    add_fallbacks(figure)
    return pixels(figure)
