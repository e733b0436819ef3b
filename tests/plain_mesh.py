"""A mesh and its schedulers in plain Python, sharing no code with the package.

A mesh is its settings, with numbered nodes. An offer is a link's (score, flow).
"""

import itertools
import math
import random
from fractions import Fraction


def mean_rate(link):
    chances = link.get("capacity_probs")
    mean = link.get("on_prob", 1) * link.get("capacity", 1)
    if chances:
        mean = sum(packets * chance for packets, chance in enumerate(chances))
    return mean * link.get("success_prob", 1)


class PlainMesh:
    def __init__(self, links, flows, interference="node"):
        self.links, self.flows, self.interference = links, flows, interference
        self.ends = [(link["sender"], link["receiver"]) for link in links]
        self.nodes = 1 + max(map(max, self.ends))
        self.queues = [[0] * len(flows) for _ in range(self.nodes)]
        self.hops = self.distances("hops")

    def distances(self, metric):
        """For each flow, from each node."""
        found = []
        for flow in self.flows:
            far = [0 if node == flow["destination"] else math.inf for node in range(self.nodes)]
            for (u, v), link in list(zip(self.ends, self.links, strict=True)) * self.nodes:
                if rate := mean_rate(link):
                    far[u] = min(far[u], far[v] + (1 if metric == "hops" else 1 / rate))
            found.append(far)
        return found

    def conflict(self, one, other):
        if not isinstance(self.interference, str):
            return [one, other] in self.interference or [other, one] in self.interference
        pairs = list(itertools.product(self.ends[one], self.ends[other]))
        share = any(u == v for u, v in pairs)
        joined = any((u, v) in self.ends or (v, u) in self.ends for u, v in pairs)
        kinds = {"all": True, "none": False, "node": share, "two-hop": share or joined}
        return kinds[self.interference]

    def schedules(self, links):
        """Every set of these links without a conflict, each in the order given."""
        found = [[]]
        for link in links:
            found += [[*s, link] for s in found if not any(self.conflict(link, x) for x in s)]
        return found

    def ready(self, link, flow, channels):
        u, v = self.ends[link]
        return self.queues[u][flow] > 0 and self.hops[flow][v] < math.inf and channels[link] > 0

    def offers(self, scores, channels):
        found = {}
        for link, row in enumerate(scores):
            ready = [flow for flow in range(len(row)) if self.ready(link, flow, channels)]
            if ready and row[best := max(ready, key=row.__getitem__)] > 0:
                found[link] = (row[best], best)
        return found

    def choose(self, offers, resolve):
        order, taken = sorted(offers, key=lambda link: -offers[link][0]), []
        if resolve == "exact":
            return max(self.schedules(order), key=lambda s: sum(offers[link][0] for link in s))
        for link in order:
            if not any(self.conflict(link, other) for other in taken):
                taken.append(link)
        return taken

    def send(self, scores, channels, works, resolve):
        """Returns the packets delivered."""
        offers, moves = self.offers(scores, channels), []
        for link in self.choose(offers, resolve):
            (u, v), flow = self.ends[link], offers[link][1]
            packets = min(channels[link], self.queues[u][flow]) if works[link] else 0
            self.queues[u][flow] -= packets
            moves.append((v, flow, packets))
        delivered = 0
        for v, flow, packets in moves:
            if v == self.flows[flow]["destination"]:
                delivered += packets
            else:
                self.queues[v][flow] += packets
        return delivered

    def join(self, events):
        """Returns the packets that arrived."""
        packets = [n * flow.get("batch", 1) for n, flow in zip(events, self.flows, strict=True)]
        for index, flow in enumerate(self.flows):
            self.queues[flow["source"]][index] += packets[index]
        return sum(packets)

    @property
    def backlog(self):
        return sum(map(sum, self.queues))

    @property
    def hops_to_go(self):
        rows = enumerate(self.queues)
        return sum(q * self.hops[f][node] for node, row in rows for f, q in enumerate(row) if q)

    def weights(self, channels, bias=None, metric="hops"):
        """Those of MaxWeight, or with a bias those of sp-bp."""
        far, goals = self.distances(metric), [flow["destination"] for flow in self.flows]

        def pressure(u, v, flow):
            if bias is None:
                return self.queues[u][flow] - self.queues[v][flow]
            if math.inf in (far[flow][u], far[flow][v]):
                return 0
            alike = [other for other, goal in enumerate(goals) if goal == goals[flow]]
            fall = sum(self.queues[u][other] - self.queues[v][other] for other in alike)
            return fall + bias * (far[flow][u] - far[flow][v])

        return [
            [on * link.get("success_prob", 1) * pressure(*ends, f) for f in range(len(goals))]
            for on, link, ends in zip(channels, self.links, self.ends, strict=True)
        ]


