"""The flows of a mesh that was read from a file, and the scaling of their rates to a load."""

import collections
import dataclasses
import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import Document
from relay_gym.mesh import load as mesh_load
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.links_and_flows import MAX_FLOWS, Flow, Node
from relay_gym.topologies.clean_up import Cleaned
from relay_gym.topologies.records import Demand, Note, node_id

DEFAULT_FLOWS, DEFAULT_LOAD = 4, 0.8
_FIRST_RATE = 2.0**-10
"""A rate before scaling, which is small enough for any law of arrivals."""
_KEYS = ("source", "destination", "rate")
Pair = tuple[Node, Node]


def _flows(shares: Mapping[Pair, float]) -> list[Document]:
    scale = _FIRST_RATE / max(shares.values())
    return [dict(zip(_KEYS, (*pair, scale * shares[pair]), strict=True)) for pair in shares]


class FlowChooser:
    """Turns the argument `flows` of `read_mesh` into the flows of a mesh.

    Attributes:
        has_rates: Whether the user listed the flows with rates. Else theirs are only proportions.
        has_drawn: Whether the seed was used.
    """

    def __init__(self, cleaned: Cleaned, demands: Sequence[Demand], seed: int, note: Note) -> None:
        self._names, self._demands, self._note = cleaned.names, demands, note
        self._generator = np.random.default_rng(seed)
        self._graph = nx.DiGraph()
        self._graph.add_nodes_from(cleaned.names.values())
        self._graph.add_edges_from(link.ends for link in cleaned.links)
        self._places = {node: place for place, node in enumerate(self._graph)}
        self.has_rates = self.has_drawn = False

    def choose(self, flows: object) -> list[object]:
        """Return the flows for a list, a number, "to:NODE" or None."""
        if checks.is_list(flows):
            return self._listed(checks.listed("flows", flows))
        if isinstance(flows, str):
            if not flows.lower().startswith("to:"):
                raise InputError(f'flows must be a number, a list or "to:NODE", got {flows!r}')
            return [*_flows(self._to_sink(self._node(flows[3:].strip())))]
        count = None if flows is None else checks.whole("flows", flows, 1, MAX_FLOWS)
        return [*_flows(self._greatest_demands(count) or self._random_pairs(count))]

    def _node(self, written: object) -> Node:
        """Return the node with this name, or else with this id in the file."""
        if isinstance(written, str) and written in self._graph:
            return written
        if (node := node_id(written)) in self._names:
            return self._names[node]
        if str(written) in self._graph:
            return str(written)
        near = checks.nearest(written, map(str, self._graph))
        hint = f"Did you mean {near!r}?" if near else f"It has {checks.show(list(self._graph))}"
        raise InputError(f"flows has {checks.show(written)}, which is no node with links. {hint}")

    def _listed(self, entries: Sequence[object]) -> list[object]:
        flows: list[Document] = []
        for entry in entries:
            if isinstance(entry, Flow):
                entry = dataclasses.asdict(entry)
            elif checks.is_list(entry) and len(parts := checks.listed("a flow", entry)) in (2, 3):
                entry = dict(zip(_KEYS, parts, strict=False))
            if not isinstance(entry, Mapping):
                raise InputError(
                    "a flow must be a dictionary, or a source, a destination and perhaps a rate, "
                    f"got {checks.show(entry)}"
                )
            flows.append({k: self._node(v) if k in _KEYS[:2] else v for k, v in entry.items()})
        self.has_rates = any("rate" in flow for flow in flows)
        if self.has_rates and not all("rate" in flow for flow in flows):
            raise InputError("give a rate for every flow, or for none")
        return [{"rate": _FIRST_RATE} | flow for flow in flows]

    def _drawn(self, total: int, count: int) -> list[int]:
        """Return `count` different numbers below `total`, in rising order."""
        self.has_drawn = True
        return sorted(self._generator.choice(total, count, replace=False).tolist())

    def _in_order(self, nodes: set[Node]) -> list[Node]:
        return [node for node in self._graph if node in nodes]

    def _to_sink(self, sink: Node) -> dict[Pair, float]:
        sources = self._in_order(nx.ancestors(self._graph, sink))
        if not sources:
            raise InputError(f"no link leads to the node {sink!r}")
        self._note.tell(f"the flows go to {sink!r}")
        self._note.count("nodes that cannot reach it", len(self._graph) - 1 - len(sources))
        if len(sources) > MAX_FLOWS:
            self._note.count("sources left out at random, for the limit", len(sources) - MAX_FLOWS)
            sources = [sources[place] for place in self._drawn(len(sources), MAX_FLOWS)]
        return {(source, sink): 1 for source in sources}

    def _greatest_demands(self, count: int | None) -> dict[Pair, float]:
        """Return the file's greatest demands in the nodes' order, or none if it has none."""
        demands = [demand for demand in self._demands if demand.amount > 0]
        reachable: dict[Node, set[Node]] = {}
        amounts = collections.defaultdict[Pair, float](float)
        dropped = 0
        for demand in demands:
            source, destination = (None if n is None else self._names.get(n) for n in demand[:2])
            if source is not None and source not in reachable:
                reachable[source] = nx.descendants(self._graph, source)
            if source is None or destination is None or destination not in reachable[source]:
                dropped += 1
            else:
                amounts[source, destination] += demand.amount
        self._note.count("demands without a route dropped", dropped)
        if not amounts:
            return {}
        if count and count > len(amounts):
            raise InputError(f"flows must be at most {len(amounts)}, the number of its demands")
        pairs = sorted(amounts, key=lambda pair: [self._places[node] for node in pair])
        kept = set(sorted(pairs, key=lambda pair: -amounts[pair])[: count or MAX_FLOWS])
        self._note.tell("the flows are its demands")
        self._note.count("smaller demands left out", len(amounts) - len(kept), bool(count))
        return {pair: amounts[pair] for pair in pairs if pair in kept}

    def _random_pairs(self, count: int | None) -> dict[Pair, float]:
        parts = nx.strongly_connected_components(self._graph)
        part = self._in_order(max(parts, key=lambda p: (len(p), -min(self._places[n] for n in p))))
        if len(part) > 1:
            pairs = [(u, v) for u in part for v in part if u != v]
            among = f"among {len(part):,} nodes that all reach each other"
        else:
            graph = self._graph
            pairs = [(u, v) for u in graph for v in self._in_order(nx.descendants(graph, u))]
            among = "with a route, as no two nodes reach each other both ways"
        if count and count > len(pairs):
            raise InputError(f"flows must be at most {len(pairs)}, the number of pairs {among}")
        self._note.tell(f"the flows are random pairs {among}")
        drawn = self._drawn(len(pairs), count or min(DEFAULT_FLOWS, len(pairs)))
        return {pairs[place]: 1 for place in drawn}


def scaled(mesh: Mesh, target: float, note: Note) -> Mesh:
    """Return a copy with this load. A rate that its arrivals cannot bring comes in batches.

    The solved load is cached by the rates' proportions, so the copy's is not solved again.
    """
    if not any(mesh.arrival_rates):
        raise InputError("no factor on the arrival rates changes a load of 0")
    try:
        current = mesh_load.load(mesh).value
        note.tell(f"the load is {'at least ' * (mesh.sensing == 'ack')}{target:g}")
    except InputError:
        current = mesh_load.solution(mesh).value * sum(mesh.arrival_rates)
        note.tell(f"the load would be {target:g} if channels were independent and all reported")
    flows = []
    for flow in mesh.flows:
        rate = flow.rate * target / current
        batch = flow.batch if rate <= flow.most_rate else math.ceil(rate)
        flows.append(dataclasses.replace(flow, rate=rate, batch=batch))
    return mesh.changed({"flows": flows})
