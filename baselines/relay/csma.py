"""The holder rule that Q-CSMA and both RQ-CSMAs share.

A winner that is the holder, or finds none, becomes the holder with the odds e^u, and otherwise
leaves none. u is f(gain), less f(loss) where the source has a loss. The schedulers differ in who
contends, in the gain and loss, and in whether each channel vector has a holder of its own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.baselines.relay.holders import (
    MOST_DIRECT,
    Holders,
    find,
    holder_at,
    new_holders,
    store,
    with_room,
)
from relay_gym.baselines.weight_function import resolve, tabulate
from relay_gym.checks import InputError
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Floats, Ints, inlined, kernel
from relay_gym.core.streams import HALF_RANGE
from relay_gym.core.traffic import MOST_ARRIVALS
from relay_gym.relay.contention import (
    NOBODY,
    MacState,
    contend,
    new_mac_state,
    senses_another,
    transmit,
)
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View

NO_LOSS = -1
# In a node's own table, these plus the number of nodes stand for a holder.
ANOTHER = 0
WARNED = 1  # the node itself, whose last packet under this vector collided


class CsmaMemory(NamedTuple):
    mac: MacState
    holders: Holders  # a table for each run and listener
    offset: float  # by default f(x) = log(offset + beta * x)
    beta: float
    recovery: bool
    f: Floats  # the user's f, tabulated; empty for the default
    gains: Ints  # (node, run)
    losses: Ints  # (run,): the source's, or NO_LOSS
    vectors: Ints  # (2, listener, run): this slot's relay bits and source bit
    cells: Ints  # (listener, run): where that vector is in the table
    before: Ints  # (run,): scratch, for the holder as the slot began
    bids: Ints  # (2, run): scratch, for the winner's gain and coin


@inlined
def use_channels(view: View, memory: CsmaMemory) -> None:
    """RQ-CSMA's two changes: a holder for each channel vector, and OFF relays keep silent."""
    mac, keys = memory.mac, memory.vectors[0]
    listeners, nodes, runs = mac.heard.shape
    for listener in range(listeners):
        for run in range(runs):
            keys[listener, run] = 0
            memory.vectors[1, listener, run] = mac.heard[listener, 0, run]
        for relay in range(1, nodes):
            for run in range(runs):
                keys[listener, run] = 2 * keys[listener, run] + mac.heard[listener, relay, run]
    for relay in range(1, nodes):
        for run in range(runs):
            backoff = mac.backoffs[relay, run]
            mac.backoffs[relay, run] = backoff if view.channels[relay, run] else SILENT


@inlined
def gain_longest_queue(view: View, memory: CsmaMemory) -> None:
    nodes, runs = view.queues.shape
    for node in range(nodes):
        for run in range(runs):
            memory.gains[node, run] = max(view.queues[node, run], view.relayed[node, run])


@inlined
def _holder_after(memory: CsmaMemory, winner: int, run: int, odds: float, against: float) -> int:
    holder, coin = memory.before[run], memory.bids[1, run]
    decides = (winner != NOBODY) & ((holder == NOBODY) | (holder == winner))
    taken = winner if coin * against < (HALF_RANGE - coin) * odds else NOBODY
    return taken if decides else holder


@inlined
def _decide(memory: CsmaMemory, winners: Ints) -> None:
    """Turn each run's winner into its holder."""
    gains, coins, (nodes, runs) = memory.bids[0], memory.bids[1], memory.gains.shape
    for node in range(nodes):
        for run in range(runs):
            gain, coin, kept = (
                memory.gains[node, run],
                memory.mac.coins[node, run],
                (gains[run], coins[run]),
            )
            gains[run] = gain if winners[run] == node else kept[0]
            coins[run] = coin if winners[run] == node else kept[1]
    for run in range(runs if len(memory.f) else 0):
        winner, loss = winners[run], memory.losses[run]
        less = memory.f[loss] if winner == 0 and loss != NO_LOSS else 0.0
        odds = math.exp(memory.f[gains[run]] - less) if winner != NOBODY else 0.0
        winners[run] = _holder_after(memory, winner, run, odds, 1.0)
    for run in range(0 if len(memory.f) else runs):
        winner, loss = winners[run], memory.losses[run]
        against = memory.offset + memory.beta * loss if (winner == 0) & (loss != NO_LOSS) else 1.0
        winners[run] = _holder_after(
            memory, winner, run, memory.offset + memory.beta * gains[run], against
        )


@inlined
def _remember(memory: CsmaMemory, listener: int, run: int, holder: int) -> None:
    table, cell = run * len(memory.cells) + listener, memory.cells[listener, run]
    key, source_on = memory.vectors[0, listener, run], memory.vectors[1, listener, run]
    store(memory.holders, table, cell, key, source_on, holder)