NO_DEADLINE = 10**6


class PlainLossyMesh(PlainMesh):
    """Keeps every packet, as the last slot that may deliver it and its slot of arrival."""

    def __init__(self, links, flows, interference="node", buffer=None):
        super().__init__(links, flows, interference)
        sizes = buffer if isinstance(buffer, list) else [buffer] * self.nodes
        self.room = [size or math.inf for size in sizes]
        self.packets = [[[] for _ in flows] for _ in range(self.nodes)]
        self.slot, self.lost, self.arrived = 0, [0] * len(flows), [0] * len(flows)
        self.delays = [[] for _ in flows]

    def put(self, node, flow, packet):
        """Returns whether there was room."""
        fits = len(self.packets[node][flow]) < self.room[node]
        if fits:
            self.packets[node][flow].append(packet)
        self.lost[flow] += not fits
        return fits

    def play(self, scores, channels, works, events, resolve):
        """Returns (link, result) for each packet that crossed a link."""
        self.slot += 1
        offers, moving, crossed = self.offers(scores, channels), [], []
        for link in self.choose(offers, resolve):
            (u, v), flow = self.ends[link], offers[link][1]
            queue, count = self.packets[u][flow], channels[link] * works[link]
            queue.sort(key=lambda packet: packet[0])
            moving += [(link, v, flow, packet) for packet in queue[:count]]
            del queue[:count]
        for link, v, flow, packet in moving:
            if v == self.flows[flow]["destination"]:
                self.delays[flow].append(self.slot - packet[1])
                crossed.append((link, "delivered"))
            else:
                crossed.append((link, "forwarded" if self.put(v, flow, packet) else "dropped"))
        for node, row in enumerate(self.packets):
            for flow, queue in enumerate(row):
                row[flow] = [p for p in queue if p[0] - self.slot >= self.hops[flow][node]]
                self.lost[flow] += len(queue) - len(row[flow])
        for index, flow in enumerate(self.flows):
            for _ in range(events[index] * flow.get("batch", 1)):
                self.arrived[index] += 1
                last_slot = self.slot + flow.get("deadline", math.inf)
                self.put(flow["source"], index, (last_slot, self.slot))
        self.queues = [list(map(len, row)) for row in self.packets]
        return crossed

    def slots_left(self, node, flow, default=0):
        last_slot = min((packet[0] for packet in self.packets[node][flow]), default=math.inf)
        return default if last_slot == math.inf else last_slot - self.slot

    def observation(self, channels):
        seen = [*itertools.chain(*self.queues), *channels]
        if any("deadline" in flow for flow in self.flows):
            queues = itertools.product(range(self.nodes), range(len(self.flows)))
            seen += itertools.starmap(self.slots_left, queues)
        return seen

    def safe_weights(self, channels, pressure, margin=0):
        """Exact fractions, so that a tie is a tie. A move that is not safe weighs nothing."""

        def weight(link, flow):
            u, v = self.ends[link]
            left, hops = self.slots_left(u, flow, NO_DEADLINE), self.hops[flow][v]
            is_safe = self.queues[v][flow] < self.room[v] and left > hops * (1 + margin)
            if not (is_safe and self.ready(link, flow, channels)):
                return 0
            rate = channels[link] * Fraction(self.links[link].get("success_prob", 1))
            return rate * pressure(u, v, flow, left - hops)

        return [[weight(x, f) for f in range(len(self.flows))] for x in range(len(self.links))]

    def edf_weights(self, channels):
        def pressure(u, v, flow, spare):
            return Fraction(self.hops[flow][v] < self.hops[flow][u], spare)

        return self.safe_weights(channels, pressure)

    def sp_bp_weights(self, channels, bias=2, ingress=0, urgency=0, margin=0):
        def height(node, flow):
            goal, source = self.flows[flow]["destination"], self.flows[flow]["source"]
            pairs = zip(self.queues[node], self.flows, strict=True)
            waiting = sum(packets for packets, other in pairs if other["destination"] == goal)
            return waiting * (1 + ingress * (node == source)) + bias * self.hops[flow][node]

        def pressure(u, v, flow, spare):
            spare = spare if "deadline" in self.flows[flow] else NO_DEADLINE
            return Fraction(height(u, flow) - height(v, flow)) / spare**urgency

        return self.safe_weights(channels, pressure, margin)


