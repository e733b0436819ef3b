"""The batch of networks that lies beneath every environment, with a scheduler or without."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Env, error
from numpy.typing import ArrayLike, NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.jit import Flags, Floats, Ints, UncheckedCall, Words, aligned
from relay_gym.core.kind import Transmission
from relay_gym.core.network import Network
from relay_gym.core.observing import ARRIVED, BACKLOG, DELIVERED, LOST
from relay_gym.core.protocols import Numbers, State, View
from relay_gym.core.streams import KEY_WORDS
from relay_gym.envs import changes
from relay_gym.envs.changes import ResetOptions
from relay_gym.envs.rewards import chosen_reward
from relay_gym.scenarios.kinds import kind_of

RENDER_MODES = ("rgb_array", "ansi")
METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 2}
EPISODE_STEPS = 1000
INFO_ROWS = {"backlog": BACKLOG, "delivered": DELIVERED, "arrived": ARRIVED}
"""The counts in `info`, and the row of a state's `outcome` that holds each."""
LOSSY_INFO_ROWS = {**INFO_ROWS, "lost": LOST}
"""The same on a lossy network."""
NOT_STARTED = -1

Info = dict[str, Any]
"""Gymnasium's `info`, to which any wrapper may add anything."""
Frame = NDArray[np.uint8] | str | None
"""What `render` returns: an RGB picture, text, or None without a render mode."""


def episode_limit(max_episode_steps: int | None) -> float:
    """Return an episode's slots. None is the default and -1 no limit, as in `gymnasium.make`."""
    if max_episode_steps is None:
        return EPISODE_STEPS
    if max_episode_steps == -1:
        return np.inf
    return checks.whole("max_episode_steps (or -1 for no limit)", max_episode_steps, 1)


def batch_of(env: object, wrapper: str) -> "Batch":
    """Return the batch beneath a single environment, or raise an error that names the wrapper."""
    if not isinstance(env, Env) or not hasattr(env.unwrapped, "_batch"):
        raise InputError(
            f"{wrapper} goes around a single environment from gymnasium.make. For many, give it to "
            'make_vec with vectorization_mode="sync" and wrappers=[...]'
        )
    return env.unwrapped._batch


def changing_arrays(state: State) -> list[Numbers]:
    """Return every array that a slot may change. None of them holds the network's rates."""
    losses = getattr(state, "losses", None) or ()  # only a lossy network has them
    parts = [*state, state.traffic.cursors, *losses]
    if state.knowledge is not None:
        parts += [part for part in state.knowledge if part is not state.knowledge.laws]
    return [part for part in parts if isinstance(part, np.ndarray)]


