"""The Gymnasium environment."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags
from relay_gym.core.kind import Transmission
from relay_gym.envs.arguments import JsonSpec, check_keywords
from relay_gym.envs.batch import RENDER_MODES, Batch, arrays_of
from relay_gym.envs.planning import Snapshot, planning_generator, redraw
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.resolve import ScenarioLike, load_for


def _of_the_network(name: str) -> Any:
    def get(env: "NetworkEnv") -> Any:
        network = env._batch.scenarios[0]
        return network if name == "scenario" else getattr(network, name)

    def plan(env: "NetworkEnv", value: Any) -> None:
        env._batch.plan([0], name, value)

    return property(get, plan, doc="As it is in play. What is set holds from the next `reset` on.")


class NetworkEnv(gymnasium.Env[NDArray[Any], Any]):
    """A batch of one network, of any kind. `options` are those of its `Interface`."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # noqa: RUF012
    spec: Any = JsonSpec()
    scenario = _of_the_network("scenario")
    on_probs = _of_the_network("on_probs")
    arrival_rates = _of_the_network("arrival_rates")

    def __init__(self, scenario: Any, reward: str, render_mode: str | None, **options: Any) -> None:
        self._mark = secrets.randbits(63)  # on its snapshots
        self._batch = Batch([scenario], reward, render_mode, **options)
        self.observation_space = self._batch.observation_space
        self.action_space = self._batch.action_space
        self.options, self.render_mode = self._batch.options, render_mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        self._batch.reset([0], {0: self.np_random}, options)
        return self._batch.observe()[0], self._batch.info(0)

    def step(self, action: Any) -> tuple[NDArray[Any], float, bool, bool, dict[str, Any]]:
        return self._batch.step_one(action)

    def action_masks(self) -> Flags:
        """True for each action that is of use now."""
        return self._batch.masks()[0]

    def transmissions(self) -> list[Transmission]:
        """Who sent what to whom in the slot just played, and with what result."""
        return self._batch.transmissions(0)

    def get_state(self) -> Snapshot:
        """A copy of the whole state, hidden parts included."""
        batch = self._batch
        batch.need_reset("get_state")
        arrays = tuple([array.copy() for array in (*arrays_of(batch.state), batch.raw_actions)])
        generator = self.np_random.bit_generator.state
        return Snapshot(batch.scenarios[0], batch.slot(0), arrays, generator, self._mark)

    def set_state(self, state: Snapshot, seed: int | None = None) -> NDArray[Any]:
        """Go to what `get_state` gave, and return the observation there.

        Without a seed the same future follows. With one, all that is unobserved is drawn anew.
        """
        batch = self._batch
        if not isinstance(state, Snapshot):
            raise InputError(f"state must be what get_state() returned, got {checks.show(state)}")
        generator = None if seed is None else planning_generator(checks.whole("seed", seed, 0))
        if state.scenario is not batch.scenarios[0] and state.scenario != batch.scenarios[0]:
            if state.maker != self._mark:
                raise InputError(
                    "the state is of another network. Make the environment with "
                    "scenario=state.scenario, or reset it with that option"
                )
            batch.adopt({0: state.scenario})
        for array, saved in zip(
            (*arrays_of(batch.state), batch.raw_actions), state.arrays, strict=True
        ):
            array[...] = saved
        batch.clock, batch.started_at[0], batch.started = state.slot, 0, True
        if generator is not None:
            redraw(batch.kind, state.scenario, batch.state, state.slot, generator)
            self.np_random = generator
        else:
            name = state.generator["bit_generator"]
            if type(self.np_random.bit_generator).__name__ != name:
                self.np_random = np.random.Generator(getattr(np.random, name)())
            self.np_random.bit_generator.state = state.generator
        return batch.observe()[0]

    def render(self) -> Any:
        return self._batch.render(0)


