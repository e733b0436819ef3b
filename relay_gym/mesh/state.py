"""The arrays that hold a batch of meshes, and the encoding of a schedule.

A *run* is one independent copy of a mesh, and a *batch* is several runs that are stepped together.
Every array that differs between runs has them along its last axis. Each node has one queue for each
flow. A queue is only a count, as the packets of a flow are all alike. `losses` adds what
buffers and deadlines need.

A *transmission* is a link together with the flow that it sends. A *schedule* lists the
transmissions of one slot, in the order in which they take their packets. It is an array of integers
shaped (links + 1, run). Down a run's column each transmission is written as `link * STRIDE + flow`,
and `END` follows the last one. Whatever lies below `END` has no meaning. So the column
`[3 * STRIDE + 1, 0, END, ...]` says that link 3 sends flow 1, and then link 0 sends flow 0.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, Words, inlined
from relay_gym.core.observing import read_only
from relay_gym.core.sensing import ChannelKnowledge, new_knowledge
from relay_gym.core.streams import HALF_RANGE, new_streams
from relay_gym.core.traffic import Traffic, new_traffic
from relay_gym.mesh.graph import Graph
from relay_gym.mesh.losses import Losses, new_losses

if TYPE_CHECKING:
    from relay_gym.mesh.description import Mesh

STRIDE = 256
"""More than the flows that a mesh can have, so that one integer holds a link and a flow."""
END = -1
"""The entry that ends a run's schedule."""
BLOCK_LINKS = 64
"""The links whose channels are drawn together, if the runs are few."""

PROGRESS = 4
"""The row of `Meshes.outcome` with the slot's fall in the hops that all packets have left to go."""
OUTCOME_ROWS = 6
"""The five rows of `core.observing`, and `PROGRESS`."""


class View(NamedTuple):
    """All that a scheduler may see of a batch of meshes. Its arrays are read-only.

    Attributes:
        queues: (node, flow, run). The packets of each flow that wait at each node.
        channels: (link, run). The packets that each link can carry in the coming slot. Under
            partial sensing it has floats instead: the *belief*, or expected value, of that number.
        graph: The links' ends, the flows' ends, and the hops between them.
        seen: (2, link, run). Under partial sensing, the last report on each link's channel, and
            then that report's age in slots. None under full sensing, and in a view that was
            rebuilt from observations.
        conflicts: (link, link). True where two links cannot send in the same slot. It is symmetric,
            and each link conflicts with itself.
        buffers: (node,). The packets that each of the node's queues holds, or `losses.NO_LIMIT`.
            This and the next two are None on a mesh that has neither buffers nor deadlines.
        deadlines: (flow,). Each flow's deadline, or 0 for none.
        slots_left: (node, flow, run). The slots left to the queue's most urgent packet, or 0 if it
            has no packet with a deadline.
    """

    queues: Ints
    channels: Ints | Floats
    graph: Graph
    seen: Ints | None
    conflicts: Flags
    buffers: Any = None  # `Ints | None`, like the next two, but kernels test only one of the three
    deadlines: Any = None
    slots_left: Any = None


class Workspace(NamedTuple):
    """The arrays of a batch that a snapshot of its state leaves out.

    Attributes:
        random_words: (run,). A buffer for one 64-bit draw in each run, used only within a slot.
        random_halves: (BLOCK_LINKS, run). Likewise, for a 32-bit draw for each of several links.
        conflicts: (link, link). See `View`. The rules of the slot do not read it.
    """

    random_words: Ints
    random_halves: Ints
    conflicts: Flags


