"""Q-CSMA: one holder whatever the channels, all nodes contend, and u = f(the longest queue)."""

from relay_gym.baselines.relay.csma import Csma, CsmaMemory, contend_and_send, gain_longest_queue
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.state import View


@entry
def q_csma(view: View, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    gain_longest_queue(view, memory)
    contend_and_send(view, memory, actions)


class QCsma(Csma):
    rule = staticmethod(q_csma)
    by_channels = False
