"""The description of a mesh."""

import collections
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core import traffic
from relay_gym.core.doubts import Doubts, about_bursts, about_sensing
from relay_gym.core.jit import Flags, Floats
from relay_gym.core.network import ORIGINAL, Network, burst_lengths, scaled_rates, shown, traces_of
from relay_gym.mesh import making, measured
from relay_gym.mesh.carrying import carried
from relay_gym.mesh.doubts import (
    about_nodes,
    about_short_bursts,
    warn_of_measured,
    warn_of_replaced,
)
from relay_gym.mesh.graph import INTERFERENCE, Graph, conflicts_of, new_graph
from relay_gym.mesh.load import load as load_of
from relay_gym.mesh.parts import Flow, Link, Node, node_label, parts
from relay_gym.traces.trace import Replay, Trace

MAX_NODES, MAX_LINKS, MAX_FLOWS = 1000, 5000, 200
SHORTHANDS = {
    "on_probs": ("links", "on_prob"),
    "arrival_rates": ("flows", "rate"),
    "arrivals": ("flows", "arrivals"),
}
"""Changes that set one key of every link or flow."""


@dataclasses.dataclass(frozen=True, repr=False)
class Mesh(Network):
    """Nodes joined by directed links, and flows that may take any route.

    Attributes:
        links: Dictionaries with `sender` and `receiver`, which are node numbers or names, and any
            of `on_prob`, `capacity`, `capacity_probs` and `success_prob`.
        flows: Dictionaries with `source`, `destination`, `rate`, and any of `arrivals` and `batch`.
        interference: Which links conflict: "node", "two-hop", "all", "none", or a list of pairs
            of links, each given by its index or as (sender, receiver).
        node_names: The nodes in the observation's order. By default numbers stand for themselves,
            and names are in the order in which the links mention them.
        on_burst_lengths: Mean slots that a link stays ON, which with `capacity_probs` is at any
            level above 0. One number serves for all.
        traces: Measured channels. They go to the links that they name, or else to links 0, 1, ...
        arrival_burst_lengths: Mean slots in a burst, for flows with `arrivals="bursts"`.
        sensing: "ack" shows a channel only after a slot in which a packet was tried on it.
        sensing_delay: The slots that a report on a channel takes to arrive.
        sensing_error: The chance that a report has ON and OFF the wrong way round.
    """

    PROTOCOL_SETTINGS = ()
    links: Sequence[Any] = ()
    flows: Sequence[Any] = ()
    interference: Any = "node"
    _: dataclasses.KW_ONLY
    node_names: Sequence[Node] | None = None
    on_burst_lengths: Sequence[float] | None = None
    traces: Sequence[Trace] = ()
    arrival_burst_lengths: Sequence[float] | None = None
    sensing: str = "full"
    sensing_delay: int = 0
    sensing_error: float = 0.0
    _original: dataclasses.InitVar["Mesh | None"] = ORIGINAL

    def __post_init__(self, _original: "Mesh | None") -> None:
        settle = self.settle
        settle("links", parts, Link, MAX_LINKS)
        settle("flows", parts, Flow, MAX_FLOWS)
        if _original:
            vars(self).update(carried(_original, self))
        stated = self.links
        settle("traces", traces_of)
        settle("links", _distinct)
        vars(self)["links"] = measured.with_shares(self.links, self.replays)
        ends = _ends(self.links)
        settle("node_names", _node_names)
        settle("interference", _interference, ends)
        # Bursts too short for capacity_probs get a warning, and a share of 0 passes this check.
        traced = measured.shares(self.replays)
        drawn = [
            0 if x.capacity_probs or n in traced else x.on_prob for n, x in enumerate(self.links)
        ]
        settle("on_burst_lengths", burst_lengths, drawn, 0, "links")
        self.settle_sensing()
        if self.sensing_error and any(len(link.level_probs) > 2 for link in self.links):
            raise InputError(
                "sensing_error flips ON and OFF, so no link may have more capacity_probs than two"
            )
        bursty = [flow.arrivals == "bursts" for flow in self.flows]
        if any(bursty) != (self.arrival_burst_lengths is not None):
            raise InputError('arrivals="bursts" and arrival_burst_lengths must be given together')
        settle("arrival_burst_lengths", burst_lengths, self._event_rates() * bursty, 0, "flows")
        for index, flow in enumerate(self.flows):
            if self.graph.hops[self.graph.sources[index], index] < 0:
                raise InputError(
                    f"flows[{index}] cannot reach its destination: no links that can carry a "
                    f"packet lead from node {flow.source!r} to node {flow.destination!r}"
                )
        if self.traces:
            warn_of_measured(stated, self.links, _original.links if _original else ())
        self.warn_of_doubts(_original)

    def doubts(self) -> Doubts:
        yield from about_nodes(self.labels, self.links, self.flows, self.node_names is not None)
        yield from ((doubt, doubt) for doubt in self._joined.doubts)
        traced = measured.shares(self.replays)
        drawn = [index not in traced and 0 < share < 1 for index, share in enumerate(self.on_probs)]
        yield from about_bursts("on_burst_lengths", self.on_burst_lengths, drawn)
        yield from about_short_bursts(self.links, self.on_burst_lengths)
        bursty = [f.arrivals == "bursts" and 0 < f.rate < f.batch for f in self.flows]
        yield from about_bursts("arrival_burst_lengths", self.arrival_burst_lengths, bursty)
        varies = any(max(link.level_probs) < 1 for link in self.links)
        yield from about_sensing(list(self.non_defaults()), varies)

    @functools.cached_property
    def _joined(self) -> measured.Joined:
        return measured.join(self.links, self.traces)

    @property
    def replays(self) -> tuple[Replay, ...]:
        return self._joined.replays

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.traces and "_joined" not in state:  # its links have their shares by position
            vars(self).pop("graph", None)
            vars(self)["links"] = measured.with_shares(self.links, self.replays)

    def __eq__(self, other: object) -> bool:
        """Equal traces may differ in their names, and so drive other links."""
        if not isinstance(other, Mesh):
            return NotImplemented
        return self is other or (self.non_defaults(), self.replays) == (
            other.non_defaults(),
            other.replays,
        )

    @classmethod
    def from_networkx(
        cls, graph: Any, flows: Sequence[Any], *, quality: str | None = None, **settings: Any
    ) -> "Mesh":
        """A mesh with a graph's edges for links. An undirected edge gives a link each way.

        Args:
            graph: A NetworkX graph. Edge attributes that are named like a link's keys become
                them. Others that may matter are listed in a warning.
            flows: Dictionaries, or (source, destination, rate).
            quality: The edge attribute that holds `success_prob`, as in "pdr", or its reciprocal,
                as in "1/etx".
            **settings: Any other settings of a mesh.

        Returns:
            The mesh. A node that is not a number is named by its text.

        Raises:
            InputError: If an attribute is a misspelt key, or a value is out of range.

        Example:
            >>> import networkx as nx
            >>> graph = nx.DiGraph([("a", "b", {"etx": 4})])
            >>> Mesh.from_networkx(graph, [("a", "b", 0.1)], quality="1/etx").links[0].success_prob
            0.25
        """
        return cls.made(making.from_networkx(graph, flows, quality, **settings))

    @classmethod
    def random(
        cls,
        nodes: int = 16,
        flows: int = 4,
        load: float = 0.9,
        seed: int | None = None,
        **settings: Any,
    ) -> "Mesh":
        """Nodes strewn over a square and linked to the nearest, with flows of this load."""
        nodes, target = checks.whole("nodes", nodes, 2, MAX_NODES), checks.positive("load", load)
        flows = checks.whole("flows", flows, 1, min(MAX_FLOWS, nodes * (nodes - 1)))
        return with_load(cls(**making.random(nodes, flows, seed)).changed(settings), target)

    @functools.cached_property
    def labels(self) -> tuple[Node, ...]:
        """Each node's number or name."""
        if self.node_names is not None:
            return tuple(self.node_names)
        met = tuple(dict.fromkeys(end for pair in _ends(self.links) for end in pair))
        numbers = [label for label in met if isinstance(label, int)]
        is_numbered = len(numbers) == len(met) and max(numbers) < MAX_NODES
        return tuple(range(max(numbers) + 1)) if is_numbered else met

    @functools.cached_property
    def graph(self) -> Graph:
        checks.whole("the number of nodes", self.nodes, 2, MAX_NODES)
        places = {label: place for place, label in enumerate(self.labels)}

        def place(label: Node, where: str) -> int:
            if label not in places:
                known = f"Known: {checks.show(list(self.labels))}"
                raise InputError(f"{where} has the unknown node {label!r}. {known}")
            return places[label]

        links = [
            [place(end, f"links[{i}]") for end in ends] for i, ends in enumerate(_ends(self.links))
        ]
        flows = [
            [place(end, f"flows[{index}]") for end in (flow.source, flow.destination)]
            for index, flow in enumerate(self.flows)
        ]
        success = [link.success_prob for link in self.links]
        return new_graph(self.nodes, links, flows, success, self.mean_rates() > 0)

    def conflicts(self) -> Flags:
        return conflicts_of(self.graph, self.interference)

    def mean_capacities(self) -> Sequence[float]:
        return [link.mean_capacity for link in self.links]

    def mean_rates(self) -> Floats:
        """The packets a slot that each link would carry if it always sent."""
        return np.array([link.mean_capacity * link.success_prob for link in self.links])

    def _event_rates(self) -> Floats:
        return np.array([flow.rate / flow.batch for flow in self.flows])

    @property
    def nodes(self) -> int:
        return len(self.labels)

    @property
    def on_probs(self) -> tuple[float, ...]:
        return tuple(link.on_share for link in self.links)

    @property
    def arrival_rates(self) -> tuple[float, ...]:
        return tuple(flow.rate for flow in self.flows)

    @property
    def size(self) -> str:
        links, flows = len(self.links), len(self.flows)
        counted = f"{links:,} link{'s' * (links > 1)} and {flows} flow{'s' * (flows > 1)}"
        return f"{self.nodes} nodes, {counted}"

    @property
    def cells(self) -> int:
        return len(self.links) * (len(self.flows) + 4) // 8 + 1

    @property
    def queue_count(self) -> int:
        return self.nodes * len(self.flows)

    @property
    def owners(self) -> tuple[str, ...]:
        return tuple(f"flow {index}: {flow}" for index, flow in enumerate(self.flows))

    def chances(self) -> tuple[Floats, Floats]:
        two_state = traffic.chain(self.on_probs, self.on_burst_lengths).T
        channels = list(two_state)
        for index, link in enumerate(self.links):
            if link.capacity_probs:
                channels[index] = traffic.levels(link.capacity_probs[:-1] or [1])
                lengths, varies = self.on_burst_lengths, 0 < link.on_share < 1
                if lengths and varies and link.can_burst(lengths[index]):
                    channels[index][: traffic.AT_LEAST_TWO] = two_state[index]
        rates = self._event_rates()
        arrivals = [
            traffic.arrival_chances(
                flow.arrivals,
                [rate],
                self.arrival_burst_lengths and [self.arrival_burst_lengths[index]],
            )[:, 0]
            for index, (flow, rate) in enumerate(zip(self.flows, rates, strict=True))
        ]
        return traffic.side_by_side(channels), traffic.side_by_side(arrivals)

    def most_arrivals(self) -> int:
        return sum(
            flow.batch * traffic.most_events(flow.arrivals, flow.rate / flow.batch)
            for flow in self.flows
        )

    def layout(self) -> dict[str, Any]:
        links = [
            (
                x.sender,
                x.receiver,
                x.capacity,
                len(x.level_probs),
                x.success_prob,
                x.mean_capacity > 0,
            )
            for x in self.links
        ]
        flows = [(flow.source, flow.destination, flow.batch) for flow in self.flows]
        others = [name for name in self.non_defaults() if not name.endswith("burst_lengths")]
        fixed = {"links": links, "flows": flows, "traces": self.replays}
        return {name: getattr(self, name) for name in others} | fixed

    @classmethod
    def settings(cls) -> tuple[str, ...]:
        return (*super().settings(), *SHORTHANDS)

    @classmethod
    def made(cls, settings: Mapping[str, Any]) -> "Mesh":
        return cls._made(settings, None)

    @classmethod
    def _made(cls, settings: Mapping[str, Any], original: "Mesh | None") -> "Mesh":
        checks.keys("scenario setting", settings, cls.settings())
        # As new lists, so that `carried` tells them from what the original hands down.
        stated = {k: list(v) if checks.is_list(v) else v for k, v in settings.items()}
        handed_down = original.non_defaults() if original else {}
        mesh = cls(**_spelt_out(handed_down | stated), _original=original)
        if "on_probs" in stated:
            _check_on_probs(mesh, stated["on_probs"])
        for name, (where, key) in SHORTHANDS.items():
            if name in stated and where in stated:
                warn_of_replaced(name, where, key, stated[where], getattr(mesh, where))
        return mesh

    def changed(self, settings: Mapping[str, Any]) -> "Mesh":
        """Conflicts, burst lengths and traces stay with their links and flows."""
        return self._made(settings, self)

    def scaled(self, target: float, now: float) -> "Mesh":
        most = np.array([flow.most_rate for flow in self.flows])
        way_out = (
            '. For more, give the flows arrivals="poisson", which allows '
            f"{traffic.MAX_POISSON_MEAN} batches a slot, or a greater batch"
        )
        rates = scaled_rates(self.arrival_rates, most, target, now, way_out)
        return self.changed({"arrival_rates": rates})

    def to_dict(self) -> dict[str, Any]:
        listed = {
            name: [part.non_defaults() for part in getattr(self, name)]
            for name in ("links", "flows")
        }
        if self.traces:
            listed["traces"] = measured.stored(self.replays, self.links)
        return super().to_dict() | listed | {"interference": self.interference}

    def summary(self) -> str:
        rest = {
            k: v for k, v in self.to_dict().items() if k not in ("links", "flows", "node_names")
        }
        if not isinstance(self.interference, str):
            rest["interference"] = f"of {len(self.interference):,} pairs"
        for name, value in rest.items():
            if name.endswith("burst_lengths"):
                rest[name] = value[0] if len(set(value)) == 1 else f"up to {max(value):g}"
        traffic = f"{sum(self.arrival_rates):.4g} packets a slot"
        return "; ".join([self.size, traffic, *(f"{k} {shown(v)}" for k, v in rest.items())])


