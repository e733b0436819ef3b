import numpy as np
import pytest

import relay_gym
from relay_gym import Mesh, evaluate
from relay_gym.mesh.kind import MESH

# A line of three links, of which only neighbours share a node. Each link has a flow of its own.
LINE = Mesh(
    [{"sender": n, "receiver": n + 1} for n in range(3)],
    [{"source": n, "destination": n + 1, "rate": 1} for n in range(3)],
)
CONFLICTS = [[True, True, False], [True, True, True], [False, True, True]]


def test_both_ways_to_a_view_have_the_read_only_conflicts():
    rebuilt = MESH.interface(LINE).view_from(np.zeros((1, 15), np.float32))
    for view in (MESH.view_of(MESH.new_state([LINE])), rebuilt):
        assert view[4] is view.conflicts and view.conflicts.dtype == bool
        assert view.conflicts.tolist() == CONFLICTS
        with pytest.raises(ValueError, match="read-only"):
            view.conflicts[0, 2] = True


def test_a_users_scheduler_reads_the_conflicts():
    @relay_gym.scheduler(resolve="greedy")
    def apart_from_first(view, memory, random, scores):
        for link in range(scores.shape[0]):
            for flow in range(scores.shape[1]):
                for run in range(scores.shape[2]):
                    scores[link, flow, run] = link == flow and not view.conflicts[0, link]

    # Only links that do not conflict with link 0 send, in every slot but the empty first.
    for interference, senders in (("node", 1), ("none", 2), ("all", 0)):
        mesh = LINE.changed({"interference": interference, "arrival_rates": [0, 1, 1]})
        result = evaluate(apart_from_first, mesh, slots=10, runs=1, warmup=0)
        assert result.throughput.mean == pytest.approx(0.9 * senders)
