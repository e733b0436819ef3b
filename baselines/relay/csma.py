"""Q-CSMA and both RQ-CSMAs, and the holder rule that they share: Glauber dynamics on one channel.

A *holder* keeps the channel from slot to slot, and sends. If the winner of the contention is the
holder, or finds none, it holds the channel with probability e^u / (1 + e^u), and otherwise leaves
it free. Any other outcome changes nothing.

u is f(the winner's weight), less f(the downstream queue) where the source is given one. The
schedulers differ in these two, in who contends, and in whether each channel vector has a holder of
its own.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.baselines.relay.holders import (
    MAX_DIRECT_VECTORS,
    Holders,
    find,
    holder_at,
    new_holders,
    store,
    with_room,
)
from relay_gym.baselines.weight_function import WeightFunction, resolve, tabulate
from relay_gym.checks import InputError
from relay_gym.core.contending import SILENT, WINDOW
from relay_gym.core.jit import Floats, Ints, Words, entry, inlined, kernel
from relay_gym.core.streams import HALF_RANGE
from relay_gym.core.traffic import MOST_ARRIVALS
from relay_gym.relay.actions import idle_action
from relay_gym.relay.contention import (
    NOBODY,
    MacState,
    contend,
    draw_backoffs,
    listen,
    new_mac_state,
    senses_another,
    transmit,
)
from relay_gym.relay.description import Scenario
from relay_gym.relay.rules import pressure
from relay_gym.relay.state import RelayView

NO_DOWNSTREAM = -1
FIRST_TABULATED = 1000
"""The queue length up to which a user's f is tabulated at first."""

# A node with a table of its own stores two further holders, as these plus the number of nodes.
ANOTHER_NODE = 0  # it cannot tell which
SELF_AFTER_COLLISION = 1  # the node itself, whose last packet under this vector collided

RELAY_BITS, SOURCE_BIT = 0, 1  # the rows of `CsmaMemory.vectors`
WEIGHT, COIN = 0, 1  # the rows of `CsmaMemory.of_winner`


class CsmaMemory(NamedTuple):
    """A CSMA scheduler's settings, its holders, and its working space for a slot."""

    mac: MacState
    holders: Holders  # a table for each run and listener
    offset: float  # by default f(x) = log(offset + beta * x)
    beta: float
    recovery: bool
    f: Floats  # the user's f, tabulated; empty for the default
    weights: Ints  # (node, run)
    downstream: Ints  # (run,): the queue whose f counts against the source, or NO_DOWNSTREAM
    vectors: Ints  # (2, listener, run): this slot's channel vector
    cells: Ints  # (listener, run): where that vector is in the table
    old_holders: Ints  # (run,): scratch, for the holder as the slot began
    of_winner: Ints  # (2, run): scratch


@inlined
def select_holder_by_channels(memory: CsmaMemory) -> None:
    """Write the channel vector that each listener heard into `memory.vectors`.

    That selects the holder for this slot. Without this call, one holder serves for all vectors.
    """
    heard, bits = memory.mac.heard, memory.vectors[RELAY_BITS]
    listeners, nodes, runs = heard.shape
    for listener in range(listeners):
        for run in range(runs):
            bits[listener, run] = 0
            memory.vectors[SOURCE_BIT, listener, run] = heard[listener, 0, run]
        for relay in range(1, nodes):
            for run in range(runs):
                bits[listener, run] = 2 * bits[listener, run] + heard[listener, relay, run]


@inlined
def silence_off_relays(view: RelayView, mac: MacState) -> None:
    """Take the relays whose channels are OFF out of the contention."""
    nodes, runs = mac.backoffs.shape
    for relay in range(1, nodes):
        for run in range(runs):
            backoff = mac.backoffs[relay, run]
            mac.backoffs[relay, run] = backoff if view.channels[relay, run] else SILENT


@inlined
def weigh_by_longest_queue(view: RelayView, memory: CsmaMemory) -> None:
    """Write each node's max(Q_i, R_i) into `memory.weights`."""
    nodes, runs = view.queues.shape
    for node in range(nodes):
        for run in range(runs):
            memory.weights[node, run] = max(view.queues[node, run], view.relayed[node, run])


@inlined
def _next_holder(memory: CsmaMemory, winner: int, run: int, odds: float, against: float) -> int:
    """Return the holder after a contention, whose winner has e^u = odds / against."""
    holder, coin = memory.old_holders[run], memory.of_winner[COIN, run]
    may_decide = (winner != NOBODY) & ((holder == NOBODY) | (holder == winner))
    decided = winner if coin * against < (HALF_RANGE - coin) * odds else NOBODY
    return decided if may_decide else holder


