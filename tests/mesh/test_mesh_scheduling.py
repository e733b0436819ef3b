import itertools
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_mesh import PlainMesh
from support import make_mesh

from relay_gym import InputError, Mesh, evaluate
from relay_gym.mesh import decision_diagram, scheduling, solvers
from relay_gym.mesh.state import END, STRIDE, new_schedule

METHODS = ["diagram", "search"]


def exact_schedules(mesh, weights, method):
    """The links chosen for each column of weights."""
    most = decision_diagram.MAX_NODES if method == "diagram" else 0
    # Past the cache, which must neither hand out nor keep a diagram of another limit.
    with (
        mock.patch.object(decision_diagram, "MAX_NODES", most),
        mock.patch.object(solvers, "_cached_diagram", solvers._cached_diagram.__wrapped__),
        mock.patch.object(solvers, "general_method", solvers.general_method.__wrapped__),
    ):
        solver = solvers.new_solver(mesh, "exact", weights.shape[1])
    assert len(solver.diagram if method == "diagram" else solver.search.pool) > 1
    solver.weights[:] = weights
    scheduling.solve_schedules(solver, schedule := new_schedule(mesh, weights.shape[1]))
    return [[x // STRIDE for x in run[: run.index(END)]] for run in schedule.T.tolist()]


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(3, 10), st.floats(0, 1), st.integers(0, 2**32))
def test_exact_schedules_equal_brute_force(method, count, density, seed):
    draw = np.random.default_rng(seed)
    others = list(itertools.combinations(range(count), 2))[2:]
    settings = {
        "links": [{"sender": n, "receiver": n + 1} for n in range(count)],
        "flows": [{"source": 0, "destination": 1, "rate": 0.1}],
        "interference": [[0, 1], *(list(pair) for pair in others if draw.random() < density)],
    }
    weights = np.hstack([draw.integers(4, size=(count, 20)), draw.random((count, 20)) ** 8])
    every = PlainMesh(**settings).schedules(range(count))
    best = np.max([weights[links].sum(axis=0) for links in every], axis=0)
    for run, links in enumerate(exact_schedules(Mesh(**settings), weights, method)):
        assert sorted(links) in every and (weights[links, run] > 0).all()
        assert links == sorted(links, key=lambda link: (-weights[link, run], link))
        assert weights[links, run].sum() == pytest.approx(best[run], rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_exact_schedules_of_98_links_equal_networkxs_matching(method):
    mesh = Mesh.from_networkx(nx.grid_2d_graph(5, 6), [((0, 0), (4, 5), 0.1)])
    ends = [(link.sender, link.receiver) for link in mesh.links]
    weights = np.random.default_rng(0).integers(100, size=(98, 5))
    for column, links in zip(weights.T, exact_schedules(mesh, weights, method), strict=True):
        graph = nx.Graph()  # of an edge's two links, the heavier comes last and stays
        graph.add_weighted_edges_from((*ends[x], int(column[x])) for x in np.argsort(column))
        best = sum(graph.edges[edge]["weight"] for edge in nx.max_weight_matching(graph))
        assert column[links].sum() == best
        assert len({node for link in links for node in ends[link]}) == 2 * len(links)


def test_beyond_the_limit_exact_is_refused_and_greedy_is_the_default():
    mesh = Mesh.from_networkx(nx.path_graph(131), [(0, 1, 0.1)], interference="two-hop")
    for exact in (lambda: make_mesh(mesh, resolve="exact"), lambda: evaluate("mws", mesh, slots=9)):
        with pytest.raises(InputError, match=r"260.*greedy"):
            exact()
    env = make_mesh(mesh)
    assert env.unwrapped.options["resolve"] == "greedy"
    env.reset(seed=0, options={"queues": [[1]] + [[0]] * 130})
    assert env.step(np.ones(260))[4]["delivered"] == 1
