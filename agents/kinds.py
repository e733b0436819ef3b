"""The kinds of saved agent: how each is checked, and how it becomes a policy.

Kernels check no index, so the shape of every array is checked here. A *fault* is the text that says
what is wrong with an agent, or None if nothing is.
"""

from collections.abc import Callable, Container, Mapping
from typing import Any, NamedTuple

from relay_gym.agents.mesh import scorer
from relay_gym.agents.mesh.basis import Basis
from relay_gym.agents.mesh.generalist import MeshGeneralist
from relay_gym.agents.mesh.scores import ScoresAgent
from relay_gym.agents.mlp import ACTIVATIONS, layers_of
from relay_gym.agents.relay import generalist
from relay_gym.agents.relay.backoff import BackoffAgent
from relay_gym.agents.relay.central import CentralAgent
from relay_gym.baselines.mesh.sp_bp import PLAIN
from relay_gym.checks import InputError
from relay_gym.core.interface import RESOLVES
from relay_gym.core.jit import Singles
from relay_gym.core.network import Network
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.kind import MESH
from relay_gym.policies.policy import Policy
from relay_gym.relay.actions import action_count
from relay_gym.relay.description import Scenario
from relay_gym.relay.kind import RELAY
from relay_gym.relay.local import local_size
from relay_gym.relay.observation import observation_size

Arrays = Mapping[str, Singles]
BACKOFF_OUTPUTS = range(2, 2**20)
"""A back-off agent has an output for each of at least one level, and one for silence."""


class AgentKind(NamedTuple):
    """One kind of saved agent. Its functions take the agent's facts and arrays."""

    network_kind: str  # the name of the kind of network that it plays on
    fault: Callable[[Document, Arrays], str | None]
    make_policy: Callable[[Any, Document, Arrays], Policy]
    # The sizes that a network must share with the one it was trained on. A generalist has none.
    sizes: Callable[[Any], dict[str, int]] | None = None


def _mlp_fault(facts: Document, arrays: Arrays, inputs: int, outputs: Container[int]) -> str | None:
    if facts["activation"] not in ACTIVATIONS or type(facts["masked"]) is not bool:
        return "its activation or masking is unknown"
    layers, size = layers_of(arrays), inputs
    for weights, biases in layers:
        if biases.ndim != 1 or weights.shape != (size, len(biases)):
            return "the layers do not fit each other or the size of the network"
        size = len(biases)
    return None if layers and size in outputs else "the last layer does not fit the actions"


def _central_fault(facts: Document, arrays: Arrays) -> str | None:
    nodes = facts["relays"] + 1
    actions = [action_count(nodes, names_relays) for names_relays in (False, True)]
    return _mlp_fault(facts, arrays, observation_size(nodes), actions)


def _backoff_fault(facts: Document, arrays: Arrays) -> str | None:
    return _mlp_fault(facts, arrays, local_size(facts["relays"] + 1), BACKOFF_OUTPUTS)


def _has_deadlines(facts: Document) -> bool:
    """Return whether the observations of the agent's mesh have slots left."""
    return any("deadline" in flow for flow in facts["scenario"].get("flows", ()))


def _scores_fault(facts: Document, arrays: Arrays) -> str | None:
    known_words = {"bias", "lengths", "resolve", *PLAIN, *RESOLVES}
    if not {*facts.get("on_top_of", {}), facts["resolve"]} <= known_words:
        return "its rule is unknown"
    inputs = facts["nodes"] * facts["flows"] * (1 + _has_deadlines(facts)) + facts["links"]
    return _mlp_fault(facts, arrays, inputs, [facts["links"] * facts["flows"]])


def _shape_fault(arrays: Arrays, shapes: Mapping[str, tuple[int, ...]]) -> str | None:
    is_right = {name: array.shape for name, array in arrays.items()} == shapes
    return None if is_right else "the arrays are not those of its kind"


def _scorer_shapes(arrays: Arrays) -> dict[str, tuple[int, ...]]:
    optional = {name: shape for name, shape in scorer.OPTIONAL_SHAPES.items() if name in arrays}
    return scorer.SHAPES | optional


def _scorer_fault(facts: Document, arrays: Arrays) -> str | None:
    links, pairs = facts["links"], facts["links"] * facts["flows"]
    shapes = {"offsets": (pairs, scorer.OUTPUTS), "prices": (links,), "drops": (links,)}
    if fault := _shape_fault(arrays, _scorer_shapes(arrays) | shapes):
        return fault
    if not {*facts.get("rule", ())} <= {"bias", "lengths", *PLAIN}:
        return "its rule is unknown"
    is_right = arrays["prices"].min() >= 0 and arrays["drops"].min() > 0
    return None if is_right else "its prices or drops are negative"


def saved_basis(facts: Document, arrays: Arrays) -> Basis:
    """Return the basis that a scorer for one mesh was saved with."""
    return Basis(arrays["prices"], arrays["drops"], facts.get("rule"))


def _scorer(mesh: Mesh, facts: Document, arrays: Arrays) -> Policy[Mesh]:
    return scorer.Scorer(mesh, arrays, facts.get("resolve"), saved_basis(facts, arrays))


def _scores_agent(mesh: Mesh, facts: Document, arrays: Arrays) -> Policy[Mesh]:
    if _has_deadlines(facts) != mesh.has_deadlines:
        trained = "with" if _has_deadlines(facts) else "without"
        raise InputError(f"the agent was trained {trained} deadlines, so its observations differ")
    return ScoresAgent(mesh, facts, arrays)


def _relay_sizes(scenario: Scenario) -> dict[str, int]:
    return {"relays": scenario.relays}


def _mesh_sizes(mesh: Mesh) -> dict[str, int]:
    return {"nodes": mesh.nodes, "links": len(mesh.links), "flows": len(mesh.flows)}


KINDS: dict[str, AgentKind] = {
    "central": AgentKind(RELAY.name, _central_fault, CentralAgent, _relay_sizes),
    "backoff": AgentKind(RELAY.name, _backoff_fault, BackoffAgent, _relay_sizes),
    "generalist": AgentKind(
        RELAY.name,
        fault=lambda _, arrays: _shape_fault(arrays, generalist.SHAPES),
        make_policy=lambda scenario, _, arrays: generalist.Generalist(scenario, arrays),
    ),
    "scores": AgentKind(MESH.name, _scores_fault, _scores_agent, _mesh_sizes),
    "scorer": AgentKind(MESH.name, _scorer_fault, _scorer, _mesh_sizes),
    "mesh-generalist": AgentKind(
        MESH.name, lambda _, arrays: _shape_fault(arrays, _scorer_shapes(arrays)), MeshGeneralist
    ),
}
"""The keys are the values of "kind" in `agent.json`."""


def facts_for(kind: str, network: Network) -> Document:
    """Return what an agent of this kind records of the network that it was trained on."""
    sizes = KINDS[kind].sizes
    return {"kind": kind, **(sizes(network) if sizes else {}), "scenario": network.to_dict()}