@inlined
def _apply_holder_rule(memory: CsmaMemory, senders: Ints) -> None:
    """Replace each run's winner in `senders` by the holder that results."""
    weights, coins = memory.of_winner[WEIGHT], memory.of_winner[COIN]
    nodes, runs = memory.weights.shape
    # A pass for each node vectorises, where indexing by the winner would not.
    for node in range(nodes):
        for run in range(runs):
            weight, coin = memory.weights[node, run], memory.mac.coins[node, run]
            old_weight, old_coin = weights[run], coins[run]
            weights[run] = weight if senders[run] == node else old_weight
            coins[run] = coin if senders[run] == node else old_coin
    if len(memory.f):
        for run in range(runs):
            winner, downstream = senders[run], memory.downstream[run]
            less = memory.f[downstream] if winner == 0 and downstream != NO_DOWNSTREAM else 0.0
            odds = math.exp(memory.f[weights[run]] - less) if winner != NOBODY else 0.0
            senders[run] = _next_holder(memory, winner, run, odds, 1.0)
    else:  # the default f is a logarithm, so e^u is a ratio
        for run in range(runs):
            winner, downstream = senders[run], memory.downstream[run]
            has_downstream = (winner == 0) & (downstream != NO_DOWNSTREAM)
            against = memory.offset + memory.beta * downstream if has_downstream else 1.0
            odds = memory.offset + memory.beta * weights[run]
            senders[run] = _next_holder(memory, winner, run, odds, against)


@inlined
def _vector(memory: CsmaMemory, listener: int, run: int) -> tuple[int, int]:
    return memory.vectors[RELAY_BITS, listener, run], memory.vectors[SOURCE_BIT, listener, run]


@inlined
def _store_holder(memory: CsmaMemory, listener: int, run: int, holder: int) -> None:
    table, cell = run * len(memory.cells) + listener, memory.cells[listener, run]
    key, source_on = _vector(memory, listener, run)
    store(memory.holders, table, cell, key, source_on, holder)


@inlined
def _holder_after_sending(
    view: RelayView, memory: CsmaMemory, node: int, run: int, is_idle: bool
) -> int:
    """Return the holder that a node stores in its own table, after a slot that it held.

    With recovery, it gives way at the second collision in a row. One collision is mostly a passing
    mistake of another node's, and letting go then would lose its turn.
    """
    nodes, has_packet = len(view.queues), view.queues[node, run] + view.relayed[node, run] > 0
    if not (memory.recovery and has_packet and is_idle):
        return node
    stored = holder_at(memory.holders, run * nodes + node, memory.cells[node, run])
    return nodes + (
        ANOTHER_NODE if stored == nodes + SELF_AFTER_COLLISION else SELF_AFTER_COLLISION
    )


@kernel
def contend_and_send(view: RelayView, memory: CsmaMemory, actions: Ints) -> None:
    """Play the contention, update the holders in `memory`, and write the actions that they take."""
    mac = memory.mac
    listeners, nodes, runs = mac.heard.shape
    contend(mac)
    for listener in range(listeners):
        for run in range(runs):
            table = run * listeners + listener
            key, source_on = _vector(memory, listener, run)
            memory.cells[listener, run] = cell = find(memory.holders, table, key, source_on)
            holder = holder_at(memory.holders, table, cell)
            memory.old_holders[run] = listener if holder == nodes + SELF_AFTER_COLLISION else holder
        _apply_holder_rule(memory, mac.senders[listener])
    transmit(view, mac, actions)
    if listeners == 1:
        for run in range(runs):
            if mac.senders[0, run] != memory.old_holders[run]:
                _store_holder(memory, 0, run, mac.senders[0, run])
    else:
        # A node on its own cannot see who holds the channel. It senses only that another does.
        for node in range(nodes):
            for run in range(runs):
                holder = nodes + ANOTHER_NODE if senses_another(mac, node, run) else NOBODY
                if mac.senders[node, run] == node:
                    is_idle = actions[run] == idle_action(nodes)
                    holder = _holder_after_sending(view, memory, node, run, is_idle)
                _store_holder(memory, node, run, holder)


