"""Uniform back-off: every node with a packet contends, whatever its channel. The winner sends."""

from relay_gym.baselines.relay.distributed import Distributed
from relay_gym.core.contending import SILENT
from relay_gym.core.jit import Ints, Words, entry
from relay_gym.relay.contention import MacState, contend, draw_backoffs, listen, transmit
from relay_gym.relay.state import View


@entry
def uniform_backoff(view: View, mac: MacState, random: Words, actions: Ints) -> None:
    nodes, runs = view.queues.shape
    listen(view, mac, random)
    draw_backoffs(mac, random)
    for node in range(nodes):
        for run in range(runs):
            backoff = mac.backoffs[node, run]
            has_packet = view.queues[node, run] + view.relayed[node, run] > 0
            mac.backoffs[node, run] = backoff if has_packet else SILENT
    contend(mac)
    transmit(view, mac, actions)


class UniformBackoff(Distributed):
    rule = staticmethod(uniform_backoff)
