"""Observations, masks, actions and rewards: how a mesh looks to an agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.checks import InputError
from relay_gym.core import observing
from relay_gym.core.interface import SHOWING, Interface
from relay_gym.core.jit import Flags, Floats, Ints, inlined, kernel
from relay_gym.core.observing import (
    BACKLOG,
    MAX_FIRST_QUEUE,
    Reward,
    put_count,
    read_only,
    reward_of,
)
from relay_gym.core.sensing import ChannelKnowledge, begin
from relay_gym.mesh import scheduling
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.rules import step
from relay_gym.mesh.scheduling import RESOLVES, ScheduleSolver, new_solver
from relay_gym.mesh.state import END, PROGRESS, STRIDE, Meshes, View, fixed


@kernel
def fill_observations(view: View, out: NDArray[Any]) -> None:
    """The queues in (node, flow) order, then the links."""
    nodes, flows, runs = view.queues.shape
    for run in range(runs):
        row = out[run]
        for node in range(nodes):
            for flow in range(flows):
                put_count(row, node * flows + flow, view.queues[node, flow, run])
        for link in range(len(view.channels)):
            row[nodes * flows + link] = view.channels[link, run]


@inlined
def _decode(
    knowledge: ChannelKnowledge | None, meshes: Meshes, solver: ScheduleSolver, scores: Floats
) -> bool:
    """Channels and beliefs differ in type, so in a kernel each needs a call of its own."""
    queues, graph, sent = meshes.queues, meshes.graph, meshes.sent
    if knowledge is None:
        return scheduling.decode(View(queues, meshes.channels, graph, None), solver, scores, sent)
    beliefs: Any = knowledge.beliefs
    return scheduling.decode(View(queues, beliefs, graph, None), solver, scores, sent)


@inlined
def _show(knowledge: ChannelKnowledge | None, meshes: Meshes, seen: NDArray[Any]) -> None:
    if knowledge is None:
        fill_observations(View(meshes.queues, meshes.channels, meshes.graph, None), seen)
    else:
        beliefs: Any = knowledge.beliefs
        fill_observations(View(meshes.queues, beliefs, meshes.graph, None), seen)


@kernel
def _play(
    meshes: Meshes,
    solver: ScheduleSolver,
    scores: Floats,
    reward: int,
    seen: NDArray[Any],
    rewards: Floats,
) -> bool:
    if not _decode(meshes.knowledge, meshes, solver, scores):
        return False
    step(meshes, meshes.sent)
    _show(meshes.knowledge, meshes, seen)
    for run in range(len(rewards)):
        if reward == Reward.PROGRESS:
            rewards[run] = (
                reward_of(meshes.outcome, run, Reward.DRIFT) + meshes.outcome[PROGRESS, run]
            )
        else:
            rewards[run] = reward_of(meshes.outcome, run, reward)
    return True


class MeshInterface(Interface[Mesh, Meshes, View, ScheduleSolver]):
    OPTIONS = SHOWING | {"resolve": RESOLVES}
    REWARDS = (*observing.REWARDS, "progress")
    decode = staticmethod(scheduling.decode)
    fill_observations = staticmethod(fill_observations)
    step = staticmethod(_play)

    def __init__(self, network: Mesh, **options: Any) -> None:
        super().__init__(network, **options)
        self.links, self.flows = len(network.links), len(network.flows)
        self.tops = np.array([x.capacity * max(len(x.level_probs) - 1, 1) for x in network.links])
        self.action_space = spaces.Box(-1, 1, (self.links * self.flows,), np.float32)
        self.make_observation_space(network.queue_count, self.tops)

    def masks(self, view: View) -> Flags:
        """The pairs of link and flow that are ready."""
        leads_on = view.graph.hops[view.graph.receivers, :, None] >= 0
        ready = (view.queues[view.graph.senders] > 0) & leads_on & (view.channels[:, None] > 0)
        return ready.reshape(self.links * self.flows, -1).T.copy()

    def view_from(self, observations: NDArray[Any]) -> View:
        counts, channels = self.parts_of(observations)
        queues = read_only(counts.reshape(-1, self.flows, len(observations)))
        return View(queues, channels, fixed(self.network.graph), None)

    def new_action_buffers(self, runs: int) -> tuple[ScheduleSolver, Floats]:
        solver = new_solver(self.network, self.options["resolve"], runs)
        return solver, np.zeros((self.links, self.flows, runs))

    def _scores(self, raw_actions: Any, shape: tuple[int, ...], name: str) -> NDArray[Any]:
        try:
            array = np.asarray(raw_actions)
        except ValueError:
            array = np.array(None)
        if array.shape != shape or array.dtype.kind not in "fiub":
            raise InputError(
                f"{name} must be numbers of the shape {shape}, a score for each of {self.links} "
                f"links and {self.flows} flows; got {array.dtype.name} of the shape {array.shape}"
            )
        return array

    def store_actions(self, raw_actions: Floats, rows: Any, name: str) -> None:
        flat = raw_actions.reshape(self.links * self.flows, -1)
        flat[:] = self._scores(rows, flat.shape[::-1], name).T

    def store_action(self, raw_actions: Floats, action: Any) -> None:
        raw_actions.ravel()[:] = self._scores(action, (raw_actions.size,), "action")

    def raise_for_actions(self, raw_actions: Floats, name: str) -> None:
        link, flow, run = np.argwhere(~(np.abs(raw_actions) < 1e300))[0]
        raise InputError(
            f"{name} must be finite scores, but link {link}, flow {flow} has "
            f"{raw_actions[link, flow, run]}"
        )

    def encode(self, actions: Ints) -> NDArray[np.float32]:
        """Only the schedule's own pairs are positive, so any `resolve` takes them, in its order."""
        places, runs = np.nonzero(np.logical_and.accumulate(actions != END))
        links, flows = np.divmod(actions[places, runs], STRIDE)
        scores = np.zeros((actions.shape[1], self.links * self.flows), np.float32)
        scores[runs, links * self.flows + flows] = 1 - places / self.links
        return scores

    def reset_options(self) -> dict[str, tuple[tuple[int, ...], Any, str]]:
        """A packet cannot wait at its destination, nor where it has no way there."""
        most = MAX_FIRST_QUEUE * (self.network.graph.hops > 0)
        return {
            "queues": (most.shape, most, "node and flow"),
            "channels": ((self.links,), self.tops, "link"),
        }

    def apply_reset_options(self, state: Meshes, runs: Ints, first: Mapping[str, Ints]) -> None:
        if "queues" in first:
            state.queues[..., runs] = first["queues"]
        if "channels" in first:  # a link with a capacity is ON for any number but 0
            whole, levels = state.capacities[:, None], first["channels"]
            state.channels[:, runs] = np.where(whole > 1, whole * (levels > 0), levels)
        for run in runs.tolist():
            begin(state.knowledge, state.channels, state.random, run)
        state.outcome[BACKLOG] = state.queues.sum(axis=(0, 1))

    def render(self, state: Meshes, raw_actions: Floats, run: int, slot: int, mode: str) -> Any:
        from relay_gym.mesh import picture  # Matplotlib is slow to import

        frame = picture.frame_of(self.network, state, run, slot)
        return picture.text(frame) if mode == "ansi" else picture.picture(frame)