class Csma(Distributed[CsmaMemory]):
    """A scheduler of the CSMA family. A subclass gives the `rule`, and the default f.

    Nodes without a packet contend too. Where nodes can disagree on what they heard, each keeps a
    table of its own. For each channel vector as the node heard it, the table says whether this node
    holds the channel, another does, or none.

    Args:
        scenario: The network.
        window: W, the number of back-off mini-slots; 48 by default.
        beta: β in the default f(x) = log(offset + βx). It is 0.1 unless given, or 1 for
            `rq-csma-bp`.
        f: Another f, in place of `beta`: "log1p", "loglog", "sqrt", "linear" or a function.
        recovery: Whether a holder gives way when its packets collide twice in a row.
    """

    default_beta = 0.1
    offset = 0.0
    by_channels = True
    """Whether each channel vector has a holder of its own."""

    def __init__(
        self,
        scenario: Scenario,
        window: int = WINDOW,
        beta: float | None = None,
        f: str | WeightFunction | None = None,
        recovery: bool = False,
    ) -> None:
        super().__init__(scenario, window)
        self.recovery = checks.flag("recovery", recovery)
        if self.by_channels:
            self.needs_channels = "it keeps a holder for each channel vector"
        if beta is not None and f is not None:
            raise InputError("give beta or f, not both: beta is a part of the default f")
        self.beta = self.default_beta if beta is None else checks.positive("beta", beta)
        self.f = f
        self._f_table = np.zeros(0) if f is None else tabulate(resolve(f), FIRST_TABULATED)

    def settings(self) -> dict[str, object]:
        """Return the window, β or the name of f, and `recovery` if it is on."""
        settings = super().settings()
        if self.f is None:
            settings["beta"] = self.beta
        else:
            settings["f"] = getattr(self.f, "__name__", str(self.f))
        return settings | ({"recovery": True} if self.recovery else {})

    def new_memory(self, scenario: Scenario, runs: int) -> CsmaMemory:
        """Return the memory of `runs` new runs, in which no node holds the channel."""
        mac = new_mac_state(scenario, self.window, runs)
        tables, vectors = mac.senders.size, self._vector_count(scenario.nodes)
        is_direct = vectors <= MAX_DIRECT_VECTORS
        return CsmaMemory(
            mac=mac,
            holders=new_holders(tables, vectors, direct=True) if is_direct else new_holders(tables),
            offset=self.offset,
            beta=self.beta,
            recovery=self.recovery,
            f=self._f_table,
            weights=np.zeros_like(mac.backoffs),
            downstream=np.full(runs, NO_DOWNSTREAM),
            vectors=np.zeros((2, *mac.senders.shape), np.int64),
            cells=np.zeros_like(mac.senders),
            old_holders=np.zeros(runs, np.int64),
            of_winner=np.zeros((2, runs), np.int64),
        )

    def clear(self, memory: CsmaMemory, runs: Ints) -> None:
        """Make these runs forget their holders."""
        super().clear(memory, runs)
        for array in (memory.holders.tags, memory.holders.counts):
            array.reshape(len(memory.old_holders), -1)[runs] = 0

    def make_room(self, view: RelayView, memory: CsmaMemory, slots: int) -> CsmaMemory:
        """Return the memory, with its tables of holders and of f grown to last this many slots."""
        vectors = self._vector_count(len(view.queues))
        memory = memory._replace(holders=with_room(memory.holders, slots, vectors))
        if self.f is not None:
            longest = int(max(view.queues.max(), view.relayed.max())) + MOST_ARRIVALS * slots
            if longest >= len(memory.f):
                memory = memory._replace(f=tabulate(resolve(self.f), longest))
        return memory

    def _vector_count(self, nodes: int) -> int:
        return 2**nodes if self.by_channels else 1


@entry
def q_csma(view: RelayView, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    """Play a slot of Q-CSMA: update the holders in `memory`, and write the actions."""
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    weigh_by_longest_queue(view, memory)
    contend_and_send(view, memory, actions)


class QCsma(Csma):
    """Q-CSMA (Ni, Tan and Srikant, 2012), which is blind to the channels.

    All nodes contend, and there is one holder. A node has u = f(max(Q_i, R_i)), with
    f(x) = log(βx). An OFF relay that holds the channel wastes the slot, and an OFF source forwards.
    """

    rule = staticmethod(q_csma)
    by_channels = False


@entry
def rq_csma(view: RelayView, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    """Play a slot of RQ-CSMA: update the holders in `memory`, and write the actions."""
    nodes, runs = view.queues.shape
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    select_holder_by_channels(memory)
    silence_off_relays(view, memory.mac)
    for node in range(nodes):
        for run in range(runs):
            memory.weights[node, run] = pressure(view, memory.mac.shortest, node, run)
    contend_and_send(view, memory, actions)


class RqCsma(Csma):
    """RQ-CSMA as printed (Salehi Heydar Abad, Ercetin and Ekici, arXiv:1704.02837).

    The source and the ON relays contend, and each channel vector has a holder of its own. A node
    has u = f(its pressure), with f(x) = log(βx).

    It is not stable in all of the capacity region; docs/paper.md shows why.
    """

    rule = staticmethod(rq_csma)


@entry
def rq_csma_bp(view: RelayView, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    """Play a slot of this RQ-CSMA: update the holders in `memory`, and write the actions."""
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    select_holder_by_channels(memory)
    silence_off_relays(view, memory.mac)
    weigh_by_longest_queue(view, memory)
    for run in range(len(actions)):
        shortest = memory.mac.shortest[run]
        memory.downstream[run] = NO_DOWNSTREAM if view.channels[0, run] else shortest
    contend_and_send(view, memory, actions)


class RqCsmaBackPressure(Csma):
    """RQ-CSMA with back-pressure: our repair of `RqCsma`. docs/paper.md gives the reason.

    An OFF source has u = f(Q_0) − f(R*), where the paper has f(Q_0 − R*). Every other contender has
    u = f(max(Q_i, R_i)), and f(x) = log(1 + βx). The contenders and the holders are `RqCsma`'s.
    """

    rule = staticmethod(rq_csma_bp)
    default_beta = 1.0
    offset = 1.0