def with_load(mesh: Mesh, target: float) -> Mesh:
    """Scale the rates. One above 1 comes in batches."""
    rates = np.array(mesh.arrival_rates) * target / load_of(mesh).value
    pairs = zip(mesh.flows, rates, strict=True)
    return mesh.changed(
        {"flows": [dataclasses.replace(f, rate=r, batch=math.ceil(r) or 1) for f, r in pairs]}
    )


def _ends(links: Sequence[Link]) -> list[tuple[Node, Node]]:
    return [link.ends for link in links]


def _spelt_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    fields = {name: value for name, value in settings.items() if name not in SHORTHANDS}
    for name, (where, key) in SHORTHANDS.items():
        if name in settings:
            kind, most = (Link, MAX_LINKS) if where == "links" else (Flow, MAX_FLOWS)
            entries = [
                part.non_defaults() for part in parts(where, fields.get(where, ()), kind, most)
            ]  # type: ignore[type-var]
            given = settings[name]
            values = list(given) if checks.is_list(given) else [given] * len(entries)
            if len(values) != len(entries):
                raise InputError(
                    f"{name} must have an entry for each of the {len(entries)} {where}"
                )
            fields[where] = [
                each if each.get("capacity_probs") else each | {key: value}
                for each, value in zip(entries, values, strict=True)
            ]
    return fields


