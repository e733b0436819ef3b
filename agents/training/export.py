"""Turning a torch MLP into plain arrays, and checking that they act as it does."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from relay_gym.agents.kinds import facts_for
from relay_gym.agents.mlp import new_mlp
from relay_gym.agents.outputs import outputs_for
from relay_gym.agents.saved import SavedAgent
from relay_gym.checks import InputError
from relay_gym.files import versions
from relay_gym.policies.foreign import Foreign
from relay_gym.policies.inference import Asker, InferenceOptions
from relay_gym.policies.model_checks import is_queue

PROBES = 4096
_LETTERS = {torch.nn.Linear: "L", torch.nn.Tanh: "T", torch.nn.ReLU: "R"}
_IDLE = (torch.nn.Identity, torch.nn.Flatten, torch.nn.Dropout)
"""These do nothing to a batch of observations in eval mode."""

Layers = list[tuple[torch.Tensor, torch.Tensor]]


def layers_in(modules: Iterable[torch.nn.Module]) -> Layers:
    """Weights shaped (input, output), and biases."""
    layers = []
    for layer in (module for module in modules if isinstance(module, torch.nn.Linear)):
        bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
        layers.append((layer.weight.detach().cpu().double().T, bias.detach().cpu().double()))
    return layers


def agent_of(facts: dict[str, Any], layers: Layers) -> SavedAgent:
    arrays = {
        f"{name}{index}": np.array(values.numpy(), np.float32, order="C")
        for index, layer in enumerate(layers)
        for name, values in zip(("weights", "biases"), layer, strict=True)
    }
    agent = SavedAgent(facts, arrays)
    if fault := agent.fault():
        raise InputError(f"the model cannot be saved: {fault}")
    return agent


def _probe_observations(space: spaces.Box) -> Any:
    """States from nearly empty queues to thousands of packets."""
    random = np.random.default_rng(0)
    shape = (PROBES, *space.shape)
    means = np.geomspace(0.3, 1000, PROBES)[:, None] * random.random(shape) ** 2
    queues = np.log1p(random.geometric(1 / (1 + means)) - 1)
    return np.where(is_queue(space), queues, random.integers(2, size=shape)).astype(np.float32)


def _differences(agent: SavedAgent, model: Foreign) -> int:
    """The probe states in which the model's action is not the agent's best, rounding apart."""
    seen = _probe_observations(model.interface.observation_space)
    masks = model.interface.masks(model.interface.view_from(seen))
    ask = Asker(model.agent, model.inference, None, model.interface.action_space)
    chosen = ask(seen, masks, np.ones(PROBES, bool))
    scores = outputs_for(new_mlp(agent.layers(), agent.facts["activation"]), seen)
    if agent.facts["kind"] == "scores":
        ends = {"clipped": np.clip(scores, -1, 1), "tanh": np.tanh(scores), "plain": scores}
        gaps = np.abs(ends[agent.facts.get("output", "clipped")] - chosen).max(axis=1)
        return int((gaps > 1e-4 * np.maximum(np.abs(chosen).max(axis=1), 1)).sum())
    rounding = 1e-6 + 1e-5 * np.abs(scores).max(axis=1)
    if agent.facts["masked"]:
        scores[~masks] = -np.inf
    return int((scores[np.arange(PROBES), chosen] < scores.max(axis=1) - rounding).sum())


def check_alike(agent: SavedAgent, model: Foreign) -> None:
    if count := _differences(agent, model):
        raise InputError(
            f"the model cannot be saved: as a plain MLP it would act differently in {count:,} of "
            f"{PROBES:,} states tried. Evaluate the model itself, with wrap= for any wrappers"
        )


def _parts(module: torch.nn.Module) -> list[torch.nn.Module]:
    if isinstance(module, torch.nn.Sequential):
        return [part for child in module for part in _parts(child)]
    return [] if type(module) in _IDLE else [module]


def export_module(
    module: torch.nn.Module, scenario: Any, inference: InferenceOptions
) -> SavedAgent:
    """A user's MLP, which is refused unless the agent would act as it does."""
    parts = _parts(module)
    letters = "".join(_LETTERS.get(type(part), "?") for part in parts)
    if not re.fullmatch("((LT)*|(LR)*)LT?", letters):
        raise InputError(
            "only a Sequential of Linear layers with Tanh or ReLU between them, the same "
            f"throughout, can be saved; got {', '.join(type(part).__name__ for part in parts)}. "
            "evaluate takes any module as it is"
        )
    played = Foreign(module, scenario, inference)
    kind, own = "central", {}
    if isinstance(played.interface.action_space, spaces.Box):
        output = "tanh" if letters.endswith("T") else "plain"
        kind, own = "scores", {"resolve": played.interface.options["resolve"], "output": output}
    facts = {
        **facts_for(kind, scenario),
        **own,
        "activation": "relu" if "R" in letters else "tanh",
        "masked": inference.masked,
        "versions": versions(("torch",)),
    }
    agent = agent_of(facts, layers_in(parts))
    check_alike(agent, played)
    return agent