class Meshes(NamedTuple):
    """The whole state of a batch of meshes between two slots. `rules.step` changes it in place.

    Attributes:
        queues: (node, flow, run). The packets of each flow that wait at each node. A flow's queue
            at its own destination is always empty.
        channels: (link, run). The packets that each link can carry in the coming slot; 0 is OFF.
        arrivals: (flow, run). The arrival events of the last slot. Each brought `batches[flow]`
            packets.
        works: (link, run). 1 if a transmission on the link in the last slot succeeded or would
            have, and 0 if not.
        sent: (links + 1, run). The schedule of the last slot.
        moved: (links, run). The packets that each transmission moved, by its position in `sent`.
        outcome: (row, run). The totals of the last slot, in the rows `BACKLOG`, `DELIVERED`,
            `ARRIVED`, `FORWARDED` and `LOST` of `core.observing`, and `PROGRESS`.
        random: (4, run). The state of each run's random stream.
        traffic: The laws by which channels and arrivals are drawn.
        knowledge: What the scheduler knows of the channels, or None if it sees them all.
        graph: The links' ends, the flows' ends, and the hops between them.
        capacities: (link,). The packets that one level of the link's channel stands for. A channel
            is drawn as a level: 0 or 1, or with `capacity_probs` 0, 1, 2, ...
        success_chances: (link,). The link's `success_prob` times `HALF_RANGE`, so that it can be
            compared with a random integer below `HALF_RANGE`.
        batches: (flow,). The packets that one arrival event brings: the flow's setting `batch`.
        workspace: Buffers, and the links' conflicts.
        losses: The buffers, the deadlines and the packets' ages, or None on a mesh without loss.
    """

    queues: Ints
    channels: Ints
    arrivals: Ints
    works: Ints
    sent: Ints
    moved: Ints
    outcome: Ints
    random: Words
    traffic: Traffic
    knowledge: ChannelKnowledge | None
    graph: Graph
    capacities: Ints
    success_chances: Ints
    batches: Ints
    workspace: Workspace
    losses: Losses | None = None


def new_schedule(mesh: "Mesh", runs: int) -> Ints:
    """Return a schedule in which no link sends, with room for all of them."""
    return np.full((len(mesh.links) + 1, runs), END, np.int64)


@inlined
def pack(link: int, flow: int) -> int:
    """Return the entry of a schedule that has this link send this flow."""
    return link * STRIDE + flow


@inlined
def unpack(transmission: int) -> tuple[np.uint64, np.uint64]:
    """Return the link and the flow in an entry of a schedule.

    They are unsigned, as Numba tests the sign of every signed index, which takes time.
    """
    return np.uint64(transmission) // np.uint64(STRIDE), np.uint64(transmission) % np.uint64(STRIDE)


def new_meshes(scenarios: Sequence["Mesh"]) -> Meshes:
    """Return a batch with one run for each mesh. `rules.restart` must start a run before its use.

    The meshes must have the same `layout`: they may differ only in the laws of their traffic.
    """
    mesh, runs = scenarios[0], len(scenarios)
    links, flows = len(mesh.links), len(mesh.flows)
    return Meshes(
        queues=np.zeros((mesh.nodes, flows, runs), np.int64),
        channels=np.zeros((links, runs), np.int64),
        arrivals=np.zeros((flows, runs), np.int64),
        works=np.ones((links, runs), np.int64),
        sent=new_schedule(mesh, runs),
        moved=np.zeros((links, runs), np.int64),
        outcome=np.zeros((OUTCOME_ROWS, runs), np.int64),
        random=new_streams(runs),
        traffic=new_traffic(scenarios),
        knowledge=new_knowledge(scenarios),
        graph=mesh.graph,
        capacities=np.array([link.capacity for link in mesh.links], np.int64),
        success_chances=np.rint(mesh.graph.success_probs * HALF_RANGE).astype(np.int64),
        batches=np.array([flow.batch for flow in mesh.flows], np.int64),
        workspace=Workspace(
            np.zeros(runs, np.int64),
            np.zeros((min(BLOCK_LINKS, links), runs), np.int64),
            mesh.conflicts(),
        ),
        losses=new_losses(mesh, runs),
    )


def read_only_graph(graph: Graph) -> Graph:
    """Return the same graph, with arrays that cannot be written to."""
    return Graph(*map(read_only, graph))


def view_of(meshes: Meshes) -> View:
    """Return a scheduler's view. It shares the batch's memory, so it stays up to date."""
    knowledge, losses = meshes.knowledge, meshes.losses
    limits = ("buffers", "deadlines", "slots_left") if losses else ()
    return View(
        queues=read_only(meshes.queues),
        channels=read_only(meshes.channels) if knowledge is None else read_only(knowledge.beliefs),
        graph=read_only_graph(meshes.graph),
        seen=None if knowledge is None else read_only(knowledge.seen),
        conflicts=read_only(meshes.workspace.conflicts),
        **{name: read_only(getattr(losses, name)) for name in limits},
    )