class Batch:
    """Runs of one kind of network, which one kernel steps together.

    Args:
        scenarios: The network of each run.
        reward: The name of a `Reward`, in lower case, or None for the one that suits the network.
        render_mode: One of `RENDER_MODES`, or None.
        action_mask_in_info: Whether each `info` has the action mask.
        **options: The options of the kind's `Interface`.

    Attributes:
        scenarios: The network that each run is playing.
        state: The queues, channels and random streams of all runs.
        raw_actions: What the agents gave for the coming slot, or for the one just played.
        clock: The slots that the batch has played.
        started_at: The clock at the start of each run's episode.
        started: Whether every run has been reset.
        is_lossy: Whether the networks can lose packets. `info` then has `lost`.
    """

    def __init__(
        self,
        scenarios: Sequence[Network],
        reward: str | None,
        render_mode: str | None,
        action_mask_in_info: bool = False,
        **options: object,
    ) -> None:
        self.scenarios, self.runs = tuple(scenarios), len(scenarios)
        self.mask_in_info = checks.flag("action_mask_in_info", action_mask_in_info)
        self.kind = kind_of(scenarios[0])
        self.interface = interface = self.kind.interface(scenarios[0], **options)
        self.options = dict(interface.options)
        self.render_mode = render_mode and checks.choice("render_mode", render_mode, RENDER_MODES)
        self._reward_name = reward
        self._settle_reward(interface)
        self.action_space = interface.action_space
        self.observation_space = interface.observation_space
        self.decoder, self.raw_actions = interface.new_action_buffers(self.runs)
        self.state = aligned(self.kind.new_state(scenarios))
        self.clock = 0
        self.started_at = np.full(self.runs, NOT_STARTED)
        self.started = False
        self._planned: dict[int, Network] = {}  # by run, the network of its next episode
        self._play = UncheckedCall(interface.step)
        self._shape = (self.runs, *self.observation_space.shape)
        self._dtype = self.observation_space.dtype
        # `step_one` has the kernel write into these, so that it need not make new arrays.
        self._one_observation: Numbers = np.zeros((1, *self._shape[1:]), self._dtype)
        self._one_reward: Floats = np.zeros(1)

    def _settle_reward(self, interface: Interface) -> None:
        # The kernel gets the plain number, as Numba would look up a member's value in every call.
        self.reward = chosen_reward(self._reward_name, interface).value
        self.is_lossy = interface.network.is_lossy

    # Changing the networks

    def plan(self, runs: Sequence[int], name: str, value: object) -> None:
        """Set the scenario or its rates, from these runs' next episodes on."""
        if name not in ("scenario", *changes.RATES):
            rates = " and ".join(changes.RATES)
            raise AttributeError(f"only scenario, {rates} can be set, not {name}")
        planned = self._planned | self.next_networks(runs, {name: value})
        self._checked_interface(planned)
        if np.ptp(self.started_at):  # the episodes end apart, so old and new networks will meet
            changes.check_same_layout([*self.scenarios, *planned.values()])
        self._planned = planned

    def next_networks(self, runs: Sequence[int], options: ResetOptions) -> dict[int, Network]:
        """Return the new networks that `plan` and these options of `reset` give these runs."""
        if wanted := changes.scenario_changes(self.kind, options):
            networks = self._scenarios_with(self._planned)
            return changes.changed_networks(self.kind, networks, runs, wanted)
        if not self._planned:
            return {}
        return {run: self._planned[run] for run in runs if run in self._planned}

    def adopt(self, networks: Mapping[int, Network], interface: Interface | None = None) -> None:
        """Give these runs these networks. The caller must then reset them, or set their state.

        A caller that has checked the networks already passes the `interface` to them.
        """
        interface = interface or self._checked_interface(networks)
        scenarios = self._scenarios_with(networks)
        decoder, raw_actions = interface.new_action_buffers(self.runs)
        state = aligned(self.kind.new_state(scenarios))
        if len(networks) < self.runs:  # the others play on
            raw_actions[...] = self.raw_actions
            for new, old in zip(changing_arrays(state), changing_arrays(self.state), strict=True):
                new[...] = old
        if interface.network.is_lossy != self.is_lossy:
            self._settle_reward(interface)
        self.scenarios, self.interface, self.state = scenarios, interface, state
        self.options.update(interface.options)  # in place, as the environments share it
        self.decoder, self.raw_actions = decoder, raw_actions
        self._play = UncheckedCall(interface.step)  # other sensing has other types
        self._planned = {run: each for run, each in self._planned.items() if run not in networks}

    def _scenarios_with(self, networks: Mapping[int, Network]) -> tuple[Network, ...]:
        return tuple(networks.get(run, present) for run, present in enumerate(self.scenarios))

    def _checked_interface(self, networks: Mapping[int, Network]) -> Interface:
        """Return the interface to these runs' new networks, or raise if they cannot have them."""
        scenarios = self._scenarios_with(networks)
        interface = changes.interface_like(self.interface, scenarios[0])
        changes.check_same_layout(scenarios)
        return interface

    # Playing

    def reset(
        self,
        runs: Sequence[int] | Ints,
        generators: Mapping[int, np.random.Generator],
        options: ResetOptions = None,
    ) -> None:
        """Start new episodes in these runs, each with a random stream keyed by its generator.

        All options are checked before anything changes.
        """
        runs = np.asarray(runs, np.int64)
        networks = self.next_networks(runs.tolist(), options)
        interface = self._checked_interface(networks) if networks else self.interface
        first_state = {}
        if options:
            for name, form in interface.reset_options().items():
                if options.get(name) is not None:
                    first_state[name] = self._checked_option(name, options[name], *form)[..., runs]
        if networks:
            self.adopt(networks, interface)
        keys = [generators[run].bit_generator.random_raw(KEY_WORDS) for run in runs.tolist()]
        self.kind.restart(self.state, runs, np.array(keys))
        if first_state:
            self.interface.apply_reset_options(self.state, runs, first_state)
        self.started_at[runs] = self.clock
        self.started = self.started or bool((self.started_at != NOT_STARTED).all())

    def _checked_option(
        self, name: str, option: object, shape: tuple[int, ...], high: ArrayLike, each: str
    ) -> Ints:
        """Return an option of `reset`, given once or with a row a run, shaped (*shape, run)."""
        label, array = f"options[{name!r}]", np.array(option, dtype=object)
        if array.shape not in (shape, (self.runs, *shape)):
            size = " by ".join(map(str, shape))
            raise InputError(f"{label} must list {size} numbers, one for each {each}")
        values = []
        for value, most in np.broadcast(array, high):
            number = int(value) if isinstance(value, bool | np.bool_) else value
            values.append(checks.whole(label, number, 0, most))
        rows = np.broadcast_to(np.reshape(values, array.shape), (self.runs, *shape))
        return np.moveaxis(rows, 0, -1)

    def need_reset(self, before: str) -> None:
        """Raise `ResetNeeded`, naming the method that was called, unless all runs have started."""
        if not self.started:
            raise error.ResetNeeded(f"call reset() on every environment before {before}()")

    def take(self, actions: ArrayLike) -> None:
        """Store the agents' actions, a row a run, for the next `step`."""
        self.interface.store_actions(self.raw_actions, actions, "actions")

    def step(self) -> tuple[Numbers, Floats]:
        """Play the stored actions, and return new arrays of observations and rewards."""
        if not self.started:
            self.need_reset("step")
        observations = np.empty(self._shape, self._dtype)
        rewards = np.empty(self.runs)
        if not self._play.call(
            self.state, self.decoder, self.raw_actions, self.reward, observations, rewards
        ):
            self.interface.raise_for_actions(self.raw_actions, "actions")
        if self.interface.shows_reports:
            self.interface.put_reports(self.view, observations)
        self.clock += 1
        return observations, rewards

    def step_one(self, action: ArrayLike) -> tuple[Numbers, float, bool, bool, Info]:
        """Play a slot in a batch of one run, and return what Gymnasium's `step` returns.

        The whole call takes a few microseconds, so it repeats `step` and `info` to spare the calls.
        """
        interface, state = self.interface, self.state
        observation, reward = self._one_observation, self._one_reward
        interface.store_action(self.raw_actions, action)
        if not self.started or interface.shows_reports:
            observation, reward = self.step()
        elif self._play.call(
            state, self.decoder, self.raw_actions, self.reward, observation, reward
        ):
            self.clock += 1
        else:
            interface.raise_for_actions(self.raw_actions, "actions")
        if self.mask_in_info:
            return observation.flatten(), reward.item(), False, False, self.info(0)
        item = state.outcome.item
        info = {"backlog": item(BACKLOG), "delivered": item(DELIVERED), "arrived": item(ARRIVED)}
        if self.is_lossy:
            info["lost"] = item(LOST)
        return observation.flatten(), reward.item(), False, False, info

    # Looking at the runs

    @property
    def view(self) -> View:
        """What a scheduler may see of the state."""
        return self.kind.view_of(self.state)

    @property
    def counts(self) -> Ints:
        """The rows of `INFO_ROWS`, shaped (row, run). The next step overwrites them."""
        return self.state.outcome[: ARRIVED + 1]

    @property
    def lost(self) -> Ints:
        """The packets that each run of a lossy network has just lost. A step overwrites them."""
        return self.state.outcome[LOST]

    def observe(self) -> Numbers:
        """Return a new array of observations, with a row for each run."""
        return self.interface.observe(self.view)

    def masks(self) -> Flags:
        """Return the action masks, with a row for each run."""
        self.need_reset("action_masks")
        return self.interface.masks(self.view)

    def info_masks(self) -> NDArray[np.int8]:
        """Return the action masks as `info` has them, in the dtype that `Space.sample` takes."""
        return self.interface.masks(self.view).view(np.int8)

    def infos(self) -> dict[str, Numbers]:
        """Return the entries of `info`, each with a row a run. The next step overwrites them."""
        rows = LOSSY_INFO_ROWS if self.is_lossy else INFO_ROWS
        infos: dict[str, Numbers] = {key: self.state.outcome[row] for key, row in rows.items()}
        if self.mask_in_info:
            infos["action_mask"] = self.info_masks()
        return infos

    def info(self, run: int) -> Info:
        """Return one run's `info`."""
        item = self.state.outcome.item
        info: Info = {
            "backlog": item(BACKLOG, run),
            "delivered": item(DELIVERED, run),
            "arrived": item(ARRIVED, run),
        }
        if self.is_lossy:
            info["lost"] = item(LOST, run)
        if self.mask_in_info:
            info["action_mask"] = self.info_masks()[run]
        return info

    def slot(self, run: int) -> int:
        """Return the number of slots played in this run's episode."""
        return self.clock - int(self.started_at[run])

    def transmissions(self, run: int) -> list[Transmission]:
        """Return this run's transmissions in the slot just played. There are none after a reset."""
        self.need_reset("transmissions")
        return self.kind.transmissions(self.state, self.raw_actions, run) if self.slot(run) else []

    def render(self, run: int) -> Frame:
        """Return a picture or a text of this run, as `render_mode` says."""
        if self.render_mode is None:
            return None
        self.need_reset("render")
        return self.interface.render(
            self.state, self.raw_actions, run, self.slot(run), self.render_mode
        )