INTERFERENCES = ("node", "two-hop", "all", "none", "pairs")
# Mean rates are powers of two, so that a tie is a tie in floating point too.
LIVE = (
    {},
    {"on_prob": 0.5},
    {"on_prob": 0.5, "capacity": 4},
    {"capacity_probs": [0.25, 0.5, 0.25]},
    {"capacity_probs": [0.25, 0, 0.5, 0, 0.25]},
    {"success_prob": 0.5, "capacity": 2},
    {"on_prob": 0.5, "success_prob": 0.5},
)
DEAD = ({"on_prob": 0}, {"success_prob": 0}, {"capacity_probs": [1]})


def random_settings(seed, interference, nodes=5, links=9):
    draw = random.Random(seed)
    while True:
        ends = draw.sample(list(itertools.permutations(range(nodes), 2)), links)
        made = [{"sender": u, "receiver": v, **draw.choice(LIVE * 2 + DEAD)} for u, v in ends]
        flows = [
            dict(zip(("source", "destination"), draw.sample(range(nodes), 2), strict=True))
            | {"rate": 0.3, "batch": draw.choice([1, 3]), "arrivals": arrivals}
            for arrivals in ("bernoulli", "poisson", "bernoulli")
        ]
        pairs = [draw.sample(range(links), 2) for _ in range(links)]
        conflicts = pairs if interference == "pairs" else interference
        if max(map(max, ends)) == nodes - 1:
            hops = PlainMesh(made, flows).hops
            if all(far[flow["source"]] < math.inf for far, flow in zip(hops, flows, strict=True)):
                return {"links": made, "flows": flows, "interference": conflicts}


def random_lossy_settings(seed, interference, losses="mixed"):
    """`losses` is "buffer", "deadline", or "mixed": both, but not at every node or flow."""
    settings, draw = random_settings(seed, interference), random.Random(f"losses {seed}")
    hops = PlainMesh(**settings).hops
    for index, flow in enumerate(settings["flows"]):
        flow["rate"] = 0.7
        if losses == "deadline" or (losses == "mixed" and index != seed % 3):
            flow["deadline"] = hops[index][flow["source"]] + draw.randrange(8)
    if losses != "deadline":
        sizes = [draw.choice([1, 2, 3, 5, None]) for _ in range(5)]
        sizes[settings["flows"][seed % 3]["source"]] = 4  # so that some queue can overflow
        settings["buffer"] = sizes if losses == "mixed" else draw.choice([1, 2, 4])
    return settings


def relay_settings(on_probs, arrival_rates):
    """The relay network. Its destination is the last node, and link i is node i's channel."""
    end = len(on_probs)
    links = [{"sender": n, "receiver": end, "on_prob": p} for n, p in enumerate(on_probs)]
    links += [{"sender": 0, "receiver": relay} for relay in range(1, end)]
    flows = [{"source": n, "destination": end, "rate": r} for n, r in enumerate(arrival_rates)]
    return {"links": links, "flows": flows, "interference": "all"}
