"""Draw the manual's pictures into docs/figures: those that you name, or else all of them."""

import argparse
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.image import imsave
from matplotlib.patches import Patch
from PIL import Image

from relay_gym import Mesh, baselines, evaluate, theory
from relay_gym.reports.style import new_figure, styles

FOLDER = Path(__file__).parents[1] / "figures"
SIDE = 31
ACTIONS = {"source": "#DDCC77", "relay": "#332288", "idle": "#EEEEEE"}
CHANNELS = {"both ON": (1, 1), "only the relay ON": (0, 1), "both OFF": (0, 0)}
BLUE, GREEN, RED, GREY = "#0072B2", "#009E73", "#D55E00", "#BBBBBB"


def frame() -> None:
    env = gym.make("RelayNetwork-v0", render_mode="rgb_array")
    first = {"queues": [8, 2, 0, 3], "relayed": [3, 1, 2], "channels": [0, 0, 0, 0]}
    env.reset(seed=4, options=first)
    env.step(0)
    imsave(FOLDER / "frame.png", env.render())


def mesh() -> None:
    env = gym.make("RelayMesh-v0", scenario="grid-3", render_mode="rgb_array")
    policy, (observation, _) = baselines.make("sp-bp", env), env.reset(seed=0)
    for _ in range(200):
        observation, *_ = env.step(policy.predict(observation)[0])
    imsave(FOLDER / "mesh.png", env.render())


