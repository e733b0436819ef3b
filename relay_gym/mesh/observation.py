"""Observations, masks, actions and rewards: how a mesh looks to an agent."""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core import observing
from relay_gym.core.interface import OBSERVATION_OPTIONS, RESOLVES, Interface
from relay_gym.core.jit import Bytes, Flags, Floats, Ints, inlined, kernel
from relay_gym.core.observing import BACKLOG, LOST, Reward, put_count, read_only, reward_of
from relay_gym.core.protocols import Numbers
from relay_gym.core.sensing import ChannelKnowledge, begin
from relay_gym.files import Document
from relay_gym.mesh import scheduling
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.links_and_flows import MAX_DEADLINE
from relay_gym.mesh.losses import Losses, give_full_deadlines, limits_of
from relay_gym.mesh.rules import step
from relay_gym.mesh.scheduling import MAX_SCORE, ScheduleSolver
from relay_gym.mesh.solvers import new_solver, resolve_used
from relay_gym.mesh.state import END, PROGRESS, STRIDE, Meshes, View, read_only_graph


@kernel
def fill_observations(view: View, out: Numbers) -> None:
    """Write a row of `out` for each run: the queues in (node, flow) order, then the channels.

    With deadlines the row ends in each queue's slots left.
    """
    nodes, flows, runs = view.queues.shape
    for run in range(runs):
        row = out[run]
        for node in range(nodes):
            for flow in range(flows):
                put_count(row, node * flows + flow, view.queues[node, flow, run])
        for link in range(len(view.channels)):
            row[nodes * flows + link] = view.channels[link, run]
    _fill_slots_left(view.deadlines, view.slots_left, out)


@inlined
def _fill_slots_left(deadlines: Ints | None, slots_left: Ints, out: Numbers) -> None:
    if deadlines is None:
        return
    nodes, flows, runs = slots_left.shape
    first, longest = out.shape[1] - nodes * flows, 0
    for deadline in deadlines:
        longest = max(longest, deadline)
    if longest:
        for run in range(runs):
            row = out[run]
            for node in range(nodes):
                for flow in range(flows):
                    put_count(row, first + node * flows + flow, slots_left[node, flow, run])


@inlined
def _view(meshes: Meshes, channels: Ints | Floats) -> View:
    """Return a view without the limits of a lossy mesh, as a kernel can return only one type."""
    conflicts = meshes.workspace.conflicts
    return View(meshes.queues, channels, meshes.graph, None, conflicts, None, None, None)


@inlined
def _observe_slots_left(losses: Losses | None, observations: Numbers) -> None:
    if losses is None:
        return
    _fill_slots_left(losses.deadlines, losses.slots_left, observations)


# Channels and beliefs differ in type, so in a kernel each needs a call of its own. Numba drops the
# branch that does not apply only if `knowledge` is an argument.
@inlined
def _decode(
    knowledge: ChannelKnowledge | None, meshes: Meshes, solver: ScheduleSolver, scores: Floats
) -> bool:
    if knowledge is None:
        return scheduling.decode(_view(meshes, meshes.channels), solver, scores, meshes.sent)
    return scheduling.decode(_view(meshes, knowledge.beliefs), solver, scores, meshes.sent)


@inlined
def _observe(knowledge: ChannelKnowledge | None, meshes: Meshes, observations: Numbers) -> None:
    if knowledge is None:
        fill_observations(_view(meshes, meshes.channels), observations)
    else:
        fill_observations(_view(meshes, knowledge.beliefs), observations)
    _observe_slots_left(meshes.losses, observations)


@kernel
def _play(
    meshes: Meshes,
    solver: ScheduleSolver,
    scores: Floats,
    reward: int,
    observations: Numbers,
    rewards: Floats,
) -> bool:
    """Play an environment's whole step: decode the scores, play the slot, observe and reward.

    Return False, and change nothing, if a score is not finite.
    """
    if not _decode(meshes.knowledge, meshes, solver, scores):
        return False
    step(meshes, meshes.sent)  # `_decode` wrote the schedule straight to where `step` records it
    _observe(meshes.knowledge, meshes, observations)
    for run in range(len(rewards)):
        if reward == Reward.PROGRESS:
            drift = reward_of(meshes.outcome, run, Reward.DRIFT)
            rewards[run] = drift + meshes.outcome[PROGRESS, run]
        elif reward == Reward.LOSS:
            rewards[run] = -meshes.outcome[LOST, run]
        else:
            rewards[run] = reward_of(meshes.outcome, run, reward)
    return True


