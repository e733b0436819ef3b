"""What every environment front has in common: a batch of networks and how agents see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import error, spaces
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.dynamics import action_count, all_below, restart, step
from relay_gym.core.jit import Direct, Flags, Floats, Ints, kernel
from relay_gym.core.state import ARRIVED, BACKLOG, DELIVERED, Networks, View, new_networks, view_of
from relay_gym.core.streams import draw_keys
from relay_gym.envs.observations import (
    DTYPES,
    REWARDS,
    action_masks,
    fill_observations,
    observation_space,
    observe,
    reward_of,
)
from relay_gym.scenarios.scenario import Scenario

RENDER_MODES = ("rgb_array", "ansi")
EPISODE_STEPS = 1000
INFO_ROWS = {"backlog": BACKLOG, "delivered": DELIVERED, "arrived": ARRIVED}
MAX_FIRST_QUEUE = 10**12


@kernel
def _step_and_observe(
    networks: Networks,
    actions: Ints,
    count: int,
    reward_kind: int,
    observations: NDArray[Any],
    rewards: Floats,
) -> bool:
    """Play a slot, or return False and change nothing if an action is out of range."""
    if not all_below(actions, count):
        return False
    step(networks, actions)
    fill_observations(View(networks.queues, networks.relayed, networks.channels), observations)
    for run in range(len(rewards)):
        rewards[run] = reward_of(networks.outcome, run, reward_kind)
    return True


def whole_actions(actions: Any, runs: int, count: int, name: str = "actions") -> Ints:
    """Check a batch of actions, and return it as the kernels take it."""
    array = np.asarray(actions)
    if array.shape != (runs,):
        raise InputError(f"{name} must have the shape ({runs},), got {array.shape}")
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= count:
        for action in array.tolist():
            checks.whole(f"each of {name}", action, 0, count - 1)
    return array.astype(np.int64)


def episode_limit(max_episode_steps: int | None) -> float:
    """None is the default limit and -1 is no limit, as in `gymnasium.make`."""
    if max_episode_steps is None:
        return EPISODE_STEPS
    if max_episode_steps == -1:
        return np.inf
    return checks.whole("max_episode_steps (or -1 for no limit)", max_episode_steps, 1)


class Batch:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        observation: str,
        reward: str,
        choose_relay: bool,
        render_mode: str | None,
    ) -> None:
        self.scenarios = tuple(scenarios)
        self.observation = checks.choice("observation", observation, DTYPES)
        self.choose_relay = checks.flag("choose_relay", choose_relay)
        self.render_mode = render_mode and checks.choice("render_mode", render_mode, RENDER_MODES)
        self.reward_kind = REWARDS.index(checks.choice("reward", reward, REWARDS))
        self.runs, self.nodes = len(scenarios), scenarios[0].nodes
        self.action_count = action_count(self.nodes, self.choose_relay)
        self.action_space: spaces.Discrete[np.int64] = spaces.Discrete(self.action_count)
        self.observation_space = observation_space(self.nodes, self.observation)
        self.networks = new_networks(scenarios)
        self.actions = np.zeros(self.runs, np.int64)
        self.clock = 0
        self.started_at = np.full(self.runs, -1)
        self.started = False
        self._step = Direct(_step_and_observe)
        self._shape = (self.runs, *self.observation_space.shape)
        self._dtype = self.observation_space.dtype

    def need_reset(self, before: str) -> None:
        if not self.started:
            raise error.ResetNeeded(f"call reset() on every environment before {before}()")

    def reset(
        self,
        runs: Sequence[int] | Ints,
        generators: Mapping[int, np.random.Generator],
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Start new episodes in these runs, each keyed from its own generator."""
        runs = np.asarray(runs, np.int64)
        first = {
            name: self._first_state(name, options[name], runs)
            for name in ("queues", "relayed", "channels")
            if options and options.get(name) is not None
        }
        keys = np.concatenate([draw_keys(generators[run], 1) for run in runs.tolist()])
        networks = self.networks
        restart(networks, runs, keys)
        for name, values in first.items():
            getattr(networks, name)[-len(values) :, runs] = values
        if first:
            networks.outcome[BACKLOG] = (networks.queues + networks.relayed).sum(axis=0)
        self.started_at[runs] = self.clock
        self.started = self.started or bool((self.started_at >= 0).all())

    def _first_state(self, name: str, given: Any, runs: Ints) -> Ints:
        """An option of `reset`, one row for all runs or a row a run, shaped (node, run)."""
        size, each = (self.nodes - 1, "relay") if name == "relayed" else (self.nodes, "node")
        label = f"options[{name!r}]"
        array = np.array(given, dtype=object)
        if array.shape not in ((size,), (self.runs, size)):
            raise InputError(f"{label} must list {size} numbers, one for each {each}")
        high = 1 if name == "channels" else MAX_FIRST_QUEUE
        values = [
            checks.whole(label, int(v) if isinstance(v, bool | np.bool_) else v, 0, high)
            for v in array.flat
        ]
        return np.broadcast_to(np.reshape(values, array.shape), (self.runs, size))[runs].T

    def take(self, actions: Any) -> None:
        """Set `actions` for the next `step`, which checks their range."""
        usual = type(actions) is np.ndarray and actions.dtype == np.int64
        if not (usual and actions.shape == self.actions.shape):
            actions = whole_actions(actions, self.runs, self.action_count)
        self.actions[:] = actions

    def step(self) -> tuple[NDArray[Any], Floats]:
        """Play `actions`, and return fresh arrays of observations and rewards."""
        self.need_reset("step")
        observations, rewards = np.empty(self._shape, self._dtype), np.empty(self.runs)
        if not self._step.call(
            self.networks, self.actions, self.action_count, self.reward_kind, observations, rewards
        ):
            whole_actions(self.actions, self.runs, self.action_count)
        self.clock += 1
        return observations, rewards

    def observe(self) -> NDArray[Any]:
        return observe(view_of(self.networks), self.observation)

    def masks(self) -> Flags:
        self.need_reset("action_masks")
        return action_masks(view_of(self.networks), self.choose_relay)

    @property
    def counts(self) -> Ints:
        """The rows of `INFO_ROWS`, in that order. They change with the next step."""
        return self.networks.outcome[:3]

    def infos(self) -> dict[str, Ints]:
        return {name: self.networks.outcome[row] for name, row in INFO_ROWS.items()}

    def info(self, run: int) -> dict[str, Any]:
        item = self.networks.outcome.item
        return {
            "backlog": item(BACKLOG, run),
            "delivered": item(DELIVERED, run),
            "arrived": item(ARRIVED, run),
        }

    def render(self, run: int) -> Any:
        if self.render_mode is None:
            return None
        self.need_reset("render")
        from relay_gym.envs import render  # Matplotlib is slow to import

        slot = self.clock - int(self.started_at[run])
        frame = render.frame_of(self.networks, run, slot, int(self.actions[run]))
        return render.text(frame) if self.render_mode == "ansi" else render.picture(frame)
