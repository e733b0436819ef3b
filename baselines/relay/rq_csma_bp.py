"""RQ-CSMA with back-pressure: an OFF source has u = f(Q_0) − f(R*), and f(x) = log(1 + βx)."""

from relay_gym.baselines.relay.csma import (
    NO_LOSS,
    Csma,
    CsmaMemory,
    contend_and_send,
    gain_longest_queue,
    use_channels,
)
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.state import View


@entry
def rq_csma_bp(view: View, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    use_channels(view, memory)
    gain_longest_queue(view, memory)
    for run in range(len(actions)):
        shortest = memory.mac.shortest[run]
        memory.losses[run] = NO_LOSS if view.channels[0, run] else shortest
    contend_and_send(view, memory, actions)


class RqCsmaBackPressure(Csma):
    rule = staticmethod(rq_csma_bp)
    default_beta = 1.0
    offset = 1.0
