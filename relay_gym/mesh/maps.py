"""Maps of a mesh: one of its links' quality, and one of their traffic."""

from collections.abc import Mapping

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from relay_gym.core.jit import Floats
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.sheet import Sheet
from relay_gym.reports.style import picture
from relay_gym.reports.text import shortened

PLAIN, IDLE, LIMITING = "#9AA3AB", "#C2C7CC", "#FFC266"
QUALITY = LinearSegmentedColormap.from_list("quality", ["#B2182B", "#EE8844", "#E0C060", "#7F9DB9"])
TRAFFIC = LinearSegmentedColormap.from_list("traffic", ["#A5D8D0", "#3FA7C4", "#225EA8", "#081D58"])
PIXELS_AN_INCH = 80


def quality_map(mesh: Mesh, heading: str) -> Figure:
    """Return a map with the flows, and with the links' `success_prob` unless none ever fails."""
    sheet, chances, scale = Sheet(mesh), mesh.graph.success_probs, None
    segments = sheet.segments()
    if (chances == 1).all():
        sheet.lines(segments, colors=PLAIN, lw=0.9 * sheet.weight)
    else:
        # Where a link has a way back, each of the two gets the half at its sender.
        pairs = {link.ends for link in mesh.links}
        has_way_back = np.array([link.ends[::-1] in pairs for link in mesh.links])
        segments[has_way_back, 1] = segments[has_way_back].mean(axis=1)
        order = np.argsort(-chances, kind="stable")
        sheet.lines(segments[order], colors=QUALITY(chances[order]), lw=0.9 * sheet.weight)
        scale = ScalarMappable(Normalize(0, 1), QUALITY), "success_prob, from the nearer node"
    sheet.nodes()
    return sheet.finish(heading, scale=scale)


def notebook_map(mesh: Mesh) -> tuple[bytes, dict[str, int]]:
    """Return the quality map as a PNG, and its width in a notebook. No load is solved for."""
    figure = quality_map(mesh, shortened(mesh.summary(), 110))
    return picture(figure), {"width": round(PIXELS_AN_INCH * figure.get_figwidth())}


def traffic_map(
    mesh: Mesh,
    heading: str,
    traffic: Floats,
    meaning: str,
    limiting: Mapping[int, float],
    limit: str,
) -> Figure:
    """Return a map with the flows, the links' traffic, and the links that limit the load.

    Args:
        mesh: The mesh.
        heading: What stands above it.
        traffic: (link,). Packets a slot.
        meaning: What the key says of the traffic.
        limiting: The shares of the load by link, the greatest first.
        limit: What the key says of those.
    """
    sheet, marked, scale = Sheet(mesh), np.array(list(limiting), int), None
    sheet.lines(sheet.segments(), colors=IDLE, lw=0.7 * sheet.weight, zorder=1)
    if not traffic.all():
        sheet.explain("link without traffic" if traffic.any() else "link", c=IDLE)
    if len(marked):
        widths = 4.5 + (4.5 + 2 * sheet.weight) * np.array([*limiting.values()]) / max(
            limiting.values()
        )
        bands = sheet.segments(marked, 1.5)
        sheet.lines(bands, colors=LIMITING, linewidths=widths, capstyle="round", zorder=0)
        sheet.explain(f"{limit} (wider: more)", c=LIMITING, lw=7)
        sheet.keep_clear(marked)
    if traffic.any():
        used = np.argsort(traffic, kind="stable")[-np.count_nonzero(traffic) :]
        shares = traffic[used] / traffic.max()
        sheet.arrows(used, TRAFFIC(shares), 0.6 + (1.2 + 1.2 * sheet.weight) * shares)
        sheet.keep_clear(used[shares > 0.2])
        scale = ScalarMappable(Normalize(0, traffic.max()), TRAFFIC), meaning
    sheet.nodes()
    return sheet.finish(heading, list(limiting), scale)
