"""What every environment front has in common: a batch of networks and how agents see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import error
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Direct, Flags, Floats, Ints
from relay_gym.core.kind import View
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED
from relay_gym.core.streams import draw_keys
from relay_gym.scenarios.kinds import kind_of

RENDER_MODES = ("rgb_array", "ansi")
EPISODE_STEPS = 1000
INFO_ROWS = {"backlog": BACKLOG, "delivered": DELIVERED, "arrived": ARRIVED}


def episode_limit(max_episode_steps: int | None) -> float:
    """None is the default limit and -1 is no limit, as in `gymnasium.make`."""
    if max_episode_steps is None:
        return EPISODE_STEPS
    if max_episode_steps == -1:
        return np.inf
    return checks.whole("max_episode_steps (or -1 for no limit)", max_episode_steps, 1)


class Batch:
    """`options` are those of the kind's `Interface`."""

    def __init__(
        self, scenarios: Sequence[Network], reward: str, render_mode: str | None, **options: Any
    ) -> None:
        self.scenarios, self.runs = tuple(scenarios), len(scenarios)
        self.kind = kind_of(scenarios[0])
        self.interface = interface = self.kind.interface(scenarios[0], **options)
        self.options = interface.options
        self.render_mode = render_mode and checks.choice("render_mode", render_mode, RENDER_MODES)
        self.reward = interface.REWARDS.index(checks.choice("reward", reward, interface.REWARDS))
        self.action_space = interface.action_space
        self.observation_space = interface.observation_space
        self.decoder, self.given = interface.new_given(self.runs)
        self.state = self.kind.new_state(scenarios)
        self.clock = 0
        self.started_at = np.full(self.runs, -1)
        self.started = False
        self._play = Direct(interface.play)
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
            name: self._first_state(f"options[{name!r}]", options[name], *form)[..., runs]
            for name, form in (self.interface.first_state() if options else {}).items()
            if options and options.get(name) is not None
        }
        keys = np.concatenate([draw_keys(generators[run], 1) for run in runs.tolist()])
        self.kind.restart(self.state, runs, keys)
        if first:
            self.interface.set_first(self.state, runs, first)
        self.started_at[runs] = self.clock
        self.started = self.started or bool((self.started_at >= 0).all())

    def _first_state(
        self, label: str, given: Any, shape: tuple[int, ...], high: Any, each: str
    ) -> Ints:
        """An option of `reset`, which is the same for all runs or has a row a run."""
        array = np.array(given, dtype=object)
        if array.shape not in (shape, (self.runs, *shape)):
            size = " by ".join(map(str, shape))
            raise InputError(f"{label} must list {size} numbers, one for each {each}")
        values = [
            checks.whole(
                label, int(value) if isinstance(value, bool | np.bool_) else value, 0, most
            )
            for value, most in np.broadcast(array, high)
        ]
        rows = np.broadcast_to(np.reshape(values, array.shape), (self.runs, *shape))
        return np.moveaxis(rows, 0, -1)

    def take(self, actions: Any) -> None:
        """Set the actions of the next `step`."""
        self.interface.put(self.given, actions, "actions")

    def step(self) -> tuple[NDArray[Any], Floats]:
        """Play what was given, and return fresh arrays of observations and rewards."""
        self.need_reset("step")
        seen, rewards = np.empty(self._shape, self._dtype), np.empty(self.runs)
        if not self._play.call(self.state, self.decoder, self.given, self.reward, seen, rewards):
            self.interface.check(self.given, "actions")
        if self.interface.shows_reports:
            self.interface.put_reports(self.view, seen)
        self.clock += 1
        return seen, rewards

    @property
    def view(self) -> View:
        return self.kind.view_of(self.state)

    def observe(self) -> NDArray[Any]:
        return self.interface.observe(self.view)

    def masks(self) -> Flags:
        self.need_reset("action_masks")
        return self.interface.masks(self.view)

    @property
    def counts(self) -> Ints:
        """The rows of `INFO_ROWS`, in that order. They change with the next step."""
        return self.state.outcome[:3]

    def infos(self) -> dict[str, Ints]:
        return {name: self.state.outcome[row] for name, row in INFO_ROWS.items()}

    def info(self, run: int) -> dict[str, Any]:
        item = self.state.outcome.item
        return {
            "backlog": item(BACKLOG, run),
            "delivered": item(DELIVERED, run),
            "arrived": item(ARRIVED, run),
        }

    def render(self, run: int) -> Any:
        if self.render_mode is None:
            return None
        self.need_reset("render")
        slot = self.clock - int(self.started_at[run])
        return self.interface.render(self.state, self.given, run, slot, self.render_mode)
