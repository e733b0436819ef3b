"""Calling a torch module with NumPy arrays.

Torch is looked up and never imported: whoever has a module or a tensor has imported it already.
"""

import itertools
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeGuard

from relay_gym.core.jit import Flags

if TYPE_CHECKING:
    from torch.nn import Module


def is_module(agent: object) -> "TypeGuard[Module]":
    """Return whether this is a torch module without `predict`, so one that is called itself."""
    torch = sys.modules.get("torch")
    return (
        torch is not None and isinstance(agent, torch.nn.Module) and not hasattr(agent, "predict")
    )


def call_module(module: "Module", observation: object, **masks: Flags | None) -> object:
    """Return the module's output, or the first of several, in eval mode and without gradients."""
    torch = sys.modules["torch"]
    tensors = itertools.chain(module.parameters(), module.buffers())
    like = next((tensor for tensor in tensors if tensor.is_floating_point()), torch.empty(0))

    def to_tensors(value: object) -> object:
        if isinstance(value, Mapping):
            return {key: to_tensors(part) for key, part in value.items()}
        if isinstance(value, tuple):
            return tuple(map(to_tensors, value))
        return torch.tensor(value, dtype=like.dtype, device=like.device)

    flags = {name: torch.tensor(mask, device=like.device).bool() for name, mask in masks.items()}
    modes = [(part, part.training) for part in module.modules()]
    try:
        module.eval()
        with torch.no_grad():
            output = module(to_tensors(observation), **flags)
    finally:
        for part, was_training in modes:  # parents come first, so each part ends as it began
            if part.training != was_training:
                part.train(was_training)
    return output[0] if isinstance(output, tuple) else output


def without_tensors(output: object) -> object:
    """Return a tensor as a NumPy array, and anything else as it is."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(output, torch.Tensor):
        return output
    tensor = output.detach().cpu()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
