"""The kinds of saved agent. Kernels check no index, so each kind checks every shape here."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from relay_gym.agents.mesh import scorer
from relay_gym.agents.mesh.scores import ScoresAgent
from relay_gym.agents.mlp import ACTIVATIONS, Layer
from relay_gym.agents.relay import generalist
from relay_gym.agents.relay.backoff import BackoffAgent
from relay_gym.agents.relay.central import CentralAgent
from relay_gym.core.jit import Singles
from relay_gym.core.kind import Kind
from relay_gym.mesh.kind import MESH
from relay_gym.policies.policy import Policy
from relay_gym.relay.kind import RELAY
from relay_gym.relay.local import local_size
from relay_gym.relay.observation import observation_size
from relay_gym.relay.rules import action_count

Facts = Mapping[str, Any]
Arrays = Mapping[str, Singles]


class AgentKind(NamedTuple):
    network: Kind
    fault: Callable[[Facts, Arrays], str | None]
    policy: Callable[[Any, Facts, Arrays], Policy]
    sizes: Callable[[Any], dict[str, int]] | None  # of the networks that it fits; None for any


def layers_of(arrays: Arrays) -> list[Layer]:
    return [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]


def _mlp_fault(facts: Facts, arrays: Arrays, size: int, outputs: Any) -> str | None:
    if facts["activation"] not in ACTIVATIONS or type(facts["masked"]) is not bool:
        return "its activation or masking is unknown"
    for weights, biases in layers_of(arrays):
        if biases.ndim != 1 or weights.shape != (size, len(biases)):
            return "the layers do not fit each other or the size of the network"
        size = len(biases)
    return (
        None if layers_of(arrays) and size in outputs else "the last layer does not fit the actions"
    )


def _central_fault(facts: Facts, arrays: Arrays) -> str | None:
    nodes = facts["relays"] + 1
    actions = [action_count(nodes, choose_relay) for choose_relay in (False, True)]
    return _mlp_fault(facts, arrays, observation_size(nodes), actions)


def _scores_fault(facts: Facts, arrays: Arrays) -> str | None:
    if not {*facts.get("on_top_of", {}), facts["resolve"]} <= {
        "bias",
        "lengths",
        "resolve",
        "exact",
        "greedy",
    }:
        return "its rule is unknown"
    inputs = facts["nodes"] * facts["flows"] + facts["links"]
    return _mlp_fault(facts, arrays, inputs, [facts["links"] * facts["flows"]])


def _has_shapes(arrays: Arrays, shapes: Mapping[str, tuple[int, ...]]) -> str | None:
    is_right = {name: array.shape for name, array in arrays.items()} == shapes
    return None if is_right else "the arrays are not those of its kind"


def _scorer_fault(facts: Facts, arrays: Arrays) -> str | None:
    own: dict[str, Any] = {"offsets": (facts["links"] * facts["flows"], 2)}
    own |= dict.fromkeys(("prices", "drops"), (facts["links"],))
    if fault := _has_shapes(arrays, scorer.SHAPES | own):
        return fault
    return (
        None
        if arrays["prices"].min() >= 0 < arrays["drops"].min()
        else "its prices or drops are negative"
    )


def _relays(scenario: Any) -> dict[str, int]:
    return {"relays": scenario.relays}


def _mesh_sizes(mesh: Any) -> dict[str, int]:
    return {"nodes": mesh.nodes, "links": len(mesh.links), "flows": len(mesh.flows)}


KINDS = {
    "central": AgentKind(
        RELAY,
        _central_fault,
        lambda s, facts, arrays: CentralAgent(
            s, layers_of(arrays), facts["activation"], facts["masked"]
        ),
        _relays,
    ),
    "backoff": AgentKind(
        RELAY,
        lambda facts, arrays: _mlp_fault(
            facts, arrays, local_size(facts["relays"] + 1), range(2, 2**20)
        ),
        lambda s, facts, arrays: BackoffAgent(s, layers_of(arrays), facts["activation"]),
        _relays,
    ),
    "generalist": AgentKind(
        RELAY,
        lambda facts, arrays: _has_shapes(arrays, generalist.SHAPES),
        lambda s, facts, arrays: generalist.Generalist(s, arrays),
        None,
    ),
    "scores": AgentKind(
        MESH,
        _scores_fault,
        lambda s, facts, arrays: ScoresAgent(s, layers_of(arrays), facts),
        _mesh_sizes,
    ),
    "scorer": AgentKind(
        MESH, _scorer_fault, lambda s, facts, arrays: scorer.Scorer(s, arrays), _mesh_sizes
    ),
    "mesh-generalist": AgentKind(
        MESH,
        lambda facts, arrays: _has_shapes(arrays, scorer.SHAPES),
        lambda s, facts, arrays: scorer.Scorer(s, arrays),
        None,
    ),
}


def facts_for(kind: str, network: Any) -> dict[str, Any]:
    """What an agent for one network records of it."""
    sizes = KINDS[kind].sizes
    return {"kind": kind, **(sizes(network) if sizes else {}), "scenario": network.to_dict()}
