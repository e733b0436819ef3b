import networkx as nx
import numpy as np
import pytest

from relay_gym import Mesh
from relay_gym.mesh.scheduling import solve_schedules
from relay_gym.mesh.solvers import new_solver
from relay_gym.mesh.state import END, STRIDE, new_schedule


@pytest.mark.parametrize("interference", ["node", "two-hop", "all", "none"])
def test_a_greedy_schedule_of_many_links_is_that_of_a_plain_sort(interference):
    mesh = Mesh.from_networkx(
        nx.grid_2d_graph(8, 9), [((0, 0), (7, 8), 0.1)], interference=interference
    )
    solver, schedule = new_solver(mesh, "greedy", 20), new_schedule(mesh, 20)
    solver.weights[:] = np.random.default_rng(0).integers(-2, 9, solver.weights.shape)
    solve_schedules(solver, schedule)
    conflicts = mesh.conflicts()
    for weights, ours in zip(solver.weights.T, schedule.T.tolist(), strict=True):
        plain = []
        for link in np.argsort(-weights, kind="stable"):
            if weights[link] > 0 and not conflicts[link, plain].any():
                plain.append(link)
        assert [each // STRIDE for each in ours[: ours.index(END)]] == plain
