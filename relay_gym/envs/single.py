"""The Gymnasium environments `RelayNetwork-v0` and `RelayMesh-v0`."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Flags
from relay_gym.core.kind import Transmission
from relay_gym.core.protocols import Numbers
from relay_gym.envs.arguments import JsonSpec, check_keywords
from relay_gym.envs.batch import METADATA, Batch, Info, changing_arrays
from relay_gym.envs.changes import ResetOptions
from relay_gym.envs.planning import Snapshot, planning_generator, redraw
from relay_gym.mesh.kind import MESH
from relay_gym.relay.kind import RELAY
from relay_gym.scenarios.resolve import ScenarioLike, load_of_kind


def _network_property(name: str) -> property:
    """Return a property for the scenario or for one of its rates."""

    def get(env: "NetworkEnv") -> object:
        network = env._batch.scenarios[0]
        return network if name == "scenario" else getattr(network, name)

    def plan(env: "NetworkEnv", value: object) -> None:
        env._batch.plan([0], name, value)

    return property(get, plan, doc="The value in play. A new one holds from the next `reset` on.")


class NetworkEnv(gymnasium.Env[Numbers, ArrayLike]):
    """The methods that the environments of all kinds of network share.

    It plays a `Batch` of one run. `RelayNetworkEnv` and `RelayMeshEnv` specify the spaces and the
    rewards.
    """

    metadata = {**METADATA}  # noqa: RUF012
    spec: Any = JsonSpec()
    scenario = _network_property("scenario")
    on_probs = _network_property("on_probs")
    arrival_rates = _network_property("arrival_rates")

    def __init__(self, batch: Batch) -> None:
        self._mark = secrets.randbits(63)  # by which it knows its own snapshots
        self._batch, self.options, self.render_mode = batch, batch.options, batch.render_mode
        self.observation_space, self.action_space = batch.observation_space, batch.action_space

    def reset(
        self, *, seed: int | None = None, options: ResetOptions = None
    ) -> tuple[Numbers, Info]:
        """Start an episode.

        Args:
            seed: A whole number that fixes the channels and arrivals of this and later episodes,
                whatever the actions.
            options: The first state or another network, as "Starting state" in the class's
                docstring describes. Other keys are ignored.

        Returns:
            The first observation, and `info`.

        Raises:
            InputError: If the seed or an option is bad, or a new network would change the spaces.
        """
        super().reset(seed=None if seed is None else checks.whole("seed", seed, 0))
        self._batch.reset([0], {0: self.np_random}, options)
        return self._batch.observe()[0], self._batch.info(0)

    def step(self, action: ArrayLike) -> tuple[Numbers, float, bool, bool, Info]:
        """Play one slot.

        Args:
            action: A member of the action space. A masked action is legal too.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. Both flags are False,
            as the time limit is a wrapper that `gymnasium.make` adds.

        Raises:
            InputError: If the action is not valid. The slot is then not played.
            ResetNeeded: If `reset` has not been called.
        """
        return self._batch.step_one(action)

    def action_masks(self) -> Flags:
        """Return an array that is True for each action that is of use in the coming slot."""
        return self._batch.masks()[0]

    def transmissions(self) -> list[Transmission]:
        """Return who sent what to whom in the slot just played, and with what result.

        Each entry has a `sender`, `receiver`, `link`, `flow`, `packets` and `result`. Nodes and
        links are numbered as in `GraphObservation`. On a relay network, a packet's flow is the node
        at which it arrived. A reset empties the list.

        The result is "delivered", "forwarded", "failed", or "empty" for a relay network's node that
        had nothing to send. Packets that found the receiver's queue full have an entry of their
        own, with the result "dropped". It follows that of the packets which found room, if any did.
        """
        return self._batch.transmissions(0)

    def _arrays(self) -> list[Numbers]:
        return [*changing_arrays(self._batch.state), self._batch.raw_actions]

    def get_state(self) -> Snapshot:
        """Return a copy of the whole state, hidden parts included, for `set_state`.

        It holds the queues, the packets' slots left, channels, bursts, places in traces, beliefs,
        reports on their way and generators. It can be set many times. Wrappers are no part of it,
        so a `TimeLimit` counts on.
        """
        batch = self._batch
        batch.need_reset("get_state")
        arrays = tuple([array.copy() for array in self._arrays()])
        generator = self.np_random.bit_generator.state
        return Snapshot(batch.scenarios[0], batch.slot(0), arrays, generator, self._mark)

    def set_state(self, state: Snapshot, seed: int | None = None) -> Numbers:
        """Go to a saved state, as a planner does before each rollout.

        With a seed, these are drawn anew:

        - Later channels, arrivals, failures and episodes.
        - Before the first slot, whether a burst of arrivals is on.
        - The place in each trace, among the rows that agree with what is known of the channels now.
          If only one row agrees, as can happen with many columns, the trace's future is known.
        - Under partial sensing, the present channels and the reports on their way, from the
          beliefs.

        Args:
            state: What `get_state` returned, here or in an environment with the same network.
            seed: Without a seed, the same future follows as followed the saved state. With one, all
                that the scheduler has not observed is drawn anew.

        Returns:
            The observation in that state.

        Raises:
            InputError: If `state` is no snapshot, or is another environment's and of another
                network, or if the seed is bad.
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
        for array, saved in zip(self._arrays(), state.arrays, strict=True):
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
        """Return a picture or a text of the network, as `render_mode` says, or None without one."""
        return self._batch.render(0)