@inlined
def _after_sending(view: View, memory: CsmaMemory, node: int, run: int, idle: bool) -> int:
    """With recovery, a holder gives way at the second missing ACK in a row. One collision is
    mostly a passing mistake of another node's, and letting go then would lose its turn."""
    nodes, has_packet = len(view.queues), view.queues[node, run] + view.relayed[node, run] > 0
    if not (memory.recovery and has_packet and idle):
        return node
    before = holder_at(memory.holders, run * nodes + node, memory.cells[node, run])
    return nodes + (ANOTHER if before == nodes + WARNED else WARNED)


@kernel
def contend_and_send(view: View, memory: CsmaMemory, actions: Ints) -> None:
    mac = memory.mac
    listeners, nodes, runs = mac.heard.shape
    contend(mac)
    for listener in range(listeners):
        for run in range(runs):
            table = run * listeners + listener
            key, source_on = memory.vectors[0, listener, run], memory.vectors[1, listener, run]
            memory.cells[listener, run] = cell = find(memory.holders, table, key, source_on)
            holder = holder_at(memory.holders, table, cell)
            memory.before[run] = listener if holder == nodes + WARNED else holder
        _decide(memory, mac.senders[listener])
    for run in range(runs if listeners == 1 else 0):
        if mac.senders[0, run] != memory.before[run]:
            _remember(memory, 0, run, mac.senders[0, run])
    transmit(view, mac, actions)
    if listeners > 1:
        # A node on its own cannot see who holds the channel. It senses only that another does.
        for node in range(nodes):
            for run in range(runs):
                holder = nodes + ANOTHER if senses_another(mac, node, run) else NOBODY
                if mac.senders[node, run] == node:
                    holder = _after_sending(view, memory, node, run, actions[run] == nodes)
                _remember(memory, node, run, holder)


class Csma(Distributed):
    """Settings: `window` (W), `recovery`, and `beta` (β) or `f`, a name or a function."""

    default_beta = 0.1
    offset = 0.0
    by_channels = True

    def __init__(
        self,
        scenario: Scenario,
        window: int = WINDOW,
        beta: float | None = None,
        f: str | Callable[..., Any] | None = None,
        recovery: bool = False,
    ) -> None:
        super().__init__(scenario, window)
        self.recovery = checks.flag("recovery", recovery)
        self.needs_channels = "it keeps a holder for each channel vector" * self.by_channels
        if beta is not None and f is not None:
            raise InputError("give beta or f, not both: beta is a part of the default f")
        self.beta = self.default_beta if beta is None else checks.positive("beta", beta)
        self.f = f
        self._table = np.zeros(0) if f is None else tabulate(resolve(f), 1000)

    def settings(self) -> dict[str, Any]:
        chosen = (
            {"beta": self.beta}
            if self.f is None
            else {"f": getattr(self.f, "__name__", str(self.f))}
        )
        return {**super().settings(), **chosen} | ({"recovery": True} if self.recovery else {})

    def new_memory(self, scenario: Scenario, runs: int) -> CsmaMemory:
        mac = new_mac_state(scenario, self.window, runs)
        vectors = 2**scenario.nodes if self.by_channels else 1
        is_direct = vectors <= MOST_DIRECT
        return CsmaMemory(
            mac=mac,
            holders=new_holders(mac.senders.size, vectors if is_direct else 4, is_direct),
            offset=self.offset,
            beta=self.beta,
            recovery=self.recovery,
            f=self._table,
            gains=np.zeros_like(mac.backoffs),
            losses=np.full(runs, NO_LOSS),
            vectors=np.zeros((2, *mac.senders.shape), np.int64),
            cells=np.zeros_like(mac.senders),
            before=np.zeros(runs, np.int64),
            bids=np.zeros((2, runs), np.int64),
        )

    def clear(self, memory: CsmaMemory, runs: Ints) -> None:
        super().clear(memory, runs)
        for array in (memory.holders.tags, memory.holders.counts):
            array.reshape(len(memory.losses), -1)[runs] = 0

    def make_room(self, view: View, memory: CsmaMemory, slots: int) -> CsmaMemory:
        vectors = 2 ** len(view.queues) if self.by_channels else 1
        memory = memory._replace(holders=with_room(memory.holders, slots, vectors))
        if self.f is not None:
            longest = int(max(view.queues.max(), view.relayed.max())) + MOST_ARRIVALS * slots
            if longest >= len(memory.f):
                memory = memory._replace(f=tabulate(resolve(self.f), longest))
        return memory
