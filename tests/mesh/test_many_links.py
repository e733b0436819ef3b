import networkx as nx
import numpy as np
import pytest

from relay_gym import Mesh
from relay_gym.mesh.scheduling import choose, new_chooser
from relay_gym.mesh.state import END, STRIDE, new_schedule


@pytest.mark.parametrize("interference", ["node", "two-hop", "all", "none"])
def test_a_greedy_schedule_of_many_links_is_that_of_a_plain_sort(interference):
    mesh = Mesh.from_networkx(
        nx.grid_2d_graph(8, 9), [((0, 0), (7, 8), 0.1)], interference=interference
    )
    chooser, schedule = new_chooser(mesh, "greedy", 20), new_schedule(mesh, 20)
    chooser.weights[:] = np.random.default_rng(0).integers(-2, 9, chooser.weights.shape)
    choose(chooser, schedule)
    conflicts = mesh.conflicts()
    for weights, ours in zip(chooser.weights.T, schedule.T.tolist(), strict=True):
        plain = []
        for link in np.argsort(-weights, kind="stable"):
            if weights[link] > 0 and not conflicts[link, plain].any():
                plain.append(link)
        assert [each // STRIDE for each in ours[: ours.index(END)]] == plain
