"""The network and its schedulers in plain Python, sharing no code with the package."""

import math
import random


class Network:
    def __init__(self, queues, relayed):
        self.queues, self.relayed = list(queues), [0, *relayed]
        self.nodes = len(self.queues)

    @property
    def backlog(self):
        return sum(self.queues) + sum(self.relayed)

    @property
    def shortest(self):
        return min(range(1, self.nodes), key=lambda relay: self.relayed[relay])

    def send(self, action, channels):
        """Returns the packets delivered."""
        if action == self.nodes:
            return 0
        if action == 0 or action > self.nodes:
            if self.queues[0] == 0:
                return 0
            self.queues[0] -= 1
            if channels[0]:
                return 1
            self.relayed[self.shortest if action == 0 else action - self.nodes] += 1
            return 0
        if not channels[action] or self.queues[action] + self.relayed[action] == 0:
            return 0
        if self.queues[action] >= self.relayed[action]:
            self.queues[action] -= 1
        else:
            self.relayed[action] -= 1
        return 1

    def join(self, arrivals):
        self.queues = [queue + new for queue, new in zip(self.queues, arrivals, strict=True)]

    def longest(self, node):
        return max(self.queues[node], self.relayed[node])

    def pressure(self, node, channels):
        if channels[node]:
            return self.longest(node)
        return max(self.queues[0] - self.relayed[self.shortest], 0) if node == 0 else 0

    def max_weight(self, channels):
        pressures = [self.pressure(node, channels) for node in range(self.nodes)]
        return pressures.index(max(pressures)) if any(pressures) else self.nodes


def _winner(contenders, window, generator):
    draws = {node: generator.randrange(window) for node in contenders}
    earliest = [node for node in draws if draws[node] == min(draws.values())]
    return earliest[0] if len(earliest) == 1 else None


def _odds(name, network, node, channels, beta):
    if name == "rq-csma":
        return beta * network.pressure(node, channels)
    if name == "q-csma":
        return beta * network.longest(node)
    u = math.log1p(network.longest(node))
    if node == 0 and not channels[0]:
        u -= math.log1p(network.relayed[network.shortest])
    return math.exp(u)


def csma_backlog(name, on_probs, arrival_rates, slots, seed, window=48, beta=0.1):
    """One run's mean backlog under a member of the CSMA family."""
    generator, nodes = random.Random(seed), len(on_probs)
    network, holders, total = Network([0] * nodes, [0] * (nodes - 1)), {}, 0
    for _ in range(slots):
        channels = tuple(generator.random() < chance for chance in on_probs)
        vector = None if name == "q-csma" else channels
        contenders = [n for n in range(nodes) if n == 0 or channels[n] or name == "q-csma"]
        winner = _winner(contenders, window, generator)
        if winner is not None and holders.get(vector) in (None, winner):
            odds = _odds(name, network, winner, channels, beta)
            holders[vector] = winner if generator.random() < odds / (1 + odds) else None
        if holders.get(vector) is not None:
            network.send(holders[vector], channels)
        network.join([generator.random() < rate for rate in arrival_rates])
        total += network.backlog
    return total / slots


def sp_bp(network, channels, on_probs, bias, metric):
    """The action of back-pressure with a bias, with the relay chosen."""
    nodes = network.nodes
    packets = [own + held for own, held in zip(network.queues, network.relayed, strict=True)]
    far = [math.inf if p == 0 else 1 / p if metric == "time" else 1 for p in on_probs]
    far[0] = min(far[0], 1 + min(far[1:]))
    moves = {n: packets[n] + bias * far[n] for n in range(nodes) if channels[n] and packets[n]}
    for relay in range(1, nodes):
        if packets[0] and not channels[0] and on_probs[relay]:
            moves[nodes + relay] = packets[0] - packets[relay] + bias * (far[0] - far[relay])
    best = max(moves, key=moves.get, default=None)
    return best if best is not None and moves[best] > 0 else nodes
