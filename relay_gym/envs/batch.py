"""What every environment front has in common: a batch of networks and how agents see it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Env, error
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.jit import Flags, Floats, Ints, UncheckedCall, aligned
from relay_gym.core.kind import Transmission
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED
from relay_gym.core.protocols import State, View
from relay_gym.core.streams import KEY_WORDS
from relay_gym.envs.changes import RATES, changed, changes_in, check_shared, interface_like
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


def batch_of(env: Any, wrapper: str) -> "Batch":
    """The batch of one beneath a wrapper."""
    if not isinstance(env, Env) or not hasattr(env.unwrapped, "_batch"):
        raise InputError(
            f"{wrapper} goes around a single environment from gymnasium.make. For many, give it to "
            'make_vec with vectorization_mode="sync" and wrappers=[...]'
        )
    return env.unwrapped._batch


def arrays_of(state: State) -> list[NDArray[Any]]:
    """Every array that a slot may change. Of the others, none depends on the rates."""
    knowledge = [] if state.knowledge is None else state.knowledge._replace(laws=None)
    return [x for x in (*state, state.traffic.cursors, *knowledge) if isinstance(x, np.ndarray)]


class Batch:
    """`options` are those of the kind's `Interface`."""

    def __init__(
        self,
        scenarios: Sequence[Network],
        reward: str,
        render_mode: str | None,
        action_mask_in_info: bool = False,
        **options: Any,
    ) -> None:
        self.scenarios, self.runs = tuple(scenarios), len(scenarios)
        self.coming: dict[int, Network] = {}  # the networks of runs' next episodes
        self.mask_in_info = checks.flag("action_mask_in_info", action_mask_in_info)
        self.kind = kind_of(scenarios[0])
        self.interface = interface = self.kind.interface(scenarios[0], **options)
        self.options = interface.options
        self.render_mode = render_mode and checks.choice("render_mode", render_mode, RENDER_MODES)
        self.reward = interface.REWARDS.index(checks.choice("reward", reward, interface.REWARDS))
        self.action_space = interface.action_space
        self.observation_space = interface.observation_space
        self.decoder, self.raw_actions = interface.new_action_buffers(self.runs)
        self.state = aligned(self.kind.new_state(scenarios))
        self.clock = 0
        self.started_at = np.full(self.runs, -1)
        self.started = False
        self._play = UncheckedCall(interface.step)
        self._shape = (self.runs, *self.observation_space.shape)
        self._dtype = self.observation_space.dtype
        self._seen, self._reward = np.zeros((1, *self._shape[1:]), self._dtype), np.zeros(1)

    def need_reset(self, before: str) -> None:
        if not self.started:
            raise error.ResetNeeded(f"call reset() on every environment before {before}()")

    def asked_for(
        self, runs: Sequence[int], options: Mapping[str, Any] | None
    ) -> dict[int, Network]:
        """The networks that these runs' next episodes would have, where they are new."""
        if changes := changes_in(self.kind, options):
            return changed(self.kind, self._with(self.coming), runs, changes)
        return {run: self.coming[run] for run in runs if run in self.coming} if self.coming else {}

    def _with(self, networks: Mapping[int, Network]) -> tuple[Network, ...]:
        return tuple(networks.get(run, present) for run, present in enumerate(self.scenarios))

    def _interface_for(self, networks: Mapping[int, Network]) -> Interface:
        """Refuses networks that these runs cannot have."""
        scenarios = self._with(networks)
        interface = interface_like(self.interface, scenarios[0])
        check_shared(scenarios)
        return interface

    def plan(self, runs: Sequence[int], name: str, value: Any) -> None:
        """Set the scenario or its rates, from these runs' next episodes on."""
        if name not in ("scenario", *RATES):
            raise AttributeError(f"only scenario, {' and '.join(RATES)} can be set, not {name}")
        coming = self.coming | self.asked_for(runs, {name: value})
        self._interface_for(coming)
        if np.ptp(self.started_at):  # their episodes end apart, so old and new will meet
            check_shared([*self.scenarios, *coming.values()])
        self.coming = coming

    def adopt(self, networks: Mapping[int, Network], interface: Interface | None = None) -> None:
        """Give these runs these networks. The caller must then start them, or set their state."""
        interface, scenarios = interface or self._interface_for(networks), self._with(networks)
        decoder, raw_actions = interface.new_action_buffers(self.runs)
        state = aligned(self.kind.new_state(scenarios))
        if len(networks) < self.runs:  # the others play on
            raw_actions[...] = self.raw_actions
            for new, old in zip(arrays_of(state), arrays_of(self.state), strict=True):
                new[...] = old
        self.scenarios, self.interface, self.state = scenarios, interface, state
        self.decoder, self.raw_actions = decoder, raw_actions
        self._play = UncheckedCall(interface.step)  # other sensing has other types
        self.coming = {run: each for run, each in self.coming.items() if run not in networks}

    def reset(
        self,
        runs: Sequence[int] | Ints,
        generators: Mapping[int, np.random.Generator],
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Start new episodes in these runs, each keyed from its own generator."""
        runs = np.asarray(runs, np.int64)
        networks = self.asked_for(runs.tolist(), options)
        interface = self._interface_for(networks) if networks else self.interface
        first = {
            name: self._first_state(f"options[{name!r}]", options[name], *form)[..., runs]
            for name, form in (interface.reset_options() if options else {}).items()
            if options and options.get(name) is not None
        }
        if networks:
            self.adopt(networks, interface)
        keys = np.array(
            [generators[run].bit_generator.random_raw(KEY_WORDS) for run in runs.tolist()]
        )
        self.kind.restart(self.state, runs, keys)
        if first:
            self.interface.apply_reset_options(self.state, runs, first)
        self.started_at[runs] = self.clock
        self.started = self.started or bool((self.started_at >= 0).all())

    def _first_state(
        self, label: str, option: Any, shape: tuple[int, ...], high: Any, each: str
    ) -> Ints:
        """An option of `reset`, which is the same for all runs or has a row a run."""
        array = np.array(option, dtype=object)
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
        self.interface.store_actions(self.raw_actions, actions, "actions")

    def step(self) -> tuple[NDArray[Any], Floats]:
        """Play what was given, and return fresh arrays of observations and rewards."""
        if not self.started:
            self.need_reset("step")
        seen = np.empty(self._shape, self._dtype)
        rewards = np.empty(self.runs)
        if not self._play.call(
            self.state, self.decoder, self.raw_actions, self.reward, seen, rewards
        ):
            self.interface.raise_for_actions(self.raw_actions, "actions")
        if self.interface.shows_reports:
            self.interface.put_reports(self.view, seen)
        self.clock += 1
        return seen, rewards

    def step_one(self, action: Any) -> tuple[NDArray[Any], float, bool, bool, dict[str, Any]]:
        """Gymnasium's `step`, for a batch of one. Each call that it spares is felt."""
        interface, state, seen, reward = self.interface, self.state, self._seen, self._reward
        interface.store_action(self.raw_actions, action)
        if not self.started or interface.shows_reports:
            seen, reward = self.step()
        elif self._play.call(state, self.decoder, self.raw_actions, self.reward, seen, reward):
            self.clock += 1
        else:
            interface.raise_for_actions(self.raw_actions, "actions")
        item = state.outcome.item
        info = {"backlog": item(BACKLOG), "delivered": item(DELIVERED), "arrived": item(ARRIVED)}
        return (
            seen.flatten(),
            reward.item(),
            False,
            False,
            self.info(0) if self.mask_in_info else info,
        )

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

    def info_masks(self) -> NDArray[np.int8]:
        return self.interface.masks(self.view).view(np.int8)

    def infos(self) -> dict[str, NDArray[Any]]:
        infos = {name: self.state.outcome[row] for name, row in INFO_ROWS.items()}
        return infos | {"action_mask": self.info_masks()} if self.mask_in_info else infos

    def info(self, run: int) -> dict[str, Any]:
        item = self.state.outcome.item
        info = {
            "backlog": item(BACKLOG, run),
            "delivered": item(DELIVERED, run),
            "arrived": item(ARRIVED, run),
        }
        if self.mask_in_info:
            info["action_mask"] = self.info_masks()[run]
        return info

    def slot(self, run: int) -> int:
        """The slots played in this run's episode."""
        return self.clock - int(self.started_at[run])

    def transmissions(self, run: int) -> list[Transmission]:
        self.need_reset("transmissions")
        return self.kind.transmissions(self.state, self.raw_actions, run) if self.slot(run) else []

    def render(self, run: int) -> Any:
        if self.render_mode is None:
            return None
        self.need_reset("render")
        return self.interface.render(
            self.state, self.raw_actions, run, self.slot(run), self.render_mode
        )