class RelayNetworkEnv(NetworkEnv):
    """Schedule a source (node 0) and N relays that share one slot to a destination.

    ## Observation
    One vector: the nodes' own queues Q_0..Q_N, the source's packets at the relays R_1..R_N, and
    the channels s_0..s_N (1 for ON). With `observation="log"` it is float32 and has log(1 + x)
    for each queue; with `"counts"` it is int64. Under partial sensing the channels are beliefs,
    and `"counts"` is float64. `channels="seen"` gives the last reports and their ages instead.

    ## Action
    `Discrete(N + 2)`: i schedules node i, and N + 1 is idle. An OFF source forwards to the relay
    with the shortest R_i. `choose_relay=True` adds N + 1 + j: schedule the source and, if it is
    OFF, forward to relay j. `action_masks()` is True for a node that would move a packet, and for
    idle when none can be delivered.

    ## Reward
    `reward="drift"`: packets delivered less packets arrived. `"backlog"`: minus the packets
    queued. `"throughput"`: packets delivered.

    ## Episode
    It never terminates, and `gymnasium.make` truncates it after 1,000 slots. Queues start empty
    unless `reset` has the options `queues`, `relayed` or `channels`. The option `scenario`, or any
    of its settings, changes the network from that episode on.

    ## Info
    `backlog` at the end of the slot, and the packets `delivered` and `arrived` in it.
    `action_mask_in_info=True` adds the int8 `action_mask`.

    ## Arguments
    `scenario` is a name, a file or a `Scenario`. `on_probs`, `arrival_rates` and any other
    setting of `Scenario` replace that part of it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        on_probs: Sequence[float] | None = None,
        arrival_rates: Sequence[float] | None = None,
        observation: str = "log",
        channels: str = "beliefs",
        reward: str = "drift",
        choose_relay: bool = False,
        render_mode: str | None = None,
        action_mask_in_info: bool = False,
        **settings: Any,
    ) -> None:
        check_keywords(RELAY, settings)
        settings |= {"on_probs": on_probs, "arrival_rates": arrival_rates}
        network = load_for(RELAY, RELAY.env_id, scenario, **settings)
        super().__init__(
            network,
            reward,
            render_mode,
            observation=observation,
            channels=channels,
            choose_relay=choose_relay,
            action_mask_in_info=action_mask_in_info,
        )


class RelayMeshEnv(NetworkEnv):
    """Schedule and route several flows over the links of a mesh.

    ## Observation
    One vector: the queues in (node, flow) order, then the packets that each link can carry. With
    `observation="log"` it is float32 and has log(1 + x) for each queue; `"counts"` is int64.
    Partial sensing and `channels="seen"` work as in `RelayNetwork-v0`.

    ## Action
    `Box(-1, 1)`: a score for each link and flow, in that order. Each link takes its ready flow of
    greatest positive score. Then `resolve="exact"` schedules the links without conflicts that have
    the greatest total score, and `"greedy"` takes them by falling score. `action_masks()` is True
    for the pairs that are ready.

    ## Reward
    Those of `RelayNetwork-v0`, and `"progress"`: drift, plus the fall in the hops that all packets
    still have to go.

    ## Episode and info
    As in `RelayNetwork-v0`. `reset` takes the options `queues` (node, flow) and `channels`.

    ## Arguments
    `scenario` is a name, a file or a `Mesh`. Any setting of `Mesh` replaces that part of it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        observation: str = "log",
        channels: str = "beliefs",
        reward: str = "drift",
        resolve: str = "exact",
        render_mode: str | None = None,
        action_mask_in_info: bool = False,
        **settings: Any,
    ) -> None:
        check_keywords(MESH, settings)
        network = load_for(MESH, MESH.env_id, scenario, **settings)
        super().__init__(
            network,
            reward,
            render_mode,
            observation=observation,
            channels=channels,
            resolve=resolve,
            action_mask_in_info=action_mask_in_info,
        )
