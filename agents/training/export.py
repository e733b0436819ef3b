"""Turning a torch MLP into plain arrays, and checking that they act as it does."""

import re
from collections.abc import Iterable

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray

from relay_gym.adapters import InferenceOptions
from relay_gym.adapters.central import CentralPolicy
from relay_gym.adapters.model_checks import queue_entries
from relay_gym.agents.kinds import facts_for
from relay_gym.agents.mlp import layers_of, new_mlp, outputs_for
from relay_gym.agents.saved import MAX_BYTES, SavedAgent
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.files import versions

PROBES = 4096
"""The number of states in which a saved agent is compared with its model."""
MAX_PROBED_VALUES = 2**25
"""On a large mesh there are fewer, so that their observations and scores are no more than this."""
_LETTERS = {torch.nn.Linear: "L", torch.nn.Tanh: "T", torch.nn.ReLU: "R"}
"""A letter for each kind of layer, so that a regular expression can check their order."""
_IDLE = (torch.nn.Identity, torch.nn.Flatten, torch.nn.Dropout)
"""These do nothing to a batch of observations in eval mode."""

Layers = list[tuple[torch.Tensor, torch.Tensor]]


def layers_in(modules: Iterable[torch.nn.Module]) -> Layers:
    """Return the weights, shaped (input, output), and the biases of each linear layer."""
    layers = []
    for layer in (module for module in modules if isinstance(module, torch.nn.Linear)):
        bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
        layers.append((layer.weight.detach().cpu().double().T, bias.detach().cpu().double()))
    return layers


def agent_of(facts: dict[str, object], layers: Layers) -> SavedAgent:
    """Return an agent with these facts and layers, or refuse one that could not be loaded."""
    arrays = {
        f"{name}{index}": np.array(values.numpy(), np.float32, order="C")
        for index, layer in enumerate(layers)
        for name, values in zip(("weights", "biases"), layer, strict=True)
    }
    if sum(array.nbytes for array in arrays.values()) > MAX_BYTES:
        raise InputError(f"the model cannot be saved: its weights exceed {MAX_BYTES >> 20} MiB")
    agent = SavedAgent(facts, arrays)
    if fault := agent.fault():
        raise InputError(f"the model cannot be saved: {fault}")
    return agent


def _probe_count(model: CentralPolicy) -> int:
    both = model.interface.observation_space, model.interface.action_space
    return min(PROBES, MAX_PROBED_VALUES // sum(map(spaces.flatdim, both)))


def _probe_observations(space: spaces.Box, count: int) -> NDArray[np.float32]:
    """Return observations of states from nearly empty queues to thousands of packets."""
    random = np.random.default_rng(0)
    shape = (count, *space.shape)
    means = np.geomspace(0.3, 1000, count)[:, None] * random.random(shape) ** 2
    queues = np.log1p(random.geometric(1 / (1 + means)) - 1)
    return np.where(queue_entries(space), queues, random.integers(2, size=shape)).astype(np.float32)


def _count_differences(agent: SavedAgent, model: CentralPolicy) -> int:
    """Count the probe states in which the model and the agent differ by more than rounding."""
    probes = _probe_count(model)
    observations = _probe_observations(model.interface.observation_space, probes)
    masks = model.interface.masks(model.interface.view_from(observations))
    chosen = np.asarray(model.new_actor().act(observations, masks, np.ones(probes, bool)))
    scores = outputs_for(new_mlp(layers_of(agent.arrays), agent.facts["activation"]), observations)
    if agent.facts["kind"] == "scores":
        outputs = {"clipped": np.clip(scores, -1, 1), "tanh": np.tanh(scores), "plain": scores}
        gaps = np.abs(outputs[agent.facts.get("output", "clipped")] - chosen).max(axis=1)
        return int((gaps > 1e-4 * np.maximum(np.abs(chosen).max(axis=1), 1)).sum())
    rounding = 1e-6 + 1e-5 * np.abs(scores).max(axis=1)
    if agent.facts["masked"]:
        scores[~masks] = -np.inf
    return int((scores[np.arange(probes), chosen] < scores.max(axis=1) - rounding).sum())


def check_acts_alike(agent: SavedAgent, model: CentralPolicy) -> None:
    """Refuse an agent that does not act as the model from which it was made."""
    if count := _count_differences(agent, model):
        raise InputError(
            f"the model cannot be saved: as a plain MLP it would act differently in {count:,} of "
            f"{_probe_count(model):,} states tried. Evaluate the model itself, with wrap= for any "
            "wrappers"
        )


def _active_layers(module: torch.nn.Module) -> list[torch.nn.Module]:
    if isinstance(module, torch.nn.Sequential):
        return [part for child in module for part in _active_layers(child)]
    return [] if type(module) in _IDLE else [module]


def export_module(
    module: torch.nn.Module, scenario: Network, inference: InferenceOptions
) -> SavedAgent:
    """Return a user's MLP as an agent, or refuse it if the agent would act differently."""
    parts = _active_layers(module)
    letters = "".join(_LETTERS.get(type(part), "?") for part in parts)
    if not re.fullmatch("((LT)*|(LR)*)LT?", letters):
        raise InputError(
            "only a Sequential of Linear layers with Tanh or ReLU between them, the same "
            f"throughout, can be saved; got {', '.join(type(part).__name__ for part in parts)}. "
            "evaluate takes any module as it is"
        )
    policy = CentralPolicy(module, scenario, inference)
    if isinstance(policy.interface.action_space, spaces.Box):
        facts = facts_for("scores", scenario) | {"resolve": policy.interface.options["resolve"]}
        facts["output"] = "tanh" if letters.endswith("T") else "plain"
    else:
        facts = facts_for("central", scenario)
    facts["activation"] = "relu" if "R" in letters else "tanh"
    facts |= {"masked": inference.masked, "versions": versions(("torch",))}
    agent = agent_of(facts, layers_in(parts))
    check_acts_alike(agent, policy)
    return agent
