"""The rules that need no more than a node's observation in `parallel_env`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.core.contending import draw_backoffs
from relay_gym.core.jit import Ints, Words
from relay_gym.core.streams import HALF_RANGE
from relay_gym.policies.contending import NodeRule


class UniformBackoff(NodeRule):
    """A node draws one of its ports that has a packet, and offers that port's longest queue."""

    notes = ("Each node contends on one of its links, where ub by name contends on all.",)

    def rule(self, observations: NDArray[Any], random: Words) -> Ints:
        access, graph = self.access, self.scenario.graph
        backoffs, coins = np.zeros((2, self.nodes, len(observations)), np.int64)
        draw_backoffs(self.window, backoffs, coins, random)
        leads_on = (graph.hops[graph.receivers[access.links]] >= 0) & access.exists[..., None]
        queues = observations[..., None, : access.flows] * leads_on  # (run, node, port, flow)
        busy = queues.any(axis=-1).cumsum(axis=-1)
        ports = (busy > (coins.T * busy[..., -1] // HALF_RANGE)[..., None]).argmax(axis=-1)
        flows = np.take_along_axis(queues.argmax(axis=-1), ports[..., None], axis=-1)[..., 0]
        actions = (backoffs.T * busy.shape[-1] + ports) * access.flows + flows
        return np.where(busy[..., -1] > 0, actions, access.silence).T
