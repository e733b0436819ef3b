"""The manual's pictures of two frames, and of where `ppo` and `mws` decide differently."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.image import imsave
from matplotlib.patches import Patch

from relay_gym import baselines
from relay_gym.reports.style import new_figure

FOLDER = Path(__file__).parents[1] / "figures"
SIDE = 31
ACTIONS = {"source": "#DDCC77", "relay": "#332288", "idle": "#EEEEEE"}
CHANNELS = {"both ON": (1, 1), "only the relay ON": (0, 1), "both OFF": (0, 0)}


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


frame()
mesh()
decisions()