class RelayNetworkEnv(NetworkEnv):
    """`RelayNetwork-v0`: schedule a source and N relays that share one slot to a destination.

    The source is node 0, and the relays are nodes 1 to N. Node i has a queue Q_i of its own
    packets, and a channel s_i to the destination that is ON or OFF in each slot. While its channel
    is OFF, the source can forward a packet to a relay i, where it waits in a second queue, R_i.

    In each slot the scheduled node sends at most one packet, new packets arrive, and the next
    slot's channels are drawn. The aim is a small *backlog*, which is the number of packets in all
    queues.

    ## Action space

    `Discrete(N + 2)`, or `Discrete(2N + 2)` with `choose_relay=True`:

    - 0: the source sends. If it is ON it delivers, and if not it forwards to the shortest R_i.
    - i, from 1 to N: relay i sends. If it is ON it delivers from the longer of Q_i and R_i.
    - N + 1: no node sends.
    - N + 1 + j, with `choose_relay=True`: as 0, but an OFF source forwards to relay j.

    `action_masks()` is True for a node that would move a packet, and for N + 1 when no packet can
    be delivered.

    ## Observation space

    A `Box` of 3N + 2 numbers: Q_0..Q_N, then R_1..R_N, then s_0..s_N, with 1 for ON.

    Under *partial sensing* (the settings `sensing`, `sensing_delay` and `sensing_error`) the
    scheduler does not see the channels, and each s_i is its *belief*: the chance that the channel
    is ON, given the reports so far.

    ## Rewards

    - "drift": the packets delivered less the packets that arrived, which is the fall in backlog.
    - "backlog": minus the backlog at the end of the slot.
    - "throughput": the packets delivered.

    ## Starting state

    The queues are empty, and the channels are drawn at random. The options `queues` (N + 1
    numbers), `relayed` (N) and `channels` (N + 1) of `reset` set Q, R and s instead. The option
    `scenario`, or any of its settings, changes the network from that episode on.

    `set_wrapper_attr` changes `scenario`, `on_probs` or `arrival_rates` from the next episode on,
    and all three read as they are in play. The new network must have as many relays.

    ## Episode end

    An episode never terminates. `gymnasium.make` truncates it after `max_episode_steps` slots,
    which is 1,000 by default.

    ## Info

    - `backlog`: the backlog at the end of the slot.
    - `delivered` and `arrived`: the packets that were delivered, and that arrived, in the slot.
    - `action_mask`, with `action_mask_in_info=True`: `action_masks()` as int8.

    Args:
        scenario: A name, a TOML or JSON file, a dictionary of settings or a `Scenario`. The default
            is "three-relay".
        on_probs: The chance that each node's channel is ON, in place of the scenario's.
        arrival_rates: The mean arrivals at each node in a slot, in place of the scenario's.
        observation: "log" shows a queue of x packets as log(1 + x), in float32. "counts" shows x
            itself, in int64, or in float64 under partial sensing.
        channels: "beliefs" shows the channels as above. "seen" shows each channel's last report,
            and then each report's age in slots, which is scaled as the queues are. A channel that
            was never reported has 0 and the greatest age, 10,000.
        reward: "drift", "backlog" or "throughput". None is "drift".
        choose_relay: Whether the agent may also choose the relay that the source forwards to.
        render_mode: "rgb_array" for a picture, "ansi" for text, or None. `gymnasium.make` also
            takes "human", which needs `pygame-ce`.
        action_mask_in_info: Whether `info` has the action mask.
        **settings: Other settings of `Scenario`, each of which replaces that part of the scenario.

    Raises:
        InputError: If an argument is unknown or has a bad value, or the scenario is a mesh. For an
            unknown keyword it is a `TypeError` too.

    Example:
        >>> env = gymnasium.make("RelayNetwork-v0", scenario="one-relay-a", observation="counts")
        >>> observation, info = env.reset(seed=0, options={"queues": [5, 0], "channels": [1, 0]})
        >>> observation.tolist()
        [5, 0, 0, 1, 0]
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> info["delivered"]
        1
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        on_probs: Sequence[float] | None = None,
        arrival_rates: Sequence[float] | None = None,
        observation: str = "log",
        channels: str = "beliefs",
        reward: str | None = None,
        choose_relay: bool = False,
        render_mode: str | None = None,
        action_mask_in_info: bool = False,
        **settings: object,
    ) -> None:
        check_keywords(RELAY, settings)
        settings |= {"on_probs": on_probs, "arrival_rates": arrival_rates}
        network = load_of_kind(RELAY, RELAY.env_id, scenario, **settings)
        options = {"observation": observation, "channels": channels, "choose_relay": choose_relay}
        super().__init__(Batch([network], reward, render_mode, action_mask_in_info, **options))


class RelayMeshEnv(NetworkEnv):
    """`RelayMesh-v0`: schedule and route several flows over the links of a mesh.

    A *flow* is a stream of packets from a source to a destination, and every node has a queue for
    each flow. In each slot, a set of links that do not conflict sends, each link for one flow.

    A mesh with a `buffer` or a `deadline` is *lossy*. A link takes the packets with the fewest
    slots left first. A packet is lost if it finds its next queue full, be it the source's, or as
    soon as it has fewer slots left than hops to go.

    ## Action space

    `Box(-1, 1, (links × flows,))`: entry `link × flows + flow` is the score of that pair. A pair is
    *ready* if the link's sender holds packets of the flow, its channel may be ON, and its receiver
    has a way to the flow's destination. `action_masks()` is True for the ready pairs.

    Each link takes its ready flow with the greatest positive score, and `resolve` chooses among the
    links that conflict. A link with no such flow is silent. A pair is ready even if sending it
    would lose the packet.

    Scores beyond the box are not clipped. Of equal flows a link takes the first, and of equal links
    "greedy" takes the first.

    ## Observation space

    A `Box`: the queues, with that of a node and a flow at `node × flows + flow`, and then the
    packets that each link can carry in the coming slot. Under partial sensing, the latter are the
    numbers that the scheduler expects.

    If any flow has a deadline, the *slots left* to each queue's most urgent packet come last. They
    are in the queues' order, and scaled as the queues are. A packet with 1 slot left must be
    delivered in the coming slot, and 0 stands for a queue with no packet that has a deadline.

    ## Rewards

    Those of `RelayNetworkEnv`, and:

    - "progress": the drift, plus the fall in the hops that all packets still have to go.
    - "loss": minus the packets lost in the slot. On a mesh that is not lossy it is always 0, and
      gives a warning.

    Losing a packet earns nothing under "drift" or "progress": both count it as if it still waited
    where it was lost. "backlog" does reward that, so on a lossy mesh it gives a warning.

    ## Starting state

    As in `RelayNetworkEnv`. The options of `reset` that set it are `queues`, shaped (node, flow),
    and `channels`, with a number for each link. No queue may start above its buffer, and its
    packets have their flow's whole deadline left. A new scenario may have other buffers and
    deadlines, but the first deadline cannot come, nor the last go, as the observation would change.
    It may be wired quite differently, but needs as many nodes, links and flows, with the same
    greatest capacities.

    ## Episode end and info

    As in `RelayNetworkEnv`. On a lossy mesh, and only there, `info` also has `lost`: the packets
    that were lost in the slot. The backlog rises by `arrived` less `delivered` and `lost`.

    Args:
        scenario: A name, a TOML or JSON file, a dictionary of settings or a `Mesh`. The default is
            "grid-3".
        observation: "log" or "counts", as in `RelayNetworkEnv`.
        channels: "beliefs" or "seen", as in `RelayNetworkEnv`.
        reward: "drift", "backlog", "throughput", "progress" or "loss". None is "loss" while the
            mesh in play is lossy, and otherwise "drift".
        resolve: "exact" schedules the links without conflicts that have the greatest total score.
            "greedy" takes links by falling score, and skips those that conflict with one taken.
            "auto" is exact where that is quick, and None wherever it is possible.
            `options["resolve"]` says which is in use.
        render_mode: As in `RelayNetworkEnv`. With more than 16 flows, or in a crowded mesh, the
            picture shows only each node's total. "ansi" always has every queue.
        action_mask_in_info: Whether `info` has the action mask.
        **settings: Settings of `Mesh`, each of which replaces that part of the scenario.

    Raises:
        InputError: If an argument is unknown or has a bad value, or the scenario is no mesh.

    Example:
        >>> env = gymnasium.make("RelayMesh-v0", scenario="grid-3")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> info["delivered"]  # the queues were empty
        0
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        observation: str = "log",
        channels: str = "beliefs",
        reward: str | None = None,
        resolve: str | None = None,
        render_mode: str | None = None,
        action_mask_in_info: bool = False,
        **settings: object,
    ) -> None:
        check_keywords(MESH, settings)
        network = load_of_kind(MESH, MESH.env_id, scenario, **settings)
        options = {"observation": observation, "channels": channels, "resolve": resolve}
        super().__init__(Batch([network], reward, render_mode, action_mask_in_info, **options))