class ContentionBatch:
    """A `Batch`, and the `Access` that turns its nodes' back-offs into its actions.

    All runs start their episodes together. `multi_agent.RelayNetworkParallelEnv` describes the
    arguments.
    """

    def __init__(
        self,
        scenarios: Sequence[Network],
        window: int | None,
        observation: str,
        reward: str | None,
        render_mode: str | None,
    ) -> None:
        access = kind_of(scenarios[0]).access
        options = {**access.OPTIONS, "observation": observation}
        self.batch = Batch(scenarios, reward, render_mode, **options)
        self.access = access(scenarios[0], len(scenarios), window, observation)

    def reset(
        self,
        generators: Mapping[int, np.random.Generator],
        node_keys: Words,
        options: ResetOptions = None,
    ) -> None:
        """Start new episodes. `generators` key the traffic, and `node_keys` the nodes' draws."""
        self.batch.reset(np.arange(self.batch.runs), generators, options)
        self.access.restart(self.batch.view, node_keys)

    def step(self, choices: Ints) -> Floats:
        """Play a slot with the nodes' actions, shaped (node, run), and return each run's reward."""
        self.batch.need_reset("step")
        view = self.batch.view
        self.access.contend(view, choices, self.batch.raw_actions)
        _, rewards = self.batch.step()
        self.access.listen(view)
        return rewards

    def observe(self) -> Numbers:
        """Return what each node observes, shaped (run, node, feature)."""
        return self.access.observe(self.batch.view)