class MeshInterface(Interface[Mesh, Meshes, View, ScheduleSolver]):
    """How one central agent sees a mesh, and steers it with a score for each link and flow.

    `options["resolve"]` says what its schedules are, "exact" or "greedy", whatever was asked for.

    Attributes:
        links: The number of links.
        flows: The number of flows. The score of a pair is entry `link * flows + flow` of an action.
        tops: (link,). The most packets that each link can carry in a slot.
    """

    OPTIONS = OBSERVATION_OPTIONS | {"resolve": RESOLVES}
    REWARDS = (*observing.REWARDS, "progress", "loss")
    decode = staticmethod(scheduling.decode)
    fill_observations = staticmethod(fill_observations)
    step = staticmethod(_play)
    _left_open: Mapping[str, object] = MappingProxyType({})  # `resolve`, if the mesh settled it

    def __init__(self, network: Mesh, **options: object) -> None:
        resolve = options.pop("resolve", None)
        super().__init__(network, **options)
        if resolve is not None:
            resolve = checks.choice("resolve", resolve, RESOLVES)
        if resolve in (None, "auto"):
            self._left_open, resolve = {"resolve": resolve}, resolve_used(network, resolve)
        self.options["resolve"] = resolve
        self.links, self.flows = len(network.links), len(network.flows)
        self.tops = np.array([link.most_packets for link in network.links])
        self.action_space = spaces.Box(-1, 1, (self.links * self.flows,), np.float32)
        self._buffers, self._deadlines = limits_of(network)
        # One bound for all deadlines, so that a new scenario with others keeps the space.
        timers = [MAX_DEADLINE] * network.queue_count if network.has_deadlines else []
        self.make_observation_space(network.queue_count, self.tops, timers)

    def arguments(self) -> Document:
        """Return its options, with `resolve` as it was asked for."""
        return {**self.options, **self._left_open}

    def masks(self, view: View) -> Flags:
        """Return which pairs of link and flow are ready, shaped (run, link × flow)."""
        has_route = view.graph.hops[view.graph.receivers, :, None] >= 0
        ready = (view.queues[view.graph.senders] > 0) & has_route & (view.channels[:, None] > 0)
        return ready.reshape(self.links * self.flows, -1).T.copy()

    def view_from(self, observations: Numbers) -> View:
        """Return the view that these observations, a row a run, were made from."""
        counts, levels = self.parts_of(observations)
        channels: Any = levels  # integers, or under partial sensing floats
        queues = read_only(counts.reshape(-1, self.flows, len(observations)))
        graph = read_only_graph(self.network.graph)
        view = View(queues, channels, graph, None, read_only(self._conflicts))
        if not self.network.is_lossy:
            return view
        slots_left = np.zeros_like(queues)
        if self.timers:
            slots_left[:] = self.timers_of(observations).reshape(queues.shape)
        return view._replace(
            buffers=read_only(self._buffers),
            deadlines=read_only(self._deadlines),
            slots_left=read_only(slots_left),
        )

    @functools.cached_property
    def _conflicts(self) -> Flags:
        return self.network.conflicts()

    def new_action_buffers(self, runs: int) -> tuple[ScheduleSolver, Floats]:
        """Return a solver, and room for scores shaped (link, flow, run)."""
        solver = new_solver(self.network, self.arguments()["resolve"], runs)
        return solver, np.zeros((self.links, self.flows, runs))

    def _check_scores(self, raw_actions: object, shape: tuple[int, ...], name: str) -> Numbers:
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

    def store_actions(self, raw_actions: Numbers, rows: object, name: str) -> None:
        """Copy `rows`, an action for each run, into `raw_actions`. Refuse a wrong shape."""
        flat = raw_actions.reshape(self.links * self.flows, -1)
        flat[:] = self._check_scores(rows, flat.shape[::-1], name).T

    def store_action(self, raw_actions: Numbers, action: object) -> None:
        """Copy the action of a batch of one into `raw_actions`. Refuse a wrong shape."""
        raw_actions.ravel()[:] = self._check_scores(action, (raw_actions.size,), "action")

    def raise_for_actions(self, raw_actions: Numbers, name: str) -> None:
        """Raise the `InputError` that names the first score that is not finite."""
        link, flow, run = np.argwhere(~(np.abs(raw_actions) < MAX_SCORE))[0]
        score = raw_actions[link, flow, run]
        raise InputError(f"{name} must be finite scores, but link {link}, flow {flow} has {score}")

    def encode(self, actions: Ints) -> NDArray[np.float32]:
        """Return scores, a row a run, that decode to this schedule under any `resolve`.

        Only the schedule's own pairs are positive, and they fall in its order.
        """
        positions, runs = np.nonzero(np.logical_and.accumulate(actions != END))
        links, flows = np.divmod(actions[positions, runs], STRIDE)
        scores = np.zeros((actions.shape[1], self.links * self.flows), np.float32)
        scores[runs, links * self.flows + flows] = 1 - positions / self.links
        return scores

    def reset_options(self) -> dict[str, tuple[tuple[int, ...], ArrayLike, str]]:
        """Return the shape, the greatest values and the axes of `queues` and `channels`.

        A packet cannot wait at its destination, nor where it has no route there, and no queue
        can hold more than its buffer.
        """
        room = np.minimum(self._buffers, observing.MAX_FIRST_QUEUE)
        max_queues = room[:, None] * (self.network.graph.hops > 0)
        return {
            "queues": (max_queues.shape, max_queues, "node and flow"),
            "channels": ((self.links,), self.tops, "link"),
        }

    def apply_reset_options(self, state: Meshes, runs: Ints, first: Mapping[str, Ints]) -> None:
        """Put the first `queues` and `channels` into these runs of the state."""
        if "queues" in first:
            state.queues[..., runs] = first["queues"]
            if state.losses is not None:
                give_full_deadlines(state.losses, state.queues, runs)
        if "channels" in first:  # a link with a capacity is ON for any number but 0
            capacities, levels = state.capacities[:, None], first["channels"]
            state.channels[:, runs] = np.where(capacities > 1, capacities * (levels > 0), levels)
        for run in runs.tolist():
            begin(state.knowledge, state.channels, state.random, run)
        state.outcome[BACKLOG] = state.queues.sum(axis=(0, 1))

    def render(
        self, state: Meshes, raw_actions: Numbers, run: int, slot: int, mode: str
    ) -> str | Bytes:
        """Return one run's state as text if `mode` is "ansi", and otherwise as RGB pixels."""
        from relay_gym.mesh import picture  # Matplotlib is slow to import

        frame = picture.frame_of(self.network, state, run, slot)
        return picture.text(frame) if mode == "ansi" else picture.picture(frame)
