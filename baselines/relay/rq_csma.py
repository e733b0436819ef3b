"""RQ-CSMA as printed (Salehi Heydar Abad, Ercetin and Ekici, arXiv:1704.02837).

The source and the ON relays contend, and each channel vector has a holder of its own. A node has
u = f(its pressure), with f(x) = log(βx). `csma` has the holder rule, in which u sets the chance
that a winner takes the channel.

It is not stable in all of the capacity region; docs/paper.md shows why.
"""

from relay_gym.baselines.relay.csma import (
    Csma,
    CsmaMemory,
    contend_and_send,
    select_holder_by_channels,
    silence_off_relays,
)
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.rules import pressure
from relay_gym.relay.state import RelayView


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
    """The policy `rq-csma`."""

    rule = staticmethod(rq_csma)
