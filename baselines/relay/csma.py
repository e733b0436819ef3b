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
from relay_gym.relay.contention import NOBODY, Radio, contend, new_radio, senses_another, transmit
from relay_gym.relay.description import Scenario
from relay_gym.relay.state import View

NO_LOSS = -1
# In a node's own table, these plus the number of nodes stand for a holder.
ANOTHER = 0
WARNED = 1  # the node itself, whose last packet under this vector collided


class CsmaMemory(NamedTuple):
    radio: Radio
    holders: Holders  # a table for each run and listener
    offset: float  # by default f(x) = log(offset + beta * x)
    beta: float
    recovery: bool
    f: Floats  # the user's f, tabulated; empty for the default
    gains: Ints  # (node, run)
    losses: Ints  # (run,): the source's, or NO_LOSS
    vectors: Ints  # (2, listener, run): this slot's relay bits and source bit
    cells: Ints  # (listener, run): where that vector is in the table


@inlined
def use_channels(view: View, memory: CsmaMemory) -> None:
    """RQ-CSMA's two changes: a holder for each channel vector, and OFF relays keep silent."""
    radio, keys = memory.radio, memory.vectors[0]
    listeners, nodes, runs = radio.heard.shape
    for listener in range(listeners):
        for run in range(runs):
            keys[listener, run] = 0
            memory.vectors[1, listener, run] = radio.heard[listener, 0, run]
        for relay in range(1, nodes):
            for run in range(runs):
                keys[listener, run] = 2 * keys[listener, run] + radio.heard[listener, relay, run]
    for relay in range(1, nodes):
        for run in range(runs):
            backoff = radio.backoffs[relay, run]
            radio.backoffs[relay, run] = backoff if view.channels[relay, run] else SILENT


@inlined
def gain_longest_queue(view: View, memory: CsmaMemory) -> None:
    nodes, runs = view.queues.shape
    for node in range(nodes):
        for run in range(runs):
            memory.gains[node, run] = max(view.queues[node, run], view.relayed[node, run])


@inlined
def _accepts(memory: CsmaMemory, node: int, run: int) -> bool:
    gain, loss = memory.gains[np.uint64(node), run], memory.losses[run]
    has_loss = (node == 0) & (loss != NO_LOSS)
    if len(memory.f):
        odds, against = math.exp(memory.f[gain] - (memory.f[loss] if has_loss else 0.0)), 1.0
    else:
        odds, against = memory.offset + memory.beta * gain, memory.offset + memory.beta * loss
        against = against if has_loss else 1.0
    coin = memory.radio.coins[np.uint64(node), run]
    return coin * against < (HALF_RANGE - coin) * odds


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
    radio = memory.radio
    listeners, nodes, runs = radio.heard.shape
    contend(radio)
    for listener in range(listeners):
        for run in range(runs):
            table = run * listeners + listener
            key, source_on = memory.vectors[0, listener, run], memory.vectors[1, listener, run]
            memory.cells[listener, run] = find(memory.holders, table, key, source_on)
            holder = before = holder_at(memory.holders, table, memory.cells[listener, run])
            holder = listener if holder == nodes + WARNED else holder
            winner = radio.senders[listener, run]
            # Without a branch, which could not be predicted.
            decides = (winner != NOBODY) & ((holder == NOBODY) | (holder == winner))
            holder += decides * ((winner + 1) * _accepts(memory, max(winner, 0), run) - 1 - holder)
            radio.senders[listener, run] = holder
            if listeners == 1 and holder != before:
                _remember(memory, listener, run, holder)
    transmit(view, radio, actions)
    if listeners > 1:
        # A node on its own cannot see who holds the channel. It senses only that another does.
        for node in range(nodes):
            for run in range(runs):
                holder = nodes + ANOTHER if senses_another(radio, node, run) else NOBODY
                if radio.senders[node, run] == node:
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
        radio = new_radio(scenario, self.window, runs)
        vectors = 2**scenario.nodes if self.by_channels else 1
        is_direct = vectors <= MOST_DIRECT
        return CsmaMemory(
            radio=radio,
            holders=new_holders(radio.senders.size, vectors if is_direct else 4, is_direct),
            offset=self.offset,
            beta=self.beta,
            recovery=self.recovery,
            f=self._table,
            gains=np.zeros_like(radio.backoffs),
            losses=np.full(runs, NO_LOSS),
            vectors=np.zeros((2, *radio.senders.shape), np.int64),
            cells=np.zeros_like(radio.senders),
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