def decisions() -> None:
    figure, grid = new_figure(2, 3, (9.5, 6.8), sharex=True, sharey=True)
    held, source = np.indices((SIDE, SIDE)).reshape(2, -1)
    panels = [(name, state) for name in ("mws", "ppo") for state in CHANNELS]
    for axes, (name, state) in zip(grid, panels, strict=True):
        channels = np.tile(CHANNELS[state], (len(held), 1))
        seen = np.column_stack([source, held - held // 2, held // 2, channels])
        actions = baselines.make(name, "one-relay-a").predict(seen)[0].reshape(SIDE, SIDE)
        axes.imshow(actions, ListedColormap(ACTIONS.values()), vmin=0, vmax=2, origin="lower")
        axes.set(title=f"{name}, {state}", xlabel="$Q_0$", ylabel="$Q_1 + R_1$, split evenly")
        axes.grid(False)
        axes.label_outer()
    labels = ("source (it forwards if OFF)", "relay", "idle")
    keys = [Patch(facecolor=colour, edgecolor="grey") for colour in ACTIONS.values()]
    figure.legend(keys, labels, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(FOLDER / "decisions.png", dpi=110)


def scheduler() -> None:
    """An animation of `tuned` on `grid-3`, once its queues have filled."""
    env = gym.make("RelayMesh-v0", scenario="grid-3", render_mode="rgb_array")
    policy, (observation, _) = baselines.make("tuned", env), env.reset(seed=0)
    frames = []
    for slot in range(220):
        observation, *_ = env.step(policy.predict(observation)[0])
        if slot >= 200:
            frames.append(Image.fromarray(env.render()))
    # With one palette for all frames, the file stores only the pixels that change.
    palette = Image.fromarray(np.vstack(frames)).quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    first.save(FOLDER / "scheduler.gif", save_all=True, append_images=rest, duration=900, loop=0)


def stability() -> None:
    """One run's backlog on `three-relay`, at three loads and under three policies."""
    figure, (by_load, by_policy) = new_figure(1, 2, (9, 3.4))
    for load, colour, dash in ((1.01, RED, "--"), (0.99, GREEN, "-."), (0.9, BLUE, "-")):
        scenario = theory.scale_to_load("three-relay", load)
        curve = evaluate("mws", scenario, slots=100_000, runs=1).curve
        by_load.plot(curve.slots, curve.mean, dash, color=colour, label=f"load {load}")
    for name, style in styles(["rq-csma", "rq-csma-bp", "mws"]).items():
        curve = evaluate(name, "three-relay", slots=100_000, runs=1).curve
        by_policy.plot(curve.slots, curve.mean, label=name, **style | {"marker": ""})
    by_load.set(title="One policy (mws), three loads", ylabel="Backlog (packets)")
    by_policy.set(title="One load (0.96), three policies")
    for axes in (by_load, by_policy):
        axes.set(xlabel="Slot", xticks=[0, 50_000, 100_000])
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(frameon=False)
    figure.savefig(FOLDER / "stability.png", dpi=110)


def back_pressure() -> None:
    """The mean queue at each node of a line that carries one flow."""
    line = Mesh.from_networkx(nx.path_graph(7), [(0, 6, 0.35)], on_probs=0.8)
    env = gym.make("RelayMesh-v0", scenario=line, observation="counts", max_episode_steps=-1)
    figure, panels = new_figure(1, 2, (9, 3.2), sharey=True)
    titles = {"mws": "mws: the queues form the slope", "sp-bp": "sp-bp: a bias supplies most of it"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        policy, (observation, _) = baselines.make(name, env), env.reset(seed=0)
        queues = []
        for _ in range(11_000):
            observation, *_ = env.step(policy.predict(observation)[0])
            queues.append(observation[: line.nodes])
        means = np.mean(queues[1000:], axis=0)
        axes.bar(["source", *"12345", "destination"], means, color=BLUE)
        axes.set(title=title, xlabel="Node along the line", ylabel="Mean queue (packets)")
        axes.text(0.97, 0.9, f"backlog {means.sum():.0f}", ha="right", transform=axes.transAxes)
        axes.grid(False)
        axes.label_outer()
    figure.savefig(FOLDER / "back-pressure.png", dpi=110)


def conflict_graph() -> None:
    """A small mesh beside its conflict graph, with one schedule marked in both."""
    places = {"A": (0, 0), "B": (1, 0), "C": (2, 0.6), "D": (2, -0.6), "E": (3, 0)}
    numbers = {tuple(ends): n for n, ends in enumerate(["AB", "BC", "BD", "CE", "DE"], 1)}
    links = [{"sender": sender, "receiver": receiver} for sender, receiver in numbers]
    network = Mesh(links=links, flows=[{"source": "A", "destination": "E", "rate": 0.1}])
    conflicts = nx.from_numpy_array(network.conflicts() & ~np.eye(len(links), dtype=bool))
    conflicts = nx.relabel_nodes(conflicts, lambda link: link + 1)
    schedule = {2, 5}
    assert not conflicts.subgraph(schedule).edges
    colours = {n: RED if n in schedule else GREY for n in conflicts}

    figure, (left, right) = new_figure(1, 2, (9, 2.9))
    graph = nx.DiGraph(list(numbers))
    look = {"with_labels": True, "node_size": 750, "edgecolors": "black"}
    arrows = {"edge_color": [colours[numbers[e]] for e in graph.edges], "arrowsize": 18, "width": 3}
    nx.draw(graph, places, left, node_color="white", **arrows, **look)
    nx.draw_networkx_edge_labels(graph, places, numbers, font_size=12, rotate=False, ax=left)
    spots = {1: (0, 0), 2: (1, 0.6), 3: (1, -0.6), 4: (2.2, 0.6), 5: (2.2, -0.6)}
    nx.draw(conflicts, spots, right, node_shape="s", node_color=list(colours.values()), **look)
    left.set_title("A mesh of five links")
    right.set_title("Its conflict graph")
    for axes in (left, right):
        axes.margins(0.1)
    figure.savefig(FOLDER / "conflict-graph.png", dpi=110)


PICTURES = {
    draw.__name__.replace("_", "-"): draw
    for draw in (frame, mesh, decisions, scheduler, stability, back_pressure, conflict_graph)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    names = parser.parse_args().names or PICTURES
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"there is no picture {unknown[0]!r}; choose from {', '.join(PICTURES)}")
    for name in names:
        PICTURES[name]()


if __name__ == "__main__":
    main()
