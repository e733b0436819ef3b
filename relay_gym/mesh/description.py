"""The class `Mesh`, which describes a mesh and checks its settings."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core import traffic
from relay_gym.core.jit import Flags, Floats
from relay_gym.core.network import ORIGINAL, Network, burst_lengths, scaled_rates, shown, traces_of
from relay_gym.core.refusals import checks_keywords
from relay_gym.core.setting_warnings import SettingWarnings
from relay_gym.files import Document, PathLike
from relay_gym.mesh import exports, generators, loss_settings, topology, trace_assignment
from relay_gym.mesh.graph import Graph, conflicts_of, new_graph
from relay_gym.mesh.input_warnings import likely_mistakes, warn_of_traced_on_probs
from relay_gym.mesh.links_and_flows import MAX_FLOWS, Node, check_flows, check_links
from relay_gym.mesh.load import load as load_of
from relay_gym.mesh.positional_settings import reordered_settings
from relay_gym.mesh.positions import check_positions, planar_coordinates, stored_positions
from relay_gym.mesh.shorthands import (
    SHORTHANDS,
    check_shorthands,
    expand_shorthands,
    refuse_shorthands,
)
from relay_gym.traces.trace import Replay, Trace

if TYPE_CHECKING:
    import networkx as nx


@checks_keywords(refuse_shorthands)
@dataclasses.dataclass(frozen=True, repr=False)
class Mesh(Network):
    """Nodes joined by directed links, and flows that may take any route.

    A mesh never changes; `changed` returns a copy with other settings. Once it is made, `links` and
    `flows` are tuples of `Link` and `Flow`, which have the dictionaries' keys as attributes.

    Args:
        links: Dictionaries with `sender` and `receiver`, which are node numbers or names, and any
            of `on_prob`, `capacity`, `capacity_probs` and `success_prob`.
        flows: Dictionaries with `source`, `destination`, `rate`, and any of `arrivals`, `batch`
            and `deadline`.
        interference: Which links conflict: "node", "two-hop", "all", "none", or a list of pairs
            of links, each given by its index or as (sender, receiver).
        node_names: The nodes in the observation's order. By default numbers stand for themselves,
            and names are in the order in which the links mention them.
        buffer: The packets that each queue holds, beyond which they are lost: one number, a list
            with one for each node, or a dictionary by node. None or "none" is no limit.
        on_burst_lengths: Mean slots that a link stays ON, which with `capacity_probs` is at any
            level above 0. Give one number, or one for each link.
        traces: Measured channels. They go to the links that they name, or else to links 0, 1, ...,
            and replace their `on_prob`.
        arrival_burst_lengths: Mean slots in a burst, for flows with `arrivals="bursts"`. Give one
            number, or one for each flow.
        sensing: "ack" shows a channel only after a slot in which a packet was tried on it.
        sensing_delay: The slots that a report on a channel takes to arrive.
        sensing_error: The chance that a report has ON and OFF the wrong way round.
        positions: By node, (x, y) or a dictionary with `longitude` and `latitude`. A node may lack
            one. They are for pictures, so meshes that differ only in them are equal.

    Raises:
        InputError: If a setting is out of range, or a flow cannot reach its destination.

    Example:
        >>> links = [{"sender": "a", "receiver": "b"}, {"sender": "b", "receiver": "c"}]
        >>> mesh = Mesh(links, [{"source": "a", "destination": "c", "rate": 0.2}])
        >>> mesh.size
        '3 nodes, 2 links and 1 flow'
        >>> mesh.conflicts().tolist()  # the links share node b
        [[True, True], [True, True]]
    """

    PROTOCOL_SETTINGS = ()
    links: Sequence[Any] = ()
    flows: Sequence[Any] = ()
    interference: Any = "node"
    _: dataclasses.KW_ONLY
    node_names: Sequence[Node] | None = None
    buffer: Any = None
    on_burst_lengths: Sequence[float] | None = None
    traces: Sequence[Trace] = ()
    arrival_burst_lengths: Sequence[float] | None = None
    sensing: str = "full"
    sensing_delay: int = 0
    sensing_error: float = 0.0
    positions: Mapping[Node, Any] | None = dataclasses.field(default=None, compare=False)
    _original: dataclasses.InitVar["Mesh | None"] = ORIGINAL

    def __post_init__(self, _original: "Mesh | None") -> None:
        self.settle("links", check_links)
        self.settle("flows", check_flows)
        if _original:
            vars(self).update(reordered_settings(_original, self))
        stated_links = self.links
        self.settle("traces", traces_of)
        topology.check_distinct(self.links)
        vars(self)["links"] = trace_assignment.with_on_shares(self.links, self.replays)
        self.settle("node_names", topology.check_node_names)
        self.settle("interference", topology.check_interference, self.links)
        self._check_channels()
        self._check_flows()
        self._check_losses(_original)
        self._check_positions(_original)
        if self.traces:
            warn_of_traced_on_probs(stated_links, self.links, _original.links if _original else ())
        self.warn_of_settings(_original)

    def _check_channels(self) -> None:
        # Bursts too short for capacity_probs get a warning, and a share of 0 passes this check.
        traced = trace_assignment.on_shares(self.replays)
        shares = [
            0 if link.capacity_probs or index in traced else link.on_prob
            for index, link in enumerate(self.links)
        ]
        self.settle("on_burst_lengths", burst_lengths, shares, 0, "links")
        self.settle_sensing()
        if self.sensing_error and any(len(link.level_probs) > 2 for link in self.links):
            raise InputError(
                "sensing_error flips ON and OFF, so no link may have more capacity_probs than two"
            )

    def _check_flows(self) -> None:
        bursty = [flow.arrivals == "bursts" for flow in self.flows]
        if any(bursty) != (self.arrival_burst_lengths is not None):
            raise InputError('arrivals="bursts" and arrival_burst_lengths must be given together')
        shares = np.array([flow.event_rate for flow in self.flows]) * bursty
        self.settle("arrival_burst_lengths", burst_lengths, shares, 0, "flows")
        for index, flow in enumerate(self.flows):
            if self.graph.hops[self.graph.sources[index], index] < 0:
                raise InputError(
                    f"flows[{index}] cannot reach its destination: no links that can carry a "
                    f"packet lead from node {flow.source!r} to node {flow.destination!r}"
                )

    def _check_losses(self, original: "Mesh | None") -> None:
        if original and isinstance(self.buffer, tuple) and self.buffer is original.buffer:
            vars(self)["buffer"] = loss_settings.inherited_buffer(original, self.labels)
        self.settle("buffer", loss_settings.check_buffer, self.labels)
        loss_settings.check_deadlines(self)

    def _check_positions(self, original: "Mesh | None") -> None:
        if original and (inherited := original.positions) and self.positions is inherited:
            # A node that is gone takes its position with it.
            vars(self)["positions"] = {n: inherited[n] for n in self.labels if n in inherited}
        self.settle("positions", check_positions, self.labels)

    def setting_warnings(self) -> SettingWarnings:
        """Return the settings that have no effect or are likely mistakes, each with its warning."""
        return likely_mistakes(self, self._assignment.warnings)

    @functools.cached_property
    def _assignment(self) -> trace_assignment.Assignment:
        return trace_assignment.assign(self.links, self.traces)

    @property
    def replays(self) -> tuple[Replay, ...]:
        """For each trace, the links that its columns drive."""
        return self._assignment.replays

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        # Release 0.1.0 gave the traces' ON shares to the links by position, whatever their names.
        if self.traces and "_assignment" not in state:
            vars(self).pop("graph", None)
            vars(self)["links"] = trace_assignment.with_on_shares(self.links, self.replays)

    def __eq__(self, other: object) -> bool:
        """Compare the replays too, as equal traces with other names drive other links."""
        if not isinstance(other, Mesh):
            return NotImplemented
        return self is other or (
            _without_positions(self.non_defaults()) == _without_positions(other.non_defaults())
            and self.replays == other.replays
        )

    @classmethod
    def from_networkx(
        cls,
        graph: object,
        flows: Sequence[object] | None = None,
        *,
        quality: str | None = None,
        **settings: object,
    ) -> "Mesh":
        """Return a mesh with a graph's edges for links. An undirected edge gives a link each way.

        A link's keys may also come from a GraphML file's defaults. No attribute's meaning is
        guessed. The warning about unread ones leaves out ids, lengths, styles of drawing, and other
        measures of quality beside the chosen one. Flows and conflicts may give a node as anything
        that equals it.

        Args:
            graph: A NetworkX graph. Edge attributes that are named like a link's keys become
                them. Others that may matter are listed in a warning. A node's position is its
                `pos`, its `x` and `y`, or its `longitude` and `latitude`.
            flows: Dictionaries, or (source, destination, rate). By default the graph's attribute
                `flows`, which `to_networkx` sets.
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
        return cls.made(generators.from_networkx(graph, flows, quality, **settings))

    def to_networkx(self) -> "nx.DiGraph":
        """Return the mesh as a directed NetworkX graph, which `from_networkx` takes back.

        Returns:
            A graph with the nodes' names and positions. An edge has its link's keys, and its
            `index` among the links. The graph's attribute `flows` has the flows as dictionaries,
            and `mesh_settings` the other settings.

        Example:
            >>> mesh = Mesh([dict(sender=0, receiver=1)], [dict(source=0, destination=1, rate=0.2)])
            >>> Mesh.from_networkx(mesh.to_networkx()) == mesh
            True
        """
        return exports.to_networkx(self)

    def save(self, path: PathLike) -> None:
        """Write a scenario file that reads back as an equal mesh. It holds any traces whole.

        Args:
            path: A name that ends in .toml or .json. The file is replaced whole or not at all.

        Raises:
            InputError: If the file cannot be written, or would be too large to read.

        Example:
            >>> import relay_gym, tempfile
            >>> mesh = relay_gym.load_scenario("line")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     mesh.save(f"{folder}/line.toml")
            ...     relay_gym.load_scenario(f"{folder}/line.toml") == mesh
            True
        """
        exports.save(self, path)

    @classmethod
    def random(
        cls,
        nodes: int = 16,
        flows: int = 4,
        load: float = 0.9,
        seed: int | None = None,
        **settings: object,
    ) -> "Mesh":
        """Return a mesh of nodes scattered over a square, with links between the nearest.

        Every node can reach every other. Links come in pairs, one each way, with an `on_prob` from
        0.4 to 0.9. The flows join random pairs of nodes.

        Args:
            nodes: The number of nodes.
            flows: The number of flows.
            load: The load to which the flows' rates are scaled. Below 1 the mesh can be stable.
            seed: The same seed gives the same mesh. None gives a new one each time.
            **settings: Any other settings of a mesh, such as `interference`.

        Returns:
            The mesh.

        Raises:
            InputError: If an argument is out of range, or a setting is unknown.

        Example:
            >>> Mesh.random(nodes=3, flows=2, seed=0).size
            '3 nodes, 6 links and 2 flows'
        """
        nodes = checks.whole("nodes", nodes, 2, topology.MAX_NODES)
        target = checks.positive("load", load)
        flows = checks.whole("flows", flows, 1, min(MAX_FLOWS, nodes * (nodes - 1)))
        return with_load(cls(**generators.random(nodes, flows, seed)).changed(settings), target)

    @functools.cached_property
    def labels(self) -> tuple[Node, ...]:
        """Each node's number or name, in the order in which arrays have the nodes."""
        if self.node_names is None:
            return topology.default_labels(self.links)
        return tuple(self.node_names)

    @functools.cached_property
    def graph(self) -> Graph:
        """The links, the flows and the hops between them, as arrays of indices into `labels`."""
        checks.whole("the number of nodes", self.nodes, 2, topology.MAX_NODES)
        return new_graph(
            self.nodes,
            topology.end_indices("links", self.links, self.labels),
            topology.end_indices("flows", self.flows, self.labels),
            [link.success_prob for link in self.links],
            usable=self.mean_rates() > 0,
        )

    def coordinates(self) -> Floats:
        """Return the `positions` on a plane, shaped (node, 2), with NaN where there is none.

        Longitude and latitude become kilometres east and north of the nodes' middle.
        """
        return planar_coordinates(self.positions or {}, self.labels)

    def conflicts(self) -> Flags:
        """Return a (link, link) array: True on the diagonal, and where two links conflict."""
        return _cached_conflicts(self).copy()

    def mean_capacities(self) -> Sequence[float]:
        """Return the packets that each link's channel can carry in a slot, on average."""
        return [link.mean_capacity for link in self.links]

    def mean_rates(self) -> Floats:
        """Return the packets a slot that each link would carry if it always sent."""
        return np.array([link.mean_capacity * link.success_prob for link in self.links])

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    @property
    def buffers(self) -> tuple[int | None, ...]:
        """The packets that each node's queues hold, or None for no limit."""
        return self.buffer if isinstance(self.buffer, tuple) else (self.buffer,) * self.nodes

    @property
    def has_deadlines(self) -> bool:
        """Whether any flow has a deadline."""
        return any(flow.deadline for flow in self.flows)

    @property
    def is_lossy(self) -> bool:
        """Whether it has a buffer or a deadline."""
        return self.buffer is not None or self.has_deadlines

    @property
    def is_bounded(self) -> bool:
        """Whether a buffer or a deadline bounds every queue that can hold a packet."""
        no_limit = [size is None for size in self.buffers]
        no_deadline = [flow.deadline is None for flow in self.flows]
        return not (self.graph.hops[np.ix_(no_limit, no_deadline)] > 0).any()

    @property
    def on_probs(self) -> tuple[float, ...]:
        """Each link's share of slots in which it can carry a packet."""
        return tuple(link.on_share for link in self.links)

    @property
    def arrival_rates(self) -> tuple[float, ...]:
        """Each flow's packets a slot."""
        return tuple(flow.rate for flow in self.flows)

    @property
    def size(self) -> str:
        """The numbers of nodes, links and flows, in words."""
        links, flows = len(self.links), len(self.flows)
        counted = f"{links:,} link{'s' * (links > 1)} and {flows} flow{'s' * (flows > 1)}"
        return f"{self.nodes} nodes, {counted}"

    @property
    def cells(self) -> int:
        """A rough measure of a slot's work, in units of what one relay of a relay network takes."""
        return len(self.links) * (len(self.flows) + 4) // 8 + 1

    @property
    def queue_count(self) -> int:
        """The number of queues: one for each node and flow."""
        return self.nodes * len(self.flows)

    @property
    def owners(self) -> tuple[str, ...]:
        """A name for each flow."""
        return tuple(f"flow {index}: {flow}" for index, flow in enumerate(self.flows))

    def chances(self) -> tuple[Floats, Floats]:
        """Return the laws of the channels and of the arrivals, as `core.traffic` tabulates them."""
        two_state = traffic.chain(self.on_probs, self.on_burst_lengths).T
        channels = list(two_state)
        for index, link in enumerate(self.links):
            if link.capacity_probs:
                channels[index] = traffic.levels(link.capacity_probs[:-1] or [1])
                lengths, varies = self.on_burst_lengths, 0 < link.on_share < 1
                if lengths and varies and link.can_burst(lengths[index]):
                    channels[index][: traffic.AT_LEAST_TWO] = two_state[index]
        arrivals = []
        for index, flow in enumerate(self.flows):
            bursts = self.arrival_burst_lengths and [self.arrival_burst_lengths[index]]
            arrivals.append(traffic.arrival_chances(flow.arrivals, [flow.event_rate], bursts)[:, 0])
        return traffic.side_by_side(channels), traffic.side_by_side(arrivals)

    def most_arrivals(self) -> int:
        """Return a bound on the packets that arrive in one slot."""
        return sum(flow.most_arrivals for flow in self.flows)

    def layout(self) -> dict[str, object]:
        """Return, by name, what meshes must have in common to share a batch."""
        links = [
            (*x.ends, x.capacity, len(x.level_probs), x.success_prob, x.mean_capacity > 0)
            for x in self.links
        ]
        flows = [(*flow.ends, flow.batch, flow.deadline) for flow in self.flows]
        settings = _without_positions(self.non_defaults())
        others = [name for name in settings if not name.endswith("burst_lengths")]
        fixed = {"links": links, "flows": flows, "traces": self.replays}
        return {name: getattr(self, name) for name in others} | fixed

    @classmethod
    def settings(cls) -> tuple[str, ...]:
        """Return the names that `made` and `changed` take: the fields, and the shorthands."""
        return (*super().settings(), *SHORTHANDS)

    @classmethod
    def made(cls, settings: Mapping[str, object]) -> "Mesh":
        """Return the mesh with these settings, among which there may be shorthands."""
        return cls._from_settings(settings, None)

    @classmethod
    def _from_settings(cls, settings: Mapping[str, object], original: "Mesh | None") -> "Mesh":
        checks.keys("scenario setting", settings, cls.settings())
        # As new lists, so that `reordered_settings` tells them from those of the original.
        stated = {k: checks.listed(k, v) if checks.is_list(v) else v for k, v in settings.items()}
        inherited = original.non_defaults() if original else {}
        mesh = cls(**expand_shorthands(inherited | stated), _original=original)
        check_shorthands(mesh, stated)
        return mesh

    def changed(self, settings: Mapping[str, object]) -> "Mesh":
        """Return a copy with these settings.

        Conflicts, burst lengths and traces stay with their links and flows if those lists change.

        Args:
            settings: Any arguments of `Mesh`, and the shorthands `on_probs`, `arrival_rates`,
                `arrivals` and `deadline`. Those take one value for all links or flows, or a list.

        Returns:
            The new mesh.

        Raises:
            InputError: If a setting is unknown or out of range.

        Example:
            >>> mesh = Mesh([dict(sender=0, receiver=1)], [dict(source=0, destination=1, rate=0.2)])
            >>> mesh.changed({"on_probs": 0.5}).on_probs
            (0.5,)
        """
        return self._from_settings(settings, self)

    def scaled(self, target: float, now: float) -> "Mesh":
        """Return a copy whose arrival rates take the load from `now` to `target`."""
        most = np.array([flow.most_rate for flow in self.flows])
        advice = (
            '. For more, give the flows arrivals="poisson", which allows '
            f"{traffic.MAX_POISSON_MEAN} batches a slot, or a greater batch"
        )
        rates = scaled_rates(self.arrival_rates, most, target, now, advice)
        return self.changed({"arrival_rates": rates})

    def to_dict(self) -> Document:
        """Return the settings as a scenario file has them."""
        listed: Document = {
            name: [part.non_defaults() for part in getattr(self, name)]
            for name in ("links", "flows")
        }
        if self.traces:
            listed["traces"] = trace_assignment.stored_traces(self.replays, self.links)
        if self.buffer is not None:
            listed["buffer"] = loss_settings.stored_buffer(self)
        if self.positions:
            listed["positions"] = stored_positions(self.positions)
        return super().to_dict() | listed | {"interference": self.interference}

    def identity(self) -> Document:
        """Return all that results depend on, which the positions are no part of."""
        return _without_positions(super().identity())

    def differences(self, stored: Mapping[str, object]) -> list[str]:
        """Return the settings, but for positions, in which it differs from a stored `to_dict`."""
        return super().differences(_without_positions(stored))

    def summary(self) -> str:
        """Return one line with the size, the total traffic and the other settings."""
        too_long = ("links", "flows", "node_names", "positions")
        rest = {k: v for k, v in self.to_dict().items() if k not in too_long}
        if not isinstance(self.interference, str):
            rest["interference"] = f"of {len(self.interference):,} pairs"
        for name, value in rest.items():
            if name.endswith("burst_lengths"):
                rest[name] = value[0] if len(set(value)) == 1 else f"up to {max(value):g}"
        if isinstance(self.buffer, tuple):
            rest["buffer"] = loss_settings.span_of(self.buffers)
        if self.has_deadlines:
            rest["deadline"] = loss_settings.span_of([flow.deadline for flow in self.flows])
        traffic = f"{sum(self.arrival_rates):.4g} packets a slot"
        return "; ".join([self.size, traffic, *(f"{k} {shown(v)}" for k, v in rest.items())])

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Return the map that a notebook shows, and its width on the screen."""
        from relay_gym.mesh.maps import notebook_map  # Matplotlib is slow to import

        return notebook_map(self)


def _without_positions(settings: Mapping[str, object]) -> Document:
    return {name: value for name, value in settings.items() if name != "positions"}


def with_load(mesh: Mesh, target: float) -> Mesh:
    """Return a copy with its rates scaled to this load. A rate above 1 comes in batches."""
    rates = np.array(mesh.arrival_rates) * target / load_of(mesh).value
    pairs = zip(mesh.flows, rates, strict=True)
    return mesh.changed(
        {"flows": [dataclasses.replace(f, rate=r, batch=math.ceil(r) or 1) for f, r in pairs]}
    )


@functools.lru_cache(maxsize=2)  # Each batch of runs asks twice, and a large mesh's take 25 MB.
def _cached_conflicts(mesh: Mesh) -> Flags:
    return conflicts_of(mesh.graph, mesh.interference)
