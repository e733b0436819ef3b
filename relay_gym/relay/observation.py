"""How the relay network looks to a central agent: observations, masks, actions and rewards.

An observation is Q_0..Q_N, then R_1..R_N, then the channels s_0..s_N.
"""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core import observing
from relay_gym.core.interface import OBSERVATION_OPTIONS, Interface
from relay_gym.core.jit import Bytes, Flags, Floats, Ints, inlined, kernel
from relay_gym.core.observing import BACKLOG, MAX_FIRST_QUEUE, put_counts, read_only, reward_of
from relay_gym.core.protocols import Numbers
from relay_gym.core.sensing import ChannelKnowledge, begin
from relay_gym.relay.actions import CHOOSE_RELAY, action_count, chooses_relay, fill_mask
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import play_slot
from relay_gym.relay.state import Networks, RelayView, SensedView, View

RUNS_PER_TILE = 128
"""Runs whose observations are written together, and stay in the CPU's cache meanwhile."""


def observation_size(nodes: int) -> int:
    """Return the length of an observation that has one entry for each channel."""
    return 3 * nodes - 1


@inlined
def fill_runs(view: RelayView, first_run: int, out: Numbers) -> None:
    """Write an observation into each row of `out`, for the runs from `first_run` on."""
    nodes = len(view.queues)
    for node in range(nodes):
        put_counts(out, node, view.queues[node, first_run:])
        if node:
            put_counts(out, nodes - 1 + node, view.relayed[node, first_run:])
        # An unsigned index spares Numba's test for a negative one.
        channels, column = view.channels[node, first_run:], np.uint64(2 * nodes - 1 + node)
        for run in range(len(out)):
            out[run, column] = channels[run]


@kernel
def _fill_observations(view: RelayView, out: Numbers) -> None:
    for first_run in range(0, len(out), RUNS_PER_TILE):
        fill_runs(view, first_run, out[first_run : first_run + RUNS_PER_TILE])


@kernel
def _fill_masks(view: RelayView, masks: Flags) -> None:
    for run in range(len(masks)):
        fill_mask(view, run, masks[run])


@inlined
def _are_valid(actions: Ints, count: int) -> bool:
    wrong = 0
    for run in range(len(actions)):
        wrong |= (actions[run] < 0) | (actions[run] >= count)
    return wrong == 0


@kernel
def _decode(view: RelayView, count: int, raw_actions: Ints, actions: Ints) -> bool:
    """Copy the raw actions, which need no decoding, and return whether all are valid."""
    for run in range(len(actions)):
        actions[run] = raw_actions[run]
    return _are_valid(raw_actions, count)


@inlined
def _observe_state(
    knowledge: ChannelKnowledge | None, networks: Networks, observations: Numbers
) -> None:
    """Write the observations. Channels and beliefs differ in type, so each needs its own call."""
    if knowledge is None:
        _fill_observations(View(networks.queues, networks.relayed, networks.channels), observations)
    else:
        sensed = SensedView(networks.queues, networks.relayed, knowledge.beliefs, None)
        _fill_observations(sensed, observations)


@kernel
def _play(
    networks: Networks,
    count: int,
    raw_actions: Ints,
    reward: int,
    observations: Numbers,
    rewards: Floats,
) -> bool:
    """Play a slot, and write its observations and rewards; or return False for a bad action."""
    if not _are_valid(raw_actions, count):
        return False
    play_slot(networks, raw_actions)
    _observe_state(networks.knowledge, networks, observations)
    for run in range(len(rewards)):
        rewards[run] = reward_of(networks.outcome, run, reward)
    return True


class RelayInterface(Interface[Scenario, Networks, RelayView, int]):
    """The relay network's spaces and kernels. Its decoder is just the number of actions."""

    OPTIONS = OBSERVATION_OPTIONS | {CHOOSE_RELAY: (False, True)}
    REWARDS = observing.REWARDS
    decode = staticmethod(_decode)
    fill_observations = staticmethod(_fill_observations)
    step = staticmethod(_play)

    def __init__(self, network: Scenario, **options: object) -> None:
        super().__init__(network, **options)
        self.nodes = nodes = network.nodes
        self.count = action_count(nodes, chooses_relay(self.options))
        self.action_space = spaces.Discrete(self.count)
        self.make_observation_space(2 * nodes - 1, [1] * nodes)

    def masks(self, view: RelayView) -> Flags:
        """Return which actions are worth taking, shaped (run, action)."""
        masks = np.empty((view.queues.shape[1], self.count), bool)
        _fill_masks(view, masks)
        return masks

    def view_from(self, observations: Numbers) -> RelayView:
        """Return the view that these observations show. It is the inverse of `observe`."""
        counts, channels = self.parts_of(observations)
        queues, relayed = counts[: self.nodes], counts[self.nodes - 1 :].copy()
        relayed[0] = 0
        if self.network.sees_all:
            return View(read_only(queues), read_only(relayed), read_only(np.minimum(channels, 1)))
        return SensedView(read_only(queues), read_only(relayed), np.asarray(channels, float), None)

    def new_action_buffers(self, runs: int) -> tuple[int, Ints]:
        """Return the number of actions, and an array with room for each run's."""
        return self.count, np.zeros(runs, np.int64)

    def store_actions(self, raw_actions: Numbers, rows: ArrayLike, name: str) -> None:
        """Copy `rows` into `raw_actions`. The step checks the range of signed integers."""
        array = np.asarray(rows)
        if array.shape != raw_actions.shape:
            raise InputError(f"{name} must have the shape {raw_actions.shape}, got {array.shape}")
        if array.dtype.kind != "i":
            self.raise_for_actions(array, name)
        raw_actions[:] = array

    def store_action(self, raw_actions: Numbers, action: object) -> None:
        """Check one action, and write it into the `raw_actions` of a batch of one."""
        if type(action) is int and 0 <= action < self.count:  # spares most steps the full check
            raw_actions[0] = action
        else:
            raw_actions[0] = checks.action(action, self.count)

    def raise_for_actions(self, raw_actions: Numbers, name: str) -> None:
        """Raise an `InputError` for the first action that is not valid, if there is one."""
        for action in raw_actions.tolist():
            checks.whole(f"each of {name}", action, 0, self.count - 1)

    def encode(self, actions: Ints) -> Ints:
        """Return the actions as they are, since an agent gives them in the same form."""
        return actions

    def reset_options(self) -> dict[str, tuple[tuple[int, ...], int, str]]:
        """Return each option of `reset`, with its shape, its greatest value and what it lists."""
        return {
            "queues": ((self.nodes,), MAX_FIRST_QUEUE, "node"),
            "relayed": ((self.nodes - 1,), MAX_FIRST_QUEUE, "relay"),
            "channels": ((self.nodes,), 1, "node"),
        }

    def apply_reset_options(self, state: Networks, runs: Ints, first: Mapping[str, Ints]) -> None:
        """Write the first queues and channels into these runs, and restart their sensing."""
        for name, values in first.items():
            getattr(state, name)[-len(values) :, runs] = values  # `relayed` skips the source's row
        for run in runs.tolist():
            begin(state.knowledge, state.channels, state.random, run)
        state.outcome[BACKLOG] = (state.queues + state.relayed).sum(axis=0)

    def render(
        self, state: Networks, raw_actions: Numbers, run: int, slot: int, mode: str
    ) -> str | Bytes:
        """Return one run as text if `mode` is "ansi", and otherwise as an RGB image."""
        from relay_gym.relay import picture  # Matplotlib is slow to import

        frame = picture.frame_of(state, run, slot, raw_actions)
        return picture.text(frame) if mode == "ansi" else picture.picture(frame)
