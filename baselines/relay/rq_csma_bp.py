"""RQ-CSMA with back-pressure: our repair of `rq_csma`, for which docs/paper.md gives the reason.

An OFF source has u = f(Q_0) − f(R*), where the paper has f(Q_0 − R*). Every other contender has
u = f(max(Q_i, R_i)), and f(x) = log(1 + βx). The contenders and the holders are as in `rq_csma`.
"""

from relay_gym.baselines.relay.csma import (
    NO_DOWNSTREAM,
    Csma,
    CsmaMemory,
    contend_and_send,
    select_holder_by_channels,
    silence_off_relays,
    weigh_by_longest_queue,
)
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import draw_backoffs, listen
from relay_gym.relay.state import RelayView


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
    """The policy `rq-csma-bp`."""

    rule = staticmethod(rq_csma_bp)
    default_beta = 1.0
    offset = 1.0
