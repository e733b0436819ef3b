"""A plot of the capacity region of two nodes."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relay_gym.core.jit import Floats
from relay_gym.relay.description import Scenario
from relay_gym.reports.style import new_figure


def rate_label(node: int) -> str:
    """Return the label of an axis that shows this node's arrival rate."""
    return rf"$\lambda_{{{node}}}$, {f'relay {node}' if node else 'source'} (packets a slot)"


def draw_region(axes: Axes, edge: Floats, across: int, up: int) -> None:
    """Shade the region under `edge`, whose rows are the rates of the nodes `across` and `up`."""
    axes.fill_between(*edge.T, color="#DDDDDD", label="capacity region", linewidth=0)
    axes.plot(*edge.T, color="black")
    axes.set(xlabel=rate_label(across), ylabel=rate_label(up))


def region_figure(scenario: Scenario, edge: Floats, across: int, up: int) -> Figure:
    """Return a figure of the region under `edge`, with the scenario's own rates as a dot."""
    figure, (axes,) = new_figure(size=(5.5, 4.5))
    draw_region(axes, edge, across, up)
    point = scenario.arrival_rates[across], scenario.arrival_rates[up]
    axes.plot(*point, "o", color="black", label="this scenario", clip_on=False)
    if not len(edge):
        axes.set_title("Empty: the other nodes' traffic alone is too much")
    elif scenario.nodes > 2:
        axes.set_title("With the other nodes' rates as they are")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure
