"""Calling a torch module, and turning a network's outputs into actions.

Torch is never imported here: whoever has a module or a tensor has done that.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from relay_gym.checks import InputError
from relay_gym.core.jit import Flags


def is_module(agent: Any) -> bool:
    """One with `predict`, such as an SB3 policy, is called through that instead."""
    torch = sys.modules.get("torch")
    return (
        torch is not None and isinstance(agent, torch.nn.Module) and not hasattr(agent, "predict")
    )


def call_module(module: Any, observation: Any, **masks: Flags | None) -> Any:
    """Its output in eval mode and without gradients. Of several outputs, the first."""
    torch = sys.modules["torch"]
    own = (part for parts in (module.parameters(), module.buffers()) for part in parts)
    like = next((part for part in own if part.is_floating_point()), torch.empty(0))

    def tensor(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {key: tensor(part) for key, part in given.items()}
        if isinstance(given, tuple):
            return tuple(map(tensor, given))
        return torch.tensor(given, dtype=like.dtype, device=like.device)

    flags = {name: torch.tensor(mask, device=like.device).bool() for name, mask in masks.items()}
    modes = [(part, part.training) for part in module.modules()]
    try:
        module.eval()
        with torch.no_grad():
            output = module(tensor(observation), **flags)
    finally:
        for part, was_training in modes:  # parents come first, so each part ends as it began
            if part.training != was_training:
                part.train(was_training)
    return output[0] if isinstance(output, tuple) else output


def without_tensors(answer: Any) -> Any:
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(answer, torch.Tensor):
        return answer
    answer = answer.detach().cpu()
    return (answer.double() if answer.is_floating_point() else answer).numpy()


def actions_from(
    answer: Any, space: Any, rows: tuple[int, ...], masks: Flags | None, deterministic: bool
) -> Any:
    """Choose by logits or Q-values, and pass anything else on. `rows` is the batch's shape."""
    if not isinstance(space, spaces.Discrete) or not isinstance(answer, np.ndarray):
        return answer
    if answer.shape == (*rows, 1):
        return answer[..., 0]
    if answer.dtype.kind != "f" or answer.ndim != len(rows) + 1:
        return answer
    if answer.shape != (*rows, space.n):
        raise InputError(
            f"the policy's outputs have the shape {answer.shape}, but a value for each action "
            f"makes {(*rows, int(space.n))}. See choose_relay= and per_node= for other actions"
        )
    if np.isnan(answer).any():
        raise InputError("the policy's outputs have a NaN")
    if not deterministic:  # the greatest is then a draw from the softmax
        answer = answer + np.random.gumbel(size=answer.shape)  # noqa: NPY002
    if masks is not None:
        answer = np.where(masks, np.maximum(answer, np.finfo(answer.dtype).min), -np.inf)
    return space.start + answer.argmax(axis=-1)
