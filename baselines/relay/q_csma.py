"""Q-CSMA (Ni, Tan and Srikant, 2012), which is blind to the channels.

All nodes contend, and there is one holder. A node has u = f(max(Q_i, R_i)), with f(x) = log(βx).
An OFF relay that holds the channel wastes the slot, and an OFF source forwards. `csma` has the
holder rule, in which u sets the chance that a winner takes the channel.
"""

from relay_gym.baselines.relay.csma import (
    Csma,
    CsmaMemory,
    contend_and_send,
    weigh_by_longest_queue,
)
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.state import RelayView


@entry
def q_csma(view: RelayView, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    """Play a slot of Q-CSMA: update the holders in `memory`, and write the actions."""
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    weigh_by_longest_queue(view, memory)
    contend_and_send(view, memory, actions)


class QCsma(Csma):
    """The policy `q-csma`."""

    rule = staticmethod(q_csma)
    by_channels = False
