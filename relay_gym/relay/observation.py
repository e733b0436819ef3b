"""Observations, masks, actions and rewards: how the relay network looks to an agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core import observing
from relay_gym.core.interface import SHOWING, Interface
from relay_gym.core.jit import Flags, Floats, Ints, inlined, kernel
from relay_gym.core.observing import BACKLOG, MAX_FIRST_QUEUE, put_counts, read_only, reward_of
from relay_gym.core.sensing import ChannelKnowledge, begin
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import action_count, fill_mask, play_slot
from relay_gym.relay.state import Networks, SensedView, View

TILE = 128
"""Runs whose observations are written together, and stay in the CPU's cache meanwhile."""


def observation_size(nodes: int) -> int:
    return 3 * nodes - 1


@inlined
def fill_runs(view: View, first: int, out: NDArray[Any]) -> None:
    """Write Q_0..Q_N, R_1..R_N, s_0..s_N into each row, for the runs from `first` on."""
    nodes = len(view.queues)
    for node in range(nodes):
        put_counts(out, node, view.queues[node, first:])
        if node:
            put_counts(out, nodes - 1 + node, view.relayed[node, first:])
        channels, column = view.channels[node, first:], np.uint64(2 * nodes - 1 + node)
        for run in range(len(out)):
            out[run, column] = channels[run]


@kernel
def _fill_observations(view: View, out: NDArray[Any]) -> None:
    for first in range(0, len(out), TILE):
        fill_runs(view, first, out[first : first + TILE])


@kernel
def _fill_masks(view: View, masks: Flags) -> None:
    for run in range(len(masks)):
        fill_mask(view, run, masks[run])


@inlined
def _all_below(actions: Ints, count: int) -> bool:
    wrong = 0
    for run in range(len(actions)):
        wrong |= (actions[run] < 0) | (actions[run] >= count)
    return wrong == 0


@kernel
def _decode(view: View, count: int, raw_actions: Ints, actions: Ints) -> bool:
    for run in range(len(actions)):
        actions[run] = raw_actions[run]
    return _all_below(raw_actions, count)


@inlined
def _show(knowledge: ChannelKnowledge | None, networks: Networks, seen: NDArray[Any]) -> None:
    """Channels and beliefs differ in type, so in a kernel each needs a call of its own."""
    if knowledge is None:
        _fill_observations(View(networks.queues, networks.relayed, networks.channels), seen)
    else:
        beliefs: Any = knowledge.beliefs
        _fill_observations(View(networks.queues, networks.relayed, beliefs), seen)


@kernel
def _play(
    networks: Networks,
    count: int,
    raw_actions: Ints,
    reward: int,
    seen: NDArray[Any],
    rewards: Floats,
) -> bool:
    if not _all_below(raw_actions, count):
        return False
    play_slot(networks, raw_actions)
    _show(networks.knowledge, networks, seen)
    for run in range(len(rewards)):
        rewards[run] = reward_of(networks.outcome, run, reward)
    return True


class RelayInterface(Interface):
    OPTIONS = SHOWING | {"choose_relay": (False, True)}
    REWARDS = observing.REWARDS
    decode = staticmethod(_decode)
    fill_observations = staticmethod(_fill_observations)
    step = staticmethod(_play)

    def __init__(self, network: Scenario, **options: Any) -> None:
        super().__init__(network, **options)
        self.nodes = nodes = network.nodes
        self.count = action_count(nodes, self.options["choose_relay"])
        self.action_space = spaces.Discrete(self.count)
        self.make_observation_space(2 * nodes - 1, [1] * nodes)

    def masks(self, view: View) -> Flags:
        masks = np.empty((view.queues.shape[1], self.count), bool)
        _fill_masks(view, masks)
        return masks

    def view_from(self, observations: NDArray[Any]) -> View | SensedView:
        counts, channels = self.parts_of(observations)
        queues, relayed = counts[: self.nodes], counts[self.nodes - 1 :].copy()
        relayed[0] = 0
        if self.network.sees_all:
            return View(read_only(queues), read_only(relayed), read_only(np.minimum(channels, 1)))
        return SensedView(read_only(queues), read_only(relayed), channels, None)

    def new_action_buffers(self, runs: int) -> tuple[int, Ints]:
        return self.count, np.zeros(runs, np.int64)

    def store_actions(self, raw_actions: Ints, rows: Any, name: str) -> None:
        array = np.asarray(rows)
        if array.shape != raw_actions.shape:
            raise InputError(f"{name} must have the shape {raw_actions.shape}, got {array.shape}")
        if array.dtype.kind != "i":
            self.raise_for_actions(array, name)
        raw_actions[:] = array

    def store_action(self, raw_actions: Ints, action: Any) -> None:
        is_usual = type(action) is int and 0 <= action < self.count
        raw_actions[0] = action if is_usual else checks.action(action, self.count)

    def raise_for_actions(self, raw_actions: NDArray[Any], name: str) -> None:
        for action in raw_actions.tolist():
            checks.whole(f"each of {name}", action, 0, self.count - 1)

    def encode(self, actions: Ints) -> Ints:
        return actions

    def reset_options(self) -> dict[str, tuple[tuple[int, ...], Any, str]]:
        return {
            "queues": ((self.nodes,), MAX_FIRST_QUEUE, "node"),
            "relayed": ((self.nodes - 1,), MAX_FIRST_QUEUE, "relay"),
            "channels": ((self.nodes,), 1, "node"),
        }

    def apply_reset_options(self, state: Networks, runs: Ints, first: Mapping[str, Ints]) -> None:
        for name, values in first.items():
            getattr(state, name)[-len(values) :, runs] = values
        for run in runs.tolist():
            begin(state.knowledge, state.channels, state.random, run)
        state.outcome[BACKLOG] = (state.queues + state.relayed).sum(axis=0)

    def render(self, state: Networks, raw_actions: Ints, run: int, slot: int, mode: str) -> Any:
        from relay_gym.relay import picture  # Matplotlib is slow to import

        frame = picture.frame_of(state, run, slot, raw_actions)
        return picture.text(frame) if mode == "ansi" else picture.picture(frame)
