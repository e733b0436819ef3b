"""The rules that need no more than a node's observation in `parallel_env`."""

import numpy as np

from relay_gym.core.contending import draw_backoffs
from relay_gym.core.jit import Ints, Words
from relay_gym.core.protocols import Numbers
from relay_gym.core.streams import HALF_RANGE
from relay_gym.mesh.description import Mesh
from relay_gym.policies.contending import NodeRule
from relay_gym.policies.policy import Policy


class UniformBackoff(NodeRule[Policy]):
    """A node draws one of its ports that has a packet, and offers that port's longest queue."""

    scenario: Mesh
    notes = ("Each node contends on one of its links, where ub by name contends on all.",)

    def rule(self, observations: Numbers, random: Words) -> Ints:
        """Return each node's back-off, port and flow as one action, or silence if it is idle."""
        access, graph = self.access, self.scenario.graph
        backoffs, coins = np.zeros((2, self.nodes, len(observations)), np.int64)
        draw_backoffs(self.window, backoffs, coins, random)
        # Whether each flow can reach its destination through a port, shaped (node, port, flow).
        has_route = (graph.hops[graph.receivers[access.links]] >= 0) & access.exists[..., None]
        queues = observations[..., None, : access.flows] * has_route  # (run, node, port, flow)
        # A running count of the ports that have a packet, so that a coin picks one uniformly.
        busy = queues.any(axis=-1).cumsum(axis=-1)
        ports = (busy > (coins.T * busy[..., -1] // HALF_RANGE)[..., None]).argmax(axis=-1)
        flows = np.take_along_axis(queues.argmax(axis=-1), ports[..., None], axis=-1)[..., 0]
        actions = (backoffs.T * busy.shape[-1] + ports) * access.flows + flows
        return np.where(busy[..., -1] > 0, actions, access.silence).T
