"""The Gymnasium environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.core.jit import Flags
from relay_gym.envs.batch import RENDER_MODES, Batch
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.resolve import ScenarioLike, load_for


class NetworkEnv(gymnasium.Env[NDArray[Any], Any]):
    """A batch of one network, of any kind. `options` are those of its `Interface`."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(self, scenario: Any, reward: str, render_mode: str | None, **options: Any) -> None:
        self.scenario = scenario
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
        batch = self._batch
        batch.interface.put_one(batch.given, action)
        observations, rewards = batch.step()
        return observations[0], rewards.item(), False, False, batch.info(0)

    def action_masks(self) -> Flags:
        """True for each action that is of use now."""
        return self._batch.masks()[0]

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
    unless `reset` has the options `queues`, `relayed` or `channels`.

    ## Info
    `backlog` at the end of the slot, and the packets `delivered` and `arrived` in it.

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
        **settings: Any,
    ) -> None:
        settings |= {"on_probs": on_probs, "arrival_rates": arrival_rates}
        network = load_for(RELAY, RELAY.env_id, scenario, **settings)
        super().__init__(
            network,
            reward,
            render_mode,
            observation=observation,
            channels=channels,
            choose_relay=choose_relay,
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
        **settings: Any,
    ) -> None:
        network = load_for(MESH, MESH.env_id, scenario, **settings)
        super().__init__(
            network,
            reward,
            render_mode,
            observation=observation,
            channels=channels,
            resolve=resolve,
        )