def _check_on_probs(mesh: Mesh, given: Any) -> None:
    """A trace or `capacity_probs` fixes a link's share, which `on_probs` may only repeat."""
    wanted = list(given) if checks.is_list(given) else [given] * len(mesh.links)
    for index, (share, value) in enumerate(zip(mesh.on_probs, wanted, strict=True)):
        if not math.isclose(share, checks.number("on_probs", value, 0, 1), abs_tol=1e-6):
            cause = "trace" if index in measured.shares(mesh.replays) else "capacity_probs"
            raise InputError(
                f"on_probs cannot give links[{index}] {value}, as it has {share:.7g} from its "
                f"{cause}. Give a list that keeps this value"
            )


def _distinct(name: str, links: Sequence[Link]) -> Sequence[Link]:
    for ends, count in collections.Counter(_ends(links)).items():
        if count > 1:
            raise InputError(f"{name} has the link from {ends[0]!r} to {ends[1]!r} twice")
    return links


def _node_names(name: str, given: Any) -> tuple[Node, ...] | None:
    if given is None:
        return None
    names = tuple(node_label(f"each of {name}", n) for n in checks.listed(name, given, "nodes"))
    if len(set(names)) < len(names):
        raise InputError(f"{name} has {next(n for n in names if names.count(n) > 1)!r} twice")
    return names


def _interference(name: str, given: Any, ends: Sequence[tuple[Node, Node]]) -> Any:
    if not checks.is_list(given):
        return checks.choice(name, given, INTERFERENCE)
    places, pairs = {pair: place for place, pair in enumerate(ends)}, set()

    def place(link: Any) -> int:
        if not checks.is_list(link):
            return checks.whole(f"a link in {name}", link, 0, len(ends) - 1)
        pair: Any = tuple(node_label(f"a node in {name}", end) for end in link)
        if pair not in places:
            raise InputError(f"{name} has the unknown link {list(pair)}")
        return places[pair]

    for entry in given:
        members = [
            place(link) for link in checks.listed(f"each entry of {name}", entry, "two links")
        ]
        if len(members) != 2 or members[0] == members[1]:
            raise InputError(f"each entry of {name} must be two different links, got {members}")
        pairs.add(tuple(sorted(members)))
    return tuple(sorted(pairs))
