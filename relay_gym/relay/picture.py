"""One network's state, as text or as a picture."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relay_gym.core.jit import Bytes
from relay_gym.core.protocols import Numbers
from relay_gym.relay.links import transmissions
from relay_gym.relay.state import Networks
from relay_gym.reports.frames import OFF, ON, heading, pixels

OWN_COLOUR, SOURCE_COLOUR, MOVE_COLOUR = "#0072B2", "#E69F00", "#D55E00"
# Positions and lengths are shares of the axes.
DESTINATION = (0.5, 0.9)
NODE_HEIGHT, BAR_FLOOR, BAR_MAX_HEIGHT = 0.5, 0.04, 0.28


class Frame(NamedTuple):
    """What is shown of one run at the end of a slot. The lists have an entry for each node."""

    slot: int
    queues: list[int]
    relayed: list[int]
    channels: list[int]
    sender: int | None  # who moved a packet in the last slot
    receiver: int  # the relay that got it, or 0 for the destination
    last_move: str  # in words


def _name(node: int) -> str:
    return f"relay {node}" if node else "source"


def frame_of(networks: Networks, run: int, slot: int, raw_actions: Numbers) -> Frame:
    """Return the frame of this run, after `slot` slots of which the last had these actions."""
    sender, receiver, last_move = None, 0, "idle" if slot else "none yet"
    for sent in transmissions(networks, raw_actions, run) if slot else ():
        if sent.packets:
            sender, receiver = sent.sender, sent.receiver if sent.result == "forwarded" else 0
            last_move = f"{_name(sender)} → {_name(receiver) if receiver else 'destination'}"
        else:
            last_move = f"wasted on {_name(sent.sender)}"
    state = (networks.queues, networks.relayed, networks.channels)
    queues, relayed, channels = (array[:, run].tolist() for array in state)
    return Frame(slot, queues, relayed, channels, sender, receiver, last_move)


def _heading(frame: Frame) -> str:
    return heading(frame.slot, sum(frame.queues) + sum(frame.relayed), frame.last_move)


def text(frame: Frame) -> str:
    """Return the frame as a heading, and a table with a row for each node."""
    lines = [_heading(frame), f"{'node':<10}{'channel':<8}{'own':>8}{'relayed':>9}"]
    for node, on in enumerate(frame.channels):
        held = frame.relayed[node] if node else "-"
        lines.append(f"{_name(node):<10}{'ON' if on else 'OFF':<8}{frame.queues[node]:>8}{held:>9}")
    return "\n".join(lines) + "\n"


def _draw_nodes(axes: Axes, frame: Frame, xs: list[float], scale: float) -> None:
    for node, (x, on) in enumerate(zip(xs, frame.channels, strict=True)):
        ends = ([x, DESTINATION[0]], [NODE_HEIGHT, DESTINATION[1]])
        axes.plot(*ends, "-" if on else ":", color=ON if on else OFF, lw=1 + 2 * scale)
        fill = ON if on else "white"
        axes.plot(x, NODE_HEIGHT, "o" if node else "s", ms=42 * scale, mfc=fill, mec="#333333")
        label = ("R" if scale == 1 else "") + str(node) if node else "S"
        size, colour = max(15 * scale, 6), "white" if on else "black"
        axes.text(x, NODE_HEIGHT, label, ha="center", va="center", size=size, color=colour)
    box = {"boxstyle": "round,pad=0.5", "fc": "#333333"}
    axes.text(*DESTINATION, "Destination", ha="center", va="center", size=15, c="white", bbox=box)


def _draw_queues(axes: Axes, frame: Frame, xs: list[float], scale: float) -> None:
    width = min(0.04, 0.4 / len(xs))
    tallest = max(10, *frame.queues, *frame.relayed)
    bars = [(xs[0], frame.queues[0], SOURCE_COLOUR)]
    for x, own, held in zip(xs[1:], frame.queues[1:], frame.relayed[1:], strict=True):
        bars += [(x - width / 2, own, OWN_COLOUR), (x + width / 2, held, SOURCE_COLOUR)]
    centres, counts, colours = zip(*bars, strict=True)
    heights = np.array(counts) * BAR_MAX_HEIGHT / tallest + 0.004
    drawn = axes.bar(centres, heights, width, BAR_FLOOR, color=colours)
    labels = [f"{count:,}" if count or scale == 1 else "" for count in counts]
    upright = scale < 1 or tallest > 999
    axes.bar_label(drawn, labels, padding=2, size=max(12 * scale, 6), rotation=90 * upright)


def _draw_move(axes: Axes, frame: Frame, xs: list[float], scale: float) -> None:
    if frame.sender is None:
        return
    end = (xs[frame.receiver], NODE_HEIGHT) if frame.receiver else DESTINATION
    # A short hop arches higher, to clear the nodes.
    bend = -min(1.4, max(0.25, 0.12 / (end[0] - xs[0]))) if frame.receiver else 0.12
    arrow = {
        "arrowstyle": "-|>,head_width=0.5,head_length=0.9",
        "connectionstyle": f"arc3,rad={bend}",
        "shrinkA": 24 * scale,
        "shrinkB": 24 * scale if frame.receiver else 30,
        "color": MOVE_COLOUR,
        "lw": 3.5,
    }
    axes.annotate("", end, (xs[frame.sender], NODE_HEIGHT), arrowprops=arrow)


def picture(frame: Frame) -> Bytes:
    """Return the frame as an RGB image of the nodes, their queues and the last move."""
    nodes = len(frame.queues)
    figure = Figure((9.6 if nodes <= 17 else 16, 5.6), dpi=100)
    axes = figure.add_axes((0.02, 0.08, 0.96, 0.83), xlim=(0, 1), ylim=(0, 1))
    axes.set_axis_off()
    xs = [(node + 0.5) / nodes for node in range(nodes)]
    scale = min(1.0, 1.15 * figure.get_figwidth() / nodes)  # shrinks the marks of many nodes
    for draw in (_draw_nodes, _draw_queues, _draw_move):
        draw(axes, frame, xs, scale)
    figure.suptitle(_heading(frame), size=16)
    legend = [
        Line2D([], [], color=ON, lw=3, label="ON now"),
        Line2D([], [], color=OFF, lw=3, ls=":", label="OFF now"),
        Line2D([], [], color=MOVE_COLOUR, lw=3, marker=">", label="sent last slot"),
        Patch(color=SOURCE_COLOUR, label="source's packets"),
        Patch(color=OWN_COLOUR, label="relay's own"),
    ]
    figure.legend(handles=legend, loc="lower center", ncols=5, frameon=False, fontsize=12)
    return pixels(figure)
