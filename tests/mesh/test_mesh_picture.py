"""Frames of a mesh, as text and as pictures."""

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from relay_gym import Mesh
from relay_gym.core.kind import Transmission
from relay_gym.mesh.picture import COLOURS, Frame, picture
from relay_gym.mesh.places import places_of
from relay_gym.mesh.sketch import neighbours_of, sketch

FORK = Mesh(
    links=[
        {"sender": "a", "receiver": "b", "capacity": 3},
        {"sender": "b", "receiver": "c", "success_prob": 1e-12},
        {"sender": "a", "receiver": "c", "on_prob": 0},
    ],
    flows=[
        {"source": "a", "destination": "c", "rate": 0},
        {"source": "b", "destination": "c", "rate": 0},
    ],
    interference="none",
)


def empty(mesh):
    queues = np.zeros((mesh.nodes, len(mesh.flows)), int)
    return Frame(mesh, 1, queues, np.ones(len(mesh.links), int), [])


def area(image, colour):
    return (image == np.rint(np.multiply(to_rgb(colour), 255))).all(axis=-1).sum()


def test_the_text_tells_a_slot_worked_by_hand_and_a_reset_forgets_it():
    env = gym.make("RelayMesh-v0", scenario=FORK, render_mode="ansi")
    env.reset(seed=0, options={"queues": [[5, 0], [0, 2], [0, 0]]})
    env.step(np.array([1, 0, 0, 0.5, 0, 0], np.float32))
    assert [" ".join(line.split()) for line in env.render().splitlines()] == [
        "Slot 1 Backlog 7 Last slot: 3 moved, 1 in vain",
        "node flow 0: a → c flow 1: b → c",
        "a 2 0",
        "b 3 2",
        "c 0 0",
        "",
        "link channel last slot",
        "a → b ON ×3 moved 3 of flow 0",
        "b → c ON flow 1 in vain",
        "a → c OFF",
    ]
    env.reset()
    assert "none yet" in env.render()
    assert "moved" not in env.render()


@pytest.mark.parametrize(
    "change",
    [
        {"moves": [Transmission(0, 1, 0, 1, 2, "forwarded")]},
        {"moves": [Transmission(0, 1, 0, 1, 0, "failed")]},
        {"queues": np.array([[0, 10**12]] * 3)},
    ],
)
def test_moves_tries_and_queues_show_in_their_flows_colour_at_one_size(change):
    before, after = picture(empty(FORK)), picture(empty(FORK)._replace(**change))
    assert (after.shape, after.dtype) == (before.shape, np.uint8)
    assert area(after, COLOURS[1]) > area(before, COLOURS[1]) + 100
    assert area(after, COLOURS[0]) == area(before, COLOURS[0])


def test_off_on_and_capacity_look_different():
    frames = [empty(FORK)._replace(channels=np.full(3, packets)) for packets in range(4)]
    assert len({picture(frame).tobytes() for frame in frames}) == 4


@pytest.mark.parametrize(("rows", "columns"), [(1, 2), (1, 6), (3, 3), (4, 4), (3, 7)])
def test_a_grid_is_upright_and_reads_from_the_top_left(rows, columns):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))
    mesh = Mesh.from_networkx(grid, [(0, 1, 0.1)])
    places = places_of(mesh).points.reshape(rows, columns, 2)
    across, down = np.diff(places, axis=1), np.diff(places, axis=0)
    assert (across[..., 0] > 4 * abs(across[..., 1])).all()
    assert (-down[..., 1] > 4 * abs(down[..., 0])).all()
    assert np.array_equal(places.reshape(-1, 2), sketch(neighbours_of(mesh.graph)))


def test_names_are_no_formulas_and_nodes_need_no_links():
    graph = nx.Graph([(r"$\nothing$", "_" + "long" * 50)])
    graph.add_node("$^$")
    image = picture(empty(Mesh.from_networkx(graph, [(*list(graph)[:2], 0.1)])))
    assert area(image, COLOURS[0]) > 0


def test_a_large_mesh_fits_on_a_sheet():
    graph = nx.circulant_graph(200, [1, 2, 100])
    mesh = Mesh.from_networkx(graph, [(node, node + 70, 0.01) for node in range(50)])
    before = picture(empty(mesh))
    after = picture(empty(mesh)._replace(moves=[Transmission(0, 100, 2, 1, 1, "forwarded")]))
    assert after.shape == before.shape and max(after.shape) < 1200
    assert not any(side % 2 for side in after.shape[:2])
    assert area(after, COLOURS[1]) > area(before, COLOURS[1])
