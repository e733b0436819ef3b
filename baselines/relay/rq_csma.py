"""RQ-CSMA as printed: a holder for each channel vector, with u = f(pressure), f(x) = log(βx)."""

from relay_gym.baselines.relay.csma import Csma, CsmaMemory, contend_and_send, use_channels
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.rules import pressure
from relay_gym.relay.state import View


@entry
def rq_csma(view: View, memory: CsmaMemory, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    listen(view, memory.mac, random)
    draw_backoffs(memory.mac, random)
    use_channels(view, memory)
    for node in range(nodes):
        for run in range(runs):
            memory.gains[node, run] = pressure(view, memory.mac.shortest, node, run)
    contend_and_send(view, memory, actions)


class RqCsma(Csma):
    rule = staticmethod(rq_csma)
